"""Emulators by the name of their model, with the faults that they can be told to show."""

from typing import Literal, TypeVar

from fbglab_drivers.emulators import (
    awg70000,
    infiniium,
    lecroy,
    m819x,
    rohde_schwarz,
    siglent,
    tektronix,
    trueform,
)
from fbglab_drivers.emulators.generator import GeneratorDevice, Playback
from fbglab_drivers.emulators.scope import ScopeDevice, Source
from fbglab_drivers.emulators.server import Emulator
from fbglab_drivers.errors import Refused

T = TypeVar("T")
_SCOPES: dict[str, type[ScopeDevice]] = {
    "infiniium": infiniium.Infiniium,
    "tektronix": tektronix.MSO,
    "lecroy": lecroy.WaveRunner,
    "rohde-schwarz": rohde_schwarz.RTO,
    "dpo70000": tektronix.DPO70000,
}
_GENERATORS: dict[str, type[GeneratorDevice]] = {
    "m8190a": m819x.M8190A,
    "m8195a": m819x.M8195A,
    "awg70000": awg70000.AWG70000,
    "trueform": trueform.Trueform,
    "siglent": siglent.SDG6000X,
    "awg5200": awg70000.AWG5200,
}
SCOPE_MODELS = tuple(_SCOPES)
GENERATOR_MODELS = tuple(_GENERATORS)


def _choose(models: dict[str, T], model: str, kind: str) -> T:
    if model not in models:
        raise Refused(f"There is no emulated {kind} {model!r}. Choose one of {', '.join(models)}.")
    return models[model]


class ScopeEmulator(Emulator[ScopeDevice]):
    """One of `SCOPE_MODELS`, serving at once, which quantises and clips what `source` gives.

    Port 0 takes any free one. `seed` fixes the triggers' fractions of a sample. `transport` is "socket",
    "vxi11", "hislip" or, with port 1861, "vicp".
    """

    def __init__(
        self, model: str, source: Source, port: int = 0, *, seed: int | None = 0, transport: str = "socket"
    ) -> None:
        super().__init__(_choose(_SCOPES, model, "oscilloscope")(source, seed), port, transport)

    def miss_triggers(self, count: int = 1) -> None:
        """Fault: the next `count` acquisitions never trigger."""
        self.device.missed_triggers = count

    def short_blocks(self, count: int = 1, how: Literal["short", "stall", "disconnect"] = "short") -> None:
        """Fault: the next blocks hold half their samples, and say so, fall silent or hang up."""
        self.device.block_faults = [how] * count

    def repeat_records(self, count: int = 1) -> None:
        """Fault: the next acquisitions report success but leave the old record in memory."""
        self.device.stale_records = count

    def unplug_reference(self, unplugged: bool = True) -> None:
        """Fault: no 10 MHz arrives. The source sees no external reference; only Tektronix reports it."""
        self.device.reference_present = not unplugged


class GeneratorEmulator(Emulator[GeneratorDevice]):
    """One of `GENERATOR_MODELS`, serving at once. Port 0 takes any free one."""

    def __init__(self, model: str, port: int = 0, *, transport: str = "socket") -> None:
        super().__init__(_choose(_GENERATORS, model, "generator")(), port, transport)

    @property
    def playing(self) -> Playback | None:
        """What is at the outputs, None if nothing; the same object until a command arrives."""
        return self.device.playing()
