"""Calibration files as TOML."""

import functools
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from fbglab.calibration.model import Calibration
from fbglab.errors import SettingsError
from fbglab.settings.benchfile import read_toml

_HEAD = """\
# Calibration of an fbglab bench; use it with --calibration.
# Units are at the end of each key. Uncertainties are standard uncertainties (k = 1).
"""


def load_calibration(path: str | Path) -> Calibration:
    """Read a calibration file. A refusal names the file, the key and what is allowed."""
    return _validated(read_toml(path), str(path))


@functools.lru_cache(maxsize=8)
def from_toml(text: str) -> Calibration:
    """The calibration that a result or recording holds."""
    try:
        return _validated(tomllib.loads(text), "The stored calibration")
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"The stored calibration is damaged: {error}. Give --calibration.") from None


def to_toml(calibration: Calibration) -> str:
    """The text of a calibration file."""
    values = calibration.model_dump(exclude_none=True)
    lists = {name: values.pop(name) for name in ("receivers", "gratings")}
    tables = [f"[[{name}]]\n{tomli_w.dumps(table)}" for name, items in lists.items() for table in items]
    return "\n".join([_HEAD, tomli_w.dumps(values), *tables])


def _validated(values: dict[str, Any], name: str) -> Calibration:
    if not any(key.lower().replace("-", "_") == "format_version" for key in values):
        raise SettingsError(
            f"{name} has no format_version, so it is no calibration file. Make one with fbglab calibrate."
        )
    try:
        return Calibration(**values)
    except SettingsError as error:
        raise SettingsError(f"{name}: {error}") from None
