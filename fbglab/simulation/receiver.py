"""The receiver and the oscilloscope's input: their band, the frequency shift and AC coupling."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fbglab.settings.simulation import Simulation
from fbglab.simulation.periodic import CHUNK, TABLE_STEPS, held, low_pass, phasor

_SETTLING = 10  # time constants, after which a high-pass has forgotten all but −87 dB


def table_size(symbols: float) -> int:
    """Points in the table of a loop that lasts `symbols`."""
    return fft.next_fast_len(math.ceil(symbols * TABLE_STEPS))


def filtered(
    model: Simulation,
    light: NDArray[np.complex128],
    symbols: float,
    symbol_rate_hz: float,
    sample_rate_hz: float,
) -> NDArray[np.complex64]:
    """One loop of the light as the receiver passes it, on a fine grid and without the shift's ramp.

    Filtering the light first neglects the filter's smoothing of the phase noise.
    """
    size = table_size(symbols)
    harmonics = np.rint(fft.fftfreq(size, 1 / size)).astype(np.int64)
    frequency = harmonics / symbols
    lines = fft.fft(light, norm="forward")[harmonics % len(light)] * held(harmonics / len(light))
    oversampling = sample_rate_hz / symbol_rate_hz
    margin = oversampling / 2 - np.abs(frequency + model.shift_hz / symbol_rate_hz)
    passed = np.where(np.abs(margin) < 1e-9, 0.5, margin > 0) if model.anti_alias else 1.0
    if not math.isclose(oversampling, 1):
        lines *= low_pass(frequency, model.receiver_bandwidth)
    elif model.anti_alias:
        # One sample per symbol is the symbol-spaced model, y_n = s[n − ℓ].
        lines /= held(np.clip(frequency, -0.75, 0.75))
    else:
        lines *= np.exp(1j * np.pi * frequency)
    return fft.ifft(lines * passed, norm="forward").astype(np.complex64)


def carrier(
    shift_hz: float, start_s: float, first: int, count: int, sample_rate_hz: float
) -> NDArray[np.complex64]:
    """The ramp exp(j·2π·shift·t) for `count` samples from `first` on, of a capture taken at `start_s`."""
    # The start's whole turns go first, or a late capture would lose the digits of its samples' times.
    turns = shift_hz * start_s % 1 + np.arange(first, first + count) * (shift_hz / sample_rate_hz)
    return phasor((2 * np.pi * (turns - np.rint(turns))).astype(np.float32))


def couple_ac(volts: NDArray[np.float32], corner_hz: float, sample_rate_hz: float) -> None:
    """Pass each row of `volts`, in place, through a first-order high-pass that has already settled."""
    from scipy.signal import lfilter  # It is slow to import, and most benches do not need it.

    decay = 2 * np.pi * corner_hz / sample_rate_hz
    pole = math.exp(-decay)
    gain = (1 + pole) / 2
    # The signal before the capture is not computed, so the capture's start, mirrored, stands in for it.
    start = volts[:, : math.ceil(_SETTLING / decay)]
    level_v = np.average(start, axis=1, weights=np.exp(-decay * np.arange(start.shape[1])))
    state = -gain * level_v[:, None]
    for first in range(0, volts.shape[1], CHUNK):
        chunk = volts[:, first : first + CHUNK]
        chunk[:], state = lfilter([gain, -gain], [1, -pole], chunk, zi=state)
