"""Short looks at a capture: the Fourier series of windows spread over it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fbglab.capture import Capture
from fbglab.dsp.fourier import harmonic_sums, turns
from fbglab.errors import SignalError
from fbglab_calibration.receiver import Receiver

_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Timeline:
    """Where the probe's periods start, in samples: a straight line, plus the clock's wander at some knots."""

    origin: float
    period: float
    knots: NDArray[np.float64] = field(default_factory=lambda: np.zeros(1))
    wander: NDArray[np.float64] = field(default_factory=lambda: np.zeros(1))

    def position(self, periods: NDArray[np.float64]) -> NDArray[np.float64]:
        """Sample positions after these numbers of periods."""
        return self.origin + periods * self.period + np.interp(periods, self.knots, self.wander)


def not_finite(name: str) -> SignalError:
    """The fault of a channel with holes in it."""
    return SignalError(
        f"Channel {name} holds NaN or infinite samples. The export has holes or overflowed: save it again, "
        "or cut the capture to the sound part."
    )


def trapezoid(time: NDArray[np.float64], ramp: float) -> NDArray[np.float64]:
    """A window of unit area over times 0 … 1 + ramp, whose copies one period apart add up to 1."""
    return np.clip(np.minimum(time, 1 + ramp - time) / ramp, 0, 1)


class Viewer:
    """Takes windows of a capture.

    They are triangles two periods wide where the capture has room. Those keep the harmonics apart like a
    single period does, but a phase that moves steadily leaks far less from one harmonic to the next.
    """

    def __init__(self, capture: Capture, period: float, half: int) -> None:
        self.capture, self.half = capture, half
        self.ramp = float(np.clip(capture.samples / period - 1.01, 1 / period, 1))
        self.width = min(capture.samples, math.ceil((1 + self.ramp) * period * 1.001))
        self._period = period

    def spread(self, count: int, first: float = 0, stop: float = math.inf) -> NDArray[np.int64]:
        """Starts of up to `count` windows between two samples, about a period or more apart."""
        last = max(0.0, min(stop, self.capture.samples) - self.width)
        first = min(max(first, 0), last)
        count = max(1, min(count, int((last - first) / self._period) + 1))
        # Uneven, so that they fall on all parts of the probe's period and of any vibration.
        places = (np.arange(count) + np.arange(count) * _GOLDEN % 1 * 0.5) / max(count - 0.5, 1)
        return (first + places * (last - first)).astype(np.int64)

    def spectra(self, starts: NDArray[np.int64], timeline: Timeline) -> NDArray[np.complex64]:
        """Fourier series of I + jQ in volts, (polarisations, windows, harmonics), on the probe's clock."""
        channels = self.capture.channels
        rows = np.empty((len(channels) // 2, len(starts), self.width), np.complex64)
        for index, channel in enumerate(channels):
            volts = np.stack([channel.codes[start : start + self.width] for start in starts.tolist()])
            volts = volts.astype(np.float32) * float(channel.volts_per_code) + float(channel.offset_volts)
            if not np.isfinite(volts).all():
                raise not_finite(channel.name)
            (rows.imag if index % 2 else rows.real)[index // 2] = volts
        window = trapezoid((np.arange(self.width) + 0.5) / timeline.period, self.ramp) / timeline.period
        # The mean goes round the window, which would smear a large offset over the low harmonics.
        mean = rows.mean(axis=-1, keepdims=True)
        spectra = harmonic_sums((rows - mean) * window.astype(np.float32), self.half, timeline.period)
        spectra[..., self.half] += mean[..., 0]
        nearest = timeline.position(np.rint((starts - timeline.origin) / timeline.period) + 1)
        return spectra * turns(
            np.outer((nearest - starts) / timeline.period, np.arange(-self.half, self.half + 1))
        )


def corrected(
    spectra: NDArray[np.complex64], receivers: Sequence[Receiver], frequency_hz: NDArray[np.float64]
) -> NDArray[np.complex64]:
    """The spectra of each polarisation without its receiver's errors."""
    return np.stack(
        [receiver.correct(rows, frequency_hz) for receiver, rows in zip(receivers, spectra, strict=True)]
    )
