"""What an oscilloscope is asked for, and what it gives."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import NDArray

from fbglab_drivers.errors import Refused

Trigger = Literal["aux"] | int | None
"""The auxiliary input, a channel's number, or None for free-running."""


@dataclass(frozen=True)
class ScopeSetup:
    """Settings of an oscilloscope. Inputs are always DC-coupled into 50 Ω, and triggers are rising edges.

    Attributes
    ----------
    channels
        Inputs to record, counted from 1.
    ranges_v, offsets_v
        Per channel: the height of the screen, peak to peak, and the voltage at its centre.
    samples
        Per channel.
    external_reference
        Lock to 10 MHz at the reference input.
    sample_bytes
        1 for int8 codes, 2 for int16; None takes the least that holds the converter's bits.
    """

    channels: tuple[int, ...]
    ranges_v: tuple[float, ...]
    offsets_v: tuple[float, ...]
    sample_rate_hz: float
    samples: int
    trigger: Trigger = "aux"
    trigger_level_v: float = 0.25
    external_reference: bool = False
    sample_bytes: int | None = None

    def __post_init__(self) -> None:
        inputs = [*self.channels, *([] if self.trigger in ("aux", None) else [self.trigger])]
        rules = {
            "one or more different channels": 0 < len(self.channels) == len(set(self.channels)),
            "channels from 1 to 8, and a trigger that is such a channel, 'aux' or None": all(
                isinstance(number, int) and 1 <= number <= 8 for number in inputs
            ),
            "a range and an offset per channel": len(self.channels)
            == len(self.ranges_v)
            == len(self.offsets_v),
            "positive ranges, sample rate and length": all(
                0 < value < math.inf for value in (*self.ranges_v, self.sample_rate_hz, self.samples)
            ),
            "finite offsets and level": all(map(math.isfinite, (*self.offsets_v, self.trigger_level_v))),
            "1 or 2 bytes a sample": self.sample_bytes in (None, 1, 2),
        }
        for rule, kept in rules.items():
            if not kept:
                raise Refused(f"An oscilloscope cannot be set to {self}. Give {rule}.")


@dataclass(frozen=True)
class Preamble:
    """A driver's description of one channel's record, before it is read. Fields as in `Trace`, `Record`."""

    samples: int
    sample_rate_hz: float
    first_sample_s: float
    volts_per_code: float
    offset_v: float
    rails: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Trace:
    """One channel of a record: volts = codes × volts_per_code + offset_v.

    `codes` are int8 or int16, shaped (samples,). A code at or beyond one of the `rails` is clipped.
    """

    channel: int
    codes: NDArray[Any]
    volts_per_code: float
    offset_v: float
    rails: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Record:
    """One complete, new acquisition.

    Attributes
    ----------
    traces
        In the order of `ScopeSetup.channels`, each `ScopeSetup.samples` long.
    first_sample_s
        Time of the first sample after the trigger, the fraction of a sample included; may be negative.
    trigger_ns
        The trigger by this computer's clock, ns since 1970; as uncertain as the oscilloscope is slow to
        report a finished record. Successive records never overlap.
    triggered
        False when free-running.
    transfer_s
        Time spent reading the record.
    """

    traces: tuple[Trace, ...]
    sample_rate_hz: float
    first_sample_s: float
    trigger_ns: int
    triggered: bool
    transfer_s: float
