"""Bench files: settings as TOML."""

import tomllib
from pathlib import Path

from fbglab.settings import Settings


def load_settings(path: str | Path) -> Settings:
    """Read a bench file."""
    return Settings(**tomllib.loads(Path(path).read_text(encoding="utf-8")))
