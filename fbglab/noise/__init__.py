"""Self-noise, tone amplitude, distortion and crosstalk of each segment, after SEAFOM MSP-02."""

from fbglab.noise.figures import NoiseReport, noise_report
from fbglab.noise.tone import Tone

__all__ = ["NoiseReport", "Tone", "noise_report"]
