"""The state of the transmitter, as learnt from the echoes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    """A measured value and its standard uncertainty."""

    value: float
    uncertainty: float


@dataclass(frozen=True)
class Modulator:
    """What the echoes show of the transmitter. A field is None where this capture cannot show it.

    Attributes
    ----------
    drive_vpi
        Peak drive in Vπ, the mean of both arms: an arm passes sin(π/2 · drive · x) for a drive x of ±1.
    leak_i, leak_q
        The carrier that each arm leaks, relative to the rms of the light. It is positive where the bias lies
        off the null in the direction in which a positive drive moves that arm.
    gain_db, quadrature_deg, skew_symbols
        The light is I + j · gain · exp(j · quadrature) · Q(t − skew).
    distortion_db
        Power of all that is not a filtered copy of the probe, relative to the light.
    """

    drive_vpi: Reading | None = None
    leak_i: Reading | None = None
    leak_q: Reading | None = None
    gain_db: Reading | None = None
    quadrature_deg: Reading | None = None
    skew_symbols: Reading | None = None
    distortion_db: float | None = None
