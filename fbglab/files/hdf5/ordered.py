"""A file for HDF5 to write through, so that what is on the disk is readable at every moment.

HDF5 flushes its index in order of address. Killed in the middle, it can leave a node that has given away
entries to a sibling that is not there yet; and after one failed write it cannot even close. So this file
passes on only writes to new space, which nothing refers to yet, and holds back changes to old space until
`commit` applies them in a safe order. HDF5 never sees an error.
"""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path

# After a fault the index must still read back from memory; the bulk data need not.
_LARGEST_INDEX_BLOCK = 65_536


class OrderedFile:
    """A new file, created exclusively, with the methods that h5py asks of a file object."""

    def __init__(self, path: Path) -> None:
        self._disk = path.open("xb+", buffering=0)
        self._held: list[tuple[int, bytes]] = []
        self._position = self._size = 0
        self._fault: OSError | None = None
        self.committed_bytes = 0
        if sys.platform != "win32":
            import fcntl

            # HDF5 programs may then read the file but not change it. Windows' locks would stop us too.
            with suppress(OSError):
                fcntl.flock(self._disk, fcntl.LOCK_SH | fcntl.LOCK_NB)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (self._size if whence == os.SEEK_END else 0)
        return self._position

    def tell(self) -> int:
        return self._position

    def truncate(self, size: int) -> None:
        self._size = size

    def flush(self) -> None:
        """Nothing is buffered but what waits for `commit`."""

    def read(self, size: int) -> bytes:
        start, stop = self._position, self._position + size
        data = bytearray(size)
        try:
            self._disk.seek(start)
            self._disk.readinto(data)
        except OSError as error:
            self._fault = self._fault or error
        for offset, block in self._held:
            low, high = max(start, offset), min(stop, offset + len(block))
            if low < high:
                data[low - start : high - start] = block[low - offset : high - offset]
        self._position = stop
        return bytes(data)

    def write(self, buffer: bytes) -> None:
        data, offset = memoryview(buffer), self._position
        self._position += len(data)
        self._size = max(self._size, self._position)
        if offset >= self.committed_bytes and not self._fault:
            try:
                return self._put(offset, data)
            except OSError as error:
                self._fault = error
        if not self._fault or len(data) <= _LARGEST_INDEX_BLOCK:
            self._held.append((offset, bytes(data)))

    def commit(self) -> None:
        """Make all that HDF5 has flushed part of the file, or raise the OSError that prevents it."""
        if self._fault:
            raise self._fault
        self.committed_bytes = max(self._size, self.committed_bytes)
        self._disk.truncate(self.committed_bytes)
        blocks = list(dict(self._held).items())
        spans = sorted({(offset, offset + len(block)) for offset, block in self._held})
        if any(first[1] > second[0] for first, second in pairwise(spans)):
            # Space was freed and used again, so only HDF5's own order gives the right bytes.
            blocks = self._held
        else:
            blocks.sort(key=_safe_order)
        for offset, block in blocks:
            self._put(offset, memoryview(block))
        self._held = []

    def abandon(self) -> None:
        """Let nothing more reach the disk."""
        self._fault = self._fault or OSError("the file was abandoned")

    def close(self) -> None:
        """Drop whatever was not committed."""
        with suppress(OSError), self._disk:
            self._disk.truncate(self.committed_bytes)

    def _put(self, offset: int, data: memoryview) -> None:
        self._disk.seek(offset)
        while data:
            data = data[self._disk.write(data) :]


def _safe_order(write: tuple[int, bytes]) -> tuple[int, int]:
    """The superblock with the file's length; index nodes from the root down; data; the small headers last."""
    offset, block = write
    if offset == 0:
        return 0, 0
    return (1, -block[5]) if block.startswith(b"TREE\x01") and len(block) > 5 else (2, -len(block))


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM, whose exceptions would otherwise be raised inside HDF5."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    numbers = [number for number in (signal.SIGINT, signal.SIGTERM) if callable(signal.getsignal(number))]
    handlers = {number: signal.signal(number, lambda got, _: caught.append(got)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
