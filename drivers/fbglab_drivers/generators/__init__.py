"""Waveform generator drivers, one file a family."""

from fbglab_drivers.generators.awg70000 import AWG70000
from fbglab_drivers.generators.base import Generator

GENERATORS: dict[str, type[Generator]] = {
    "awg70000": AWG70000,
}
