"""The linear-algebra library under NumPy: its threads, and what it is good at."""

import functools
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import scipy.linalg  # noqa: F401  SciPy brings its own copy, which must be loaded to be found.
from threadpoolctl import ThreadpoolController

_lock, _limit, _users = threading.Lock(), ExitStack(), 0


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS to one thread until the last of its concurrent users leaves.

    Its rounding depends on the count, and whole chunks share the cores better than it shares thin products.
    """
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


@functools.cache
def has_small_kernel() -> bool:
    """Whether small products skip the copying of both matrices, as in OpenBLAS with AVX-512."""
    architectures = {library.get("architecture") for library in _controller().info()}
    return bool(architectures & {"SkylakeX", "Cooperlake", "SapphireRapids"})
