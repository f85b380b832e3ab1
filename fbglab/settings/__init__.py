"""The one settings model behind flags, bench files, the window and scripts."""

from pydantic import Field

from fbglab.settings.bench import DEFAULT_OVERSAMPLING, BenchSettings
from fbglab.settings.inputs import InputSettings
from fbglab.settings.processing import ProbeSettings, ProcessingSettings
from fbglab.settings.sensors import SensorSettings
from fbglab.settings.simulation import Simulation

_BAND_SYMBOL_RATES = 2  # To each side of a shift: the main lobe of rect pulses, and the first side lobe.


class Settings(BenchSettings, SensorSettings, ProcessingSettings, InputSettings, ProbeSettings):
    """Every setting, validated and immutable: `Settings(estimator="lmmse").replace(reference=1)`."""

    simulation: Simulation = Field(default_factory=Simulation)

    @property
    def shifted_band_rate_hz(self) -> float:
        """The least sample rate that holds the echoes at their stated shift; 0 without such a number."""
        if self.shift_hz == "auto" or not self.shift_hz:
            return 0.0
        return 2 * (abs(self.shift_hz) + _BAND_SYMBOL_RATES * self.symbol_rate_hz)

    @property
    def wanted_sample_rate_hz(self) -> float:
        """The rate at which to take a new capture: the stated one, or else one that suits probe and shift."""
        return self.sample_rate_hz or max(
            DEFAULT_OVERSAMPLING * self.symbol_rate_hz, self.shifted_band_rate_hz
        )
