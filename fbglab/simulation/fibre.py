"""The simulated fibre's true state: what processing should find, and never sees."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fbglab.settings.simulation import Disturbance, Simulation


def _disturbance_rad(item: Disturbance, time_s: NDArray[np.float64]) -> NDArray[np.float64]:
    elapsed_s = time_s - item.start_s
    if item.kind == "tone":
        return item.peak_rad * np.sin(2 * np.pi * item.frequency_hz * elapsed_s)
    if item.kind == "step":
        return np.where(elapsed_s >= 0, item.peak_rad, 0.0)
    if item.kind == "drift":
        return item.peak_rad * elapsed_s / item.duration_s
    sweeps, within_s = np.divmod(elapsed_s, item.duration_s)
    span_hz = item.end_frequency_hz - item.frequency_hz
    swept = span_hz / 2 * (sweeps * item.duration_s + within_s**2 / item.duration_s)
    return item.peak_rad * np.sin(2 * np.pi * (item.frequency_hz * elapsed_s + swept))


@dataclass(frozen=True)
class Truth:
    """The gratings of a simulation."""

    simulation: Simulation

    @property
    def delay_symbols(self) -> NDArray[np.float64]:
        """Round trips, (K,)."""
        return np.array(self.simulation.delays)

    @property
    def amplitude_v(self) -> NDArray[np.float64]:
        """Echo amplitudes A, (K,)."""
        return self.simulation.echo_v * np.array(
            self.simulation.amplitudes or [1.0] * len(self.delay_symbols)
        )

    def phase_rad(self, time_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """ψ of each grating, (T, K), with its constant part."""
        gratings = len(self.simulation.delays)
        phase = np.empty((gratings, len(time_s)))
        phase[:] = np.random.default_rng([self.simulation.seed, 1]).uniform(-np.pi, np.pi, (gratings, 1))
        for item in self.simulation.disturbances:
            phase[item.segment - 1 :] += _disturbance_rad(item, time_s)
        return phase.T

    def polarisation_rad(self, time_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Angle of each echo to the receiver's first polarisation, (T, K)."""
        angles = np.array(self.simulation.polarisation_deg or [0.0] * len(self.delay_symbols))
        return np.radians(angles + self.simulation.polarisation_drift_deg_per_s * time_s[:, None])
