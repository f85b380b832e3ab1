"""Waveform generator drivers, one file a family."""

from fbglab_drivers.generators.awg70000 import AWG70000
from fbglab_drivers.generators.base import Generator
from fbglab_drivers.generators.m8190a import M8190A
from fbglab_drivers.generators.m8195a import M8195A
from fbglab_drivers.generators.siglent import Siglent
from fbglab_drivers.generators.trueform import Trueform

GENERATORS: dict[str, type[Generator]] = {
    "m8190a": M8190A,
    "m8195a": M8195A,
    "awg70000": AWG70000,
    "trueform": Trueform,
    "siglent": Siglent,
}
