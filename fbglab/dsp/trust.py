"""Saying plainly when a trace cannot be trusted.

The texts hold no figure that changes from capture to capture, so a long run says each thing once.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fbglab.dsp.budget import filtered_variance
from fbglab.dsp.lock import Lock
from fbglab.dsp.unwrap import scatter_rad
from fbglab.result import Flag
from fbglab_calibration.laser import Noise

_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / math.sqrt(70)


def linewidth(noise: Noise, symbol_rate_hz: float, stated_hz: float | None) -> tuple[float, str, list[str]]:
    """The linewidth to use, where it came from, and warnings."""
    measured_hz, error_hz = (
        v * symbol_rate_hz / (2 * np.pi) for v in (noise.step_variance, noise.step_variance_error)
    )
    shown = measured_hz > 3 * error_hz
    if stated_hz is None and shown:
        return measured_hz, f"measured on the capture, ±{error_hz / measured_hz:.0%}", []
    if stated_hz is None:
        limit_hz = measured_hz + 3 * error_hz
        return measured_hz, f"not measurable: hidden by receiver noise, and below about {limit_hz:.2g} Hz", []
    warnings = []
    if abs(measured_hz - stated_hz) > 4 * error_hz + 0.6 * max(measured_hz, stated_hz):
        warnings.append(
            f"The linewidth is set to {stated_hz:g} Hz, but the capture shows about {measured_hz:.2g} Hz, so the "
            "predicted uncertainty is off. Correct it, or leave it out."
        )
    return stated_hz, "given in the settings", warnings


def _gratings(which: NDArray[np.bool_]) -> str:
    numbers = [str(k + 1) for k in np.flatnonzero(which)]
    return f"grating{'s' * (len(numbers) > 1)} {', '.join(numbers[:8])}{', …' * (len(numbers) > 8)}"


def check(
    lock: Lock,
    phase: NDArray[np.float64],
    flags: NDArray[np.uint8],
    clipped: NDArray[np.float32],
    predicted: NDArray[np.float64],
) -> list[str]:
    """Warnings on one capture's phases and flags, (K, B), given each grating's predicted noise spectrum."""
    warnings = []
    if clipped.mean() > 1e-5 or clipped.max() > 0.01:
        warnings.append(
            "The oscilloscope clipped, which distorts the phases and can hide weak gratings. "
            "Raise its range or lower the optical power."
        )
    seen = np.bitwise_or.reduce(flags, axis=1)
    faded = seen & Flag.FADED > 0
    if faded.any():
        warnings.append(
            f"The echo of {_gratings(faded)} faded, so the marked stretches are noise and turns may be lost "
            "across them. Adjust the polarisation, raise the power, or receive both polarisations."
        )
    if np.any(fast := (seen & Flag.FAST > 0) & ~faded):
        warnings.append(
            f"The phase of {_gratings(fast)} moved by nearly π in one block, so turns may be lost at the marked "
            "rows. Use a shorter probe or a higher symbol rate."
        )
    if phase.shape[1] >= 100:
        ratios = np.array([scatter_rad(row) for row in phase]) ** 2 / filtered_variance(
            predicted, _FOURTH_DIFFERENCE
        )
        if np.any(noisy := (ratios > 3) & (seen == 0)):
            warnings.append(
                f"The phase of {_gratings(noisy)} scatters well beyond its predicted uncertainty. Unless that is "
                "a very fast vibration, the true delay may exceed the probe's period: give it with --delays."
            )
    if abs(lock.clock_ppm) > 100:
        warnings.append(
            "The probe runs more than 100 ppm off its set rate. It was followed, but check --symbol-rate and "
            "the sample rate."
        )
    return warnings
