"""The exact model: y(t) = Σ_k A_k·p(t − τ_k)·exp(j(ψ_k(t) + θ(t − τ_k) − θ(t))) + b(t)."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fbglab.settings.simulation import Simulation
from fbglab.simulation.fibre import Truth

_CHUNK = 1 << 15
_TABLE_STEPS = 64  # per symbol; linear interpolation then errs by less than −65 dB
_BUTTERWORTH = (1.0, 2.6131259, 3.4142136, 2.6131259, 1.0)


class Optics:
    """Laser, fibre and coherent receiver. `simulation` may be replaced between calls."""

    def __init__(self, simulation: Simulation, symbol_rate_hz: float) -> None:
        self.simulation = simulation
        self.symbol_rate_hz = symbol_rate_hz
        self._random = np.random.default_rng([simulation.seed, 2])

    def receive(
        self,
        loop: NDArray[np.complex128],
        loop_rate_hz: float,
        sample_rate_hz: float,
        samples: int,
        *,
        start_s: float = 0.0,
        offset_s: float = 0.0,
        polarisations: int = 1,
    ) -> NDArray[np.float32]:
        """Receiver volts, (2 × polarisations, samples): I, Q and I2, Q2.

        The modulator repeats `loop`, each value held for one sample of `loop_rate_hz`; a value of
        magnitude 1 gives echoes of amplitude A. The first sample lies `offset_s` after the start of the
        loop, at `start_s` on the clock of the disturbances.
        """
        model, truth = self.simulation, Truth(self.simulation)
        period = len(loop) / loop_rate_hz * sample_rate_hz / (1 + model.clock_ppm * 1e-6)
        table = self._filtered(loop, loop_rate_hz, sample_rate_hz)
        lags = truth.delay_symbols * sample_rate_hz / self.symbol_rate_hz
        starts = offset_s * sample_rate_hz - lags
        templates = [_repeating(table, period, start) for start in starts]
        skewed = [_repeating(table, period, start - model.skew_s * sample_rate_hz) for start in starts]
        lead = math.ceil(lags.max(initial=0)) + 1
        laser = self._laser_rad(samples + lead, sample_rate_hz)
        noise_v = model.echo_v * math.sqrt(sample_rate_hz / self.symbol_rate_hz / 10 ** (model.snr_db / 10))
        q_response = complex(10 ** (model.gain_db / 20) * np.exp(1j * math.radians(model.quadrature_deg)))
        polarised = bool(polarisations > 1 or model.polarisation_deg or model.polarisation_drift_deg_per_s)

        volts = np.empty((2 * polarisations, samples), np.float32)
        for first in range(0, samples, _CHUNK):
            count = min(_CHUNK, samples - first)
            time_s = start_s + np.arange(first, first + count) / sample_rate_hz
            phase = truth.phase_rad(time_s).T
            # Whole turns go first, or float32 would lose a large drift's digits.
            phase -= 2 * np.pi * np.rint(phase[:, :1] / (2 * np.pi))
            theta = (laser[first : first + lead + count] - laser[first]).astype(np.float32)
            angles = truth.polarisation_rad(time_s).astype(np.float32) if polarised else None
            noise = self._random.standard_normal((polarisations, 2 * count), np.float32) * noise_v
            field = noise.view(np.complex64)
            field_q = field.copy() if model.skew_s else field
            for k, (lag, amplitude_v) in enumerate(
                zip(lags.tolist(), truth.amplitude_v.tolist(), strict=True)
            ):
                at, fraction = lead - int(lag), lag % 1
                early = theta[at : at + count] * (1 - fraction) + theta[at - 1 : at - 1 + count] * fraction
                echo = _phasor(phase[k].astype(np.float32) + early - theta[lead:], amplitude_v)
                if angles is not None:
                    echo = echo * np.stack([np.cos(angles[:, k]), np.sin(angles[:, k])][:polarisations])
                field += echo * templates[k](first, count)
                if model.skew_s:
                    field_q += echo * skewed[k](first, count)
            volts[0::2, first : first + count] = field.real + model.dc_v[0]
            volts[1::2, first : first + count] = (field_q * q_response).imag + model.dc_v[1]
        return volts

    def _filtered(
        self, loop: NDArray[np.complex128], loop_rate_hz: float, sample_rate_hz: float
    ) -> NDArray[np.complex64]:
        """One loop as the receiver passes it, on a fine grid. Filtering it first neglects the filter's
        smoothing of the phase noise."""
        symbols = len(loop) / loop_rate_hz * self.symbol_rate_hz
        size = fft.next_fast_len(math.ceil(symbols * _TABLE_STEPS))
        harmonics = np.rint(fft.fftfreq(size, 1 / size)).astype(np.int64)
        frequency = harmonics / symbols
        lines = fft.fft(loop, norm="forward")[harmonics % len(loop)] * _held(harmonics / len(loop))
        oversampling = sample_rate_hz / self.symbol_rate_hz
        margin = oversampling / 2 - np.abs(frequency)
        passed = np.where(np.abs(margin) < 1e-9, 0.5, margin > 0) if self.simulation.anti_alias else 1.0
        if not math.isclose(oversampling, 1):
            s = 1j * frequency / self.simulation.receiver_bandwidth
            lines *= np.exp(s * _BUTTERWORTH[1]) / np.polyval(_BUTTERWORTH, s)
        elif self.simulation.anti_alias:
            # One sample per symbol is the symbol-spaced model, y_n = s[n − ℓ].
            lines /= _held(np.clip(frequency, -0.75, 0.75))
        else:
            lines *= np.exp(1j * np.pi * frequency)
        return fft.ifft(lines * passed, norm="forward").astype(np.complex64)

    def _laser_rad(self, samples: int, sample_rate_hz: float) -> NDArray[np.float64]:
        model = self.simulation
        steps = self._random.standard_normal(samples, np.float32)
        if model.flicker_corner_hz:
            frequency_hz = fft.rfftfreq(samples, 1 / sample_rate_hz)
            frequency_hz[0] = frequency_hz[1] / 2
            steps = fft.irfft(fft.rfft(steps) * np.sqrt(1 + model.flicker_corner_hz / frequency_hz), samples)
        return np.cumsum(steps, dtype=np.float64) * math.sqrt(2 * np.pi * model.linewidth_hz / sample_rate_hz)


def _held(frequency: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Spectrum of holding a value from time 0 to 1."""
    return np.sinc(frequency) * np.exp(-1j * np.pi * frequency)


def _phasor(angle_rad: NDArray[np.float32], magnitude: float) -> NDArray[np.complex64]:
    # NumPy vectorises the real sine and cosine, but not the complex exponential.
    phasor = np.empty(len(angle_rad), np.complex64)
    phasor.real, phasor.imag = np.cos(angle_rad), np.sin(angle_rad)
    return phasor * magnitude


def _repeating(
    table: NDArray[np.complex64], period: float, start: float
) -> Callable[[int, int], NDArray[np.complex64]]:
    """Reader of (first, count) samples of a table that repeats every `period` samples, from `start` on."""

    def interpolate(first: int, count: int) -> NDArray[np.complex64]:
        position = (np.arange(count) + (start + first) % period) * (len(table) / period)
        index = position.astype(np.int64)
        fraction = (position - index).astype(np.float32)
        index %= len(table)
        below = table[index]
        return below + (table.take(index + 1, mode="wrap") - below) * fraction

    ratio = Fraction(period).limit_denominator(16)
    if abs(ratio - period) > 1e-13 * period or ratio.numerator > _CHUNK:
        return interpolate
    tiled = np.resize(interpolate(0, ratio.numerator), ratio.numerator + _CHUNK)
    return lambda first, count: tiled[first % ratio.numerator :][:count]
