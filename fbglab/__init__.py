"""Phases of fibre Bragg gratings from a coherent spread-spectrum interrogator.

The names in `__all__` are the public API. They load on first use, so that importing costs nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fbglab.capture import Capture, Channel
    from fbglab.errors import FbglabError
    from fbglab.result import Flag, Result
    from fbglab.settings import Settings
    from fbglab.simulation.captures import simulate

__all__ = ["Capture", "Channel", "FbglabError", "Flag", "Result", "Settings", "simulate"]

_HOMES = {
    "Capture": "capture",
    "Channel": "capture",
    "FbglabError": "errors",
    "Flag": "result",
    "Result": "result",
    "Settings": "settings",
    "simulate": "simulation.captures",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fbglab' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fbglab.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
