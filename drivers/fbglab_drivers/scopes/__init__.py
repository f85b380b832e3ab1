"""Oscilloscope drivers, one file a family."""

from fbglab_drivers.scopes.base import Scope
from fbglab_drivers.scopes.tektronix import Tektronix

SCOPES: dict[str, type[Scope]] = {
    "tektronix": Tektronix,
}
