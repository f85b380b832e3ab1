"""Oscilloscope drivers, one file a family."""

from fbglab_drivers.scopes.base import Scope
from fbglab_drivers.scopes.infiniium import Infiniium
from fbglab_drivers.scopes.lecroy import LeCroy
from fbglab_drivers.scopes.rohde_schwarz import RohdeSchwarz
from fbglab_drivers.scopes.tektronix import Tektronix

SCOPES: dict[str, type[Scope]] = {
    "infiniium": Infiniium,
    "tektronix": Tektronix,
    "lecroy": LeCroy,
    "rohde-schwarz": RohdeSchwarz,
}
