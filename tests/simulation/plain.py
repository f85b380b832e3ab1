"""Quiet captures, and plain NumPy to compare them with."""

import numpy as np

from fbglab.simulation.captures import simulate

SYMBOL_RATE_HZ = 1e8
OVERSAMPLING = 4
SAMPLE_RATE_HZ = OVERSAMPLING * SYMBOL_RATE_HZ
FRANK = np.exp(2j * np.pi * np.outer(np.arange(1, 17), np.arange(1, 17)).ravel() / 16)
# No noise, and a receiver that is flat up to the oscilloscope's Nyquist frequency.
QUIET = {
    "delays": [0],
    "disturbances": [],
    "echo_v": 1,
    "snr_db": 200,
    "linewidth_hz": 0,
    "receiver_bandwidth": 1e3,
}


def received(periods=1, settings=None, **model):
    """I + jQ of a quiet bench with these changes, one row for each 256 symbols, and the truth."""
    capture, truth = simulate(
        duration_s=periods * 256 / SYMBOL_RATE_HZ,
        simulation=QUIET | model,
        **{"sample_rate_hz": SAMPLE_RATE_HZ} | (settings or {}),
    )
    i, q = (channel.volts() for channel in capture.channels[:2])
    return (i + 1j * q).reshape(periods, -1), truth


def light(periods=1, settings=None, **model):
    """The same for one grating at no distance, with that grating's phase taken out."""
    rows, truth = received(periods, settings, **model)
    return rows * np.exp(-1j * truth.phase_rad(np.zeros(1))[0, 0])


def frequencies(samples):
    """Frequency, in symbol rates, of each bin of an FFT of these many samples."""
    return np.fft.fftfreq(samples, 1 / OVERSAMPLING)


def sampled(symbols, delay=0.0):
    """One period of rect symbols, delayed and cut off at the Nyquist frequency, from their Fourier series."""
    samples = OVERSAMPLING * len(symbols)
    f = frequencies(samples)
    lines = np.tile(np.fft.fft(symbols), OVERSAMPLING) * np.sinc(f) * np.exp(-2j * np.pi * f * (delay + 0.5))
    return np.fft.ifft(lines) * OVERSAMPLING


def echoes(rows, delays):
    """Least-squares amplitudes of the Frank probe at these delays, (rows, delays)."""
    templates = np.stack([sampled(FRANK, delay) for delay in delays], axis=1)
    return np.linalg.lstsq(templates, rows.T, rcond=None)[0].T


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))
