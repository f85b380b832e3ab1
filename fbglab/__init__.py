"""Phases of fibre Bragg gratings from a coherent spread-spectrum interrogator.

docs/usage.md declares the public API. The names here load on first use, so that importing costs nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fbglab.api import process as process
    from fbglab.api import process_to_file as process_to_file
    from fbglab.bench import Session as Session
    from fbglab.bench import acquire as acquire
    from fbglab.capture import Capture as Capture
    from fbglab.capture import Channel as Channel
    from fbglab.core.echoes import IgnoredEcho as IgnoredEcho
    from fbglab.core.modulator import Modulator as Modulator
    from fbglab.core.modulator import Reading as Reading
    from fbglab.errors import Cancelled as Cancelled
    from fbglab.errors import FbglabError as FbglabError
    from fbglab.files.hdf5 import read_result as read_result
    from fbglab.processor import Processor as Processor
    from fbglab.result import Flag as Flag
    from fbglab.result import Result as Result
    from fbglab.settings import Settings as Settings
    from fbglab.settings.benchfile import load_settings as load_settings
    from fbglab.simulation.captures import simulate as simulate

_HOMES = {
    "Cancelled": "errors",
    "Capture": "capture",
    "Channel": "capture",
    "FbglabError": "errors",
    "Flag": "result",
    "IgnoredEcho": "core.echoes",
    "Modulator": "core.modulator",
    "Processor": "processor",
    "Reading": "core.modulator",
    "Result": "result",
    "Session": "bench",
    "Settings": "settings",
    "acquire": "bench",
    "load_settings": "settings.benchfile",
    "process": "api",
    "process_to_file": "api",
    "read_result": "files.hdf5",
    "simulate": "simulation.captures",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fbglab' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fbglab.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
