"""The noise that a set of weights is predicted to leave in the phases."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fbglab.dsp.lock import Lock
from fbglab.dsp.weights import Weights, views

_SMALL_ANGLE_RAD2 = 0.01
_WORK = 1 << 22  # values; a longer array is represented by every n-th grating


class Budget:
    """Spectra at the block rate, on a grid of bins from 0 Hz round to the block rate.

    Each is scaled so that its mean over the bins is a variance in rad². A grating's phase holds its own laser
    noise, which is correlated between gratings; that of the other echoes, leaking in at a random phase; and
    receiver noise. Unless the estimator is `linear` in the phase, a wide line adds a fourth part: the angle
    of a mean is not the mean of the angles, and no reference cancels the difference.
    """

    def __init__(self, lock: Lock, weights: Weights, step_variance: float, linear: bool = False) -> None:
        self._lock, self._step_variance = lock, step_variance
        length, span = lock.shape.probe.length, weights.values.shape[1]
        delays = np.maximum(lock.delays, 0)
        self.bins = fft.next_fast_len(2 * math.ceil((span + 1.5 * delays.max()) / length))
        size = self.bins * length
        frequency = fft.fftfreq(size)
        self._stride = math.ceil(len(delays) ** 2 * size / _WORK)
        self._own = np.empty((len(delays), size), np.complex64)
        self._leaked = np.zeros((len(delays), len(delays), self.bins))
        self._white = np.empty((len(delays), self.bins))
        # θ(t − ℓ) − θ(t) sums ℓ increments.
        summing = np.stack(
            [(d * np.sinc(frequency * d) / np.sinc(frequency)).astype(np.float32) for d in delays]
        )
        envelopes = np.empty((len(delays), span), np.float32)
        gain = np.interp(frequency, fft.fftfreq(length), lock.shape.white_gain, period=1)
        for group, echoes in views(lock, weights.starts):
            for k in group:
                values = weights.values[k]
                own = values * np.resize(echoes[k], span)
                values, own = values / own.sum(), own / own.sum()
                envelopes[k] = own.real
                centre = np.exp(-2j * np.pi * frequency * (weights.starts[k] - delays[k] / 2))
                self._own[k] = fft.fft(own.real, size) * summing[k] * centre
                others = np.arange(k % self._stride, len(delays), self._stride)
                mixed = values * np.tile(echoes[others], span // length)
                leaked = self._folded(np.abs(fft.fft(mixed, size) * summing[others]) ** 2) * self._stride / 2
                self._leaked[k, others] = leaked * (others != k)[:, None]
                self._white[k] = self._folded(np.abs(fft.ifft(values, size, norm="forward")) ** 2 * gain)
        self._own = self._own[lock.reported]
        self._curved = np.zeros((len(lock.reported), 1, self.bins), np.complex128)
        if not linear and step_variance * min(delays.max(), length) > _SMALL_ANGLE_RAD2:
            kept = lock.reported
            windows = envelopes[kept], weights.starts[kept], delays[kept]
            self._curved = _curvature(*windows, length, step_variance, self.bins)
        self._combined: dict[bytes, NDArray[np.float64]] = {}

    def _folded(self, power: NDArray[np.float32]) -> NDArray[np.float64]:
        return power.reshape(*power.shape[:-1], -1, self.bins).mean(axis=-2, dtype=np.float64)

    def background(self, powers: NDArray[np.float64], n0_v2: float) -> NDArray[np.float64]:
        """Noise on each reported echo that is not its own, in V² per quadrature, (reported, bins)."""
        every = self._lock.powers.copy()
        every[self._lock.reported] = powers
        return (self._step_variance * every @ self._leaked + n0_v2 * self._white)[self._lock.reported]

    def spectra(
        self, mixing: NDArray[np.float64], powers: NDArray[np.float64], n0_v2: float
    ) -> NDArray[np.float64]:
        """Of the combinations `mixing` @ phases, (combinations, bins), for echoes of these `powers` in V²."""
        key = mixing.tobytes()
        if key not in self._combined:
            own = self._folded(np.abs(mixing.astype(np.float32) @ self._own) ** 2)
            curved = np.mean(np.abs(np.tensordot(mixing, self._curved, 1)) ** 2, axis=1)
            self._combined[key] = self._step_variance * own + curved
        return self._combined[key] + mixing**2 @ (self.background(powers, n0_v2) / powers[:, None])


def _curvature(
    envelopes: NDArray[np.float32],
    starts: NDArray[np.float64],
    delays: NDArray[np.float64],
    length: int,
    step_variance: float,
    bins: int,
) -> NDArray[np.complex128]:
    """Spectra (K, stretches, bins) of what the small-angle model misses, along one seeded laser path."""
    step, blocks = max(1.0, length / 64), bins * math.ceil(1024 / bins)
    edges = np.unique(np.arange(0, envelopes.shape[1], step).astype(int))
    middles = (edges + np.append(edges[1:], envelopes.shape[1])) / 2
    grid = np.arange(-delays.max() - 2 * step, (blocks + 2) * length + starts.max() + step, step / 2)
    laser = np.cumsum(np.random.default_rng(0).normal(0, math.sqrt(step_variance * step / 2), len(grid)))
    missed = np.empty((len(delays), blocks))
    for row, envelope, start, delay in zip(missed, envelopes, starts, delays, strict=True):
        time = np.arange(blocks)[:, None] * length + start + middles
        angle = (np.interp(time - delay, grid, laser) - np.interp(time, grid, laser)).astype(np.float32)
        weight = np.add.reduceat(envelope, edges)
        angle -= (angle @ weight)[:, None]
        row[:] = np.arctan2(np.sin(angle) @ weight, np.cos(angle) @ weight)
    return np.asarray(fft.fft(missed.reshape(len(delays), -1, bins), norm="ortho"))


def filtered_variance(spectra: NDArray[np.float64], taps: NDArray[np.float64]) -> NDArray[np.float64]:
    """The variance that each of a budget's spectra has after a filter at the block rate."""
    bins = spectra.shape[-1]
    lags = np.arange(min(bins // 2, len(taps)))
    overlap = np.array([taps[lag:] @ taps[: len(taps) - lag] for lag in lags]) * np.where(lags, 2, 1)
    return np.maximum(fft.ifft(spectra).real[..., lags] @ overlap, 0)
