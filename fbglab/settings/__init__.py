"""The one settings model behind flags, bench files, the window and scripts."""

from pydantic import Field

from fbglab.settings.bench import BenchSettings
from fbglab.settings.inputs import InputSettings
from fbglab.settings.processing import ProbeSettings, ProcessingSettings
from fbglab.settings.sensors import SensorSettings
from fbglab.settings.simulation import Simulation


class Settings(BenchSettings, SensorSettings, ProcessingSettings, InputSettings, ProbeSettings):
    """Every setting, validated and immutable: `Settings(estimator="lmmse").replace(reference=1)`."""

    simulation: Simulation = Field(default_factory=Simulation)
