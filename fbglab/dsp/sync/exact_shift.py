"""The last digits of a frequency shift, from the phase of the first grating through a whole capture."""

from dataclasses import replace

import numpy as np

from fbglab.capture import Capture
from fbglab.dsp import weights
from fbglab.dsp.estimators import Estimator
from fbglab.dsp.lock import Lock
from fbglab.dsp.polarisation import combine
from fbglab.dsp.track.ramp import ramp_per_row
from fbglab.dsp.track.weak import blocks_to_average, smoothed
from fbglab.progress import ignore

_MOST_ROWS = 1 << 15


def with_exact_shift(capture: Capture, lock: Lock, block_rate_hz: float, bandwidth_hz: float | None) -> Lock:
    """The lock with the shift at which the first grating's phase has no ramp."""
    if not lock.shift:
        return lock
    first = replace(lock, reported=lock.reported[:1])
    volts = (
        Estimator("simple", "", first, weights.flat(first), 0.0)
        .echoes(capture, first, ignore, _MOST_ROWS)
        .volts
    )
    echo = volts[0, 0] if len(volts) == 1 else combine(volts[:, 0], None)[0]
    snr = lock.powers[first.reported[0]] * lock.shape.probe.length / lock.noise.n0_v2
    if (blocks := blocks_to_average(snr, block_rate_hz, bandwidth_hz)) > 1:
        echo = smoothed(echo, blocks)
    turn = ramp_per_row(np.unwrap(np.angle(echo).astype(np.float64))) / (2 * np.pi)
    return replace(lock, shift=lock.shift + turn / lock.timeline.period)
