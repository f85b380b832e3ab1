"""What the simulated bench simulates. Processing never reads these."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fbglab.settings.base import AnyCase, Hertz, Seconds, Table, Volts
from fbglab.settings.processing import MAX_GRATINGS


class Disturbance(Table):
    """A change of phase in one segment, seen by its grating and all behind it.

    tone: peak·sin(2π·f·t). chirp: the same, sweeping from `frequency_hz` to `end_frequency_hz` in every
    `duration_s`. step: `peak_rad` from `start_s` on. drift: `peak_rad` more in every `duration_s`.
    """

    segment: int = Field(ge=1)
    kind: Annotated[Literal["tone", "chirp", "step", "drift"], AnyCase] = "tone"
    peak_rad: float = 1.0
    frequency_hz: Hertz = Field(1e3, ge=0)
    end_frequency_hz: Hertz = Field(10e3, ge=0)
    start_s: Seconds = 0.0
    duration_s: Seconds = Field(1.0, gt=0)


class Simulation(Table):
    """The fibre, the laser and the receiver."""

    delays: tuple[Annotated[float, Field(ge=0, le=1e6)], ...] = Field(
        (60.0, 105.3, 150.6, 196.2), max_length=MAX_GRATINGS, description="Round trips in symbols."
    )
    amplitudes: tuple[Annotated[float, Field(ge=0)], ...] = Field(
        (), description="Echo of each grating relative to echo_v; all 1 if empty."
    )
    disturbances: tuple[Disturbance, ...] = Field(
        (
            Disturbance(segment=2, peak_rad=0.8, frequency_hz=2e3),
            Disturbance(segment=4, peak_rad=1.5, frequency_hz=5e3),
        ),
        description="By default two tones, on those of segments 2 and 4 that exist.",
    )
    echo_v: Volts = Field(0.02, gt=0, description="Amplitude A of an echo of relative amplitude 1.")
    snr_db: float = Field(25.0, ge=-60, le=200, description="A²/N0 per symbol of such an echo.")
    linewidth_hz: Hertz = Field(100.0, ge=0, le=1e8, description="Lorentzian linewidth.")
    flicker_corner_hz: Hertz = Field(0.0, ge=0, description="Below this, 1/f frequency noise exceeds white.")
    receiver_bandwidth: float = Field(1.2, gt=0, description="−3 dB point, in symbol rates; fourth order.")
    anti_alias: bool = Field(True, description="Whether the oscilloscope removes what lies above Nyquist.")
    dc_v: tuple[Volts, Volts] = Field((0.0, 0.0), description="Offsets of I and Q.")
    gain_db: float = Field(0.0, ge=-20, le=20, description="Gain of Q over I.")
    quadrature_deg: float = Field(0.0, ge=-45, le=45, description="Q measures sin(angle + this).")
    skew_s: Seconds = Field(0.0, description="How much later than I the signal reaches Q.")
    clock_ppm: float = Field(0.0, ge=-1e4, le=1e4, description="How much faster the generator's clock runs.")
    polarisation_deg: tuple[float, ...] = Field((), description="Angle of each echo to the first pair.")
    polarisation_drift_deg_per_s: float = 0.0
    seed: int = Field(0, ge=0)

    @model_validator(mode="after")
    def _one_per_grating(self) -> Self:
        gratings = len(self.delays)
        for name in ("amplitudes", "polarisation_deg"):
            if len(getattr(self, name)) not in (0, gratings):
                raise ValueError(f"{name} must be empty or have one value for each of the {gratings} delays")
        if list(self.delays) != sorted(self.delays):
            raise ValueError("delays must be listed nearest first")
        stated = (
            self.disturbances if self.disturbances != type(self).model_fields["disturbances"].default else ()
        )
        if any(item.segment > gratings for item in stated):
            raise ValueError(f"a disturbance's segment must be at most {gratings}, the number of delays")
        return self
