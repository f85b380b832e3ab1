"""Finding the gratings, strongest first, in what the ones already found leave unexplained.

A peak in the delay profile can also be a ghost of a stronger echo: laser noise or vibration that the probe
maps to another delay, the receiver's ringing, an alias, or distortion from clipping.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainccinv, gammaincinv

from fbglab.dsp.fit import Fit
from fbglab.dsp.fourier import vertex
from fbglab.dsp.shape import PROFILE_STEPS, Shape
from fbglab.dsp.sync.delays import RESOLUTION_SYMBOLS, separation
from fbglab.errors import SignalError
from fbglab.settings.processing import MAX_GRATINGS

DYNAMIC_RANGE_DB = 35.0
_ROUND_GATE = 0.25  # weaker peaks wait for the next round: they may be sidelobes of these


def chance_excess(windows: int, length: int) -> float:
    """How far above its mean noise could lift one of `length` powers, each averaged over `windows`."""
    return float(gammainccinv(windows, 1e-4 / length) / windows)


def search(fit: Fit, clipped_fraction: float) -> Fit:
    """The fit with every credible echo added to it."""
    length = fit.shape.probe.length
    for _ in range(12):
        found = candidates(fit, clipped_fraction)
        if not len(found):
            break
        if len(fit.delays) + len(found) > 2 * MAX_GRATINGS:
            raise too_many()
        fit = replace(fit, delays=np.concatenate([fit.delays, found])).refined(2)
        # An echo may have slid into its neighbour, or been a shoulder that the pulse shape now explains.
        crowded = separation(fit.delays, fit.delays, length) < 0.8 * RESOLUTION_SYMBOLS
        sound = ~np.any(crowded & (fit.powers[:, None] < fit.powers), axis=1)
        sound &= fit.powers >= _static_ghosts(fit, fit.delays, clipped_fraction)
        if not sound.all():
            fit = replace(fit, delays=fit.delays[sound])
    return fit


def too_many() -> SignalError:
    """The fault of a profile that is all peaks."""
    return SignalError(
        f"More than {MAX_GRATINGS} echoes were found, which is the limit. Check --probe, --length and "
        "--symbol-rate: a wrong probe correlates everywhere."
    )


def candidates(fit: Fit, clipped_fraction: float) -> NDArray[np.float64]:
    """Delays of the strongest credible peaks in the residual."""
    length = fit.shape.probe.length
    each = fit.shape.profiles(fit.residual)
    profile, windows = each.mean(axis=0, dtype=np.float64), len(each)
    # The lower quartile is still noise when half of the profile is echoes.
    floor = np.quantile(profile, 0.25) * windows / gammaincinv(windows, 0.25)
    limit = floor * max(4.0, chance_excess(windows, length))
    peaks = np.flatnonzero(
        (profile > limit) & (profile > np.roll(profile, 1)) & (profile >= np.roll(profile, -1))
    )
    if len(fit.delays):
        delays = peaks / PROFILE_STEPS
        aliases = alias_level(fit, profile) * _alias_profile(fit)
        ghosts = np.maximum(_static_ghosts(fit, delays, clipped_fraction), 4 * aliases[peaks])
        clear = separation(delays, fit.delays, length).min(axis=1) > RESOLUTION_SYMBOLS
        peaks = peaks[clear & (profile[peaks] > ghosts)]
    if windows >= 8 and len(peaks):
        # An echo's size changes slowly; that of noise by 52% from one window to the next.
        size = np.sqrt(each[:, peaks])
        flicker = np.sqrt(np.mean(np.diff(size, axis=0) ** 2, axis=0) / 2) / size.mean(axis=0)
        leading = profile[peaks] > _ROUND_GATE * max(fit.powers.max(initial=0), profile.max())
        peaks = peaks[flicker < np.where(leading, 0.65, 0.4)]
    peaks = peaks[profile[peaks] >= _ROUND_GATE * profile[peaks].max(initial=0)]
    found: list[float] = []
    for peak in peaks[np.argsort(-profile[peaks])][: 2 * MAX_GRATINGS + 1]:
        delay = (peak + vertex(*profile.take([peak - 1, peak, peak + 1], mode="wrap"))) / PROFILE_STEPS
        if np.all(separation(np.array([delay]), np.array(found), length) > RESOLUTION_SYMBOLS):
            found.append(delay)
    return np.array(found)


def _static_ghosts(fit: Fit, delays: NDArray[np.float64], clipped_fraction: float) -> NDArray[np.float64]:
    """The most power that ringing and distortion of the known echoes are expected to put at these delays."""
    apart = separation(delays, fit.delays, fit.shape.probe.length)
    ringing = np.max(fit.powers * 0.025 / np.where(apart > 0, np.maximum(apart, 1), np.inf) ** 2, axis=1)
    distortion = 10 ** (-DYNAMIC_RANGE_DB / 10) + 0.2 * clipped_fraction
    return np.maximum(ringing, min(distortion, 0.1) * fit.powers.max())


def _alias_kernel(shape: Shape) -> NDArray[np.float64]:
    """Delay profile of what unfiltered sampling would fold into the band, for a unit echo at delay 0."""
    length = shape.probe.length
    kernel = np.zeros(PROFILE_STEPS * length)
    period = shape.oversampling * length
    for order in () if shape.symbol_spaced else (-3, -2, -1, 1, 2, 3):
        for shift in {math.floor(order * period), math.ceil(order * period)}:
            harmonics = np.arange(-shape.half, shape.half + 1) + shift
            pulse = shape.probe.pulse_spectrum(harmonics / length) * np.exp(-1j * np.pi * harmonics / length)
            lines = shape.probe.spectrum[harmonics % length] * pulse * np.sinc(shift - order * period) ** 2
            kernel += np.abs(shape.correlate(lines.astype(np.complex64))) ** 2
    return kernel


def _alias_profile(fit: Fit) -> NDArray[np.float64]:
    kernel = _alias_kernel(fit.shape)
    shifts = np.rint(fit.delays * PROFILE_STEPS).astype(int)
    return np.sum(
        [power * np.roll(kernel, shift) for power, shift in zip(fit.powers, shifts, strict=True)], axis=0
    )


def alias_level(fit: Fit, residual_profile: NDArray[np.float64]) -> float:
    """The share, 0 to 1, of the pulse's power above Nyquist that reached the sampler."""
    predicted = _alias_profile(fit)
    grid = np.arange(len(predicted)) / PROFILE_STEPS
    spots = np.flatnonzero(predicted > 0.2 * predicted.max())
    spots = spots[separation(grid[spots], fit.delays, fit.shape.probe.length).min(axis=1, initial=9) > 1]
    if not len(spots):
        return 0.0
    excess = residual_profile[spots] - 2 * np.quantile(residual_profile, 0.25)
    return float(np.clip(np.quantile(excess / predicted[spots], 0.4), 0, 1))
