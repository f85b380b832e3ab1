"""Echoes that show in the delay profile but are not taken as gratings."""

from dataclasses import dataclass
from typing import Literal

EchoKind = Literal[
    "backscatter", "bounce", "cable echo", "distortion", "ringing", "alias", "phase noise", "too weak"
]


@dataclass(frozen=True)
class IgnoredEcho:
    """A peak of the delay profile that is not measured, and why.

    Attributes
    ----------
    delay_symbols
        Its place in the delay profile, which is modulo the probe's period.
    level_db
        Its power relative to the strongest echo.
    kind, reason
        What it is taken for, in a word or two and in a sentence.
    """

    delay_symbols: float
    level_db: float
    kind: EchoKind
    reason: str
