"""Where a channel clips."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbglab.capture import Capture, Channel

_LOOKS, _LOOK_SAMPLES = 32, 1 << 11


def _spread_codes(channel: Channel) -> NDArray[Any]:
    """Stretches of samples from all over the capture, since clipping may begin at any time."""
    samples = len(channel.codes)
    if samples <= _LOOKS * _LOOK_SAMPLES:
        return np.asarray(channel.codes[:samples])
    starts = np.linspace(0, samples - _LOOK_SAMPLES, _LOOKS).astype(int).tolist()
    return np.concatenate([channel.codes[start : start + _LOOK_SAMPLES] for start in starts])


def rails(channel: Channel) -> tuple[float, float]:
    """Codes at or beyond which the channel has clipped: as stated, or where samples pile up."""
    kind = channel.codes.dtype
    limits = (np.iinfo(kind).min, np.iinfo(kind).max) if kind.kind in "iu" else (-math.inf, math.inf)
    low, high = channel.rails or limits
    codes = _spread_codes(channel)
    bottom, top = float(codes.min()), float(codes.max())
    # A converter may stop short of its word, and a file in volts states no limits at all.
    margin = (top - bottom) / 50
    for sign, end in ((-1, bottom), (1, top)):
        at_end = np.count_nonzero(codes == end)
        if at_end >= 16 and margin > 0:
            inside = codes[(codes != end) & (sign * (end - codes.astype(np.float64)) < margin)]
            counts = np.unique(inside, return_counts=True)[1]
            if len(counts) and at_end > 3 * counts.max():
                low, high = (max(low, end), high) if sign < 0 else (low, min(high, end))
    return low, high


def clipped_share(capture: Capture) -> float:
    """About what share of the capture's samples sit at a rail."""
    shares = []
    for channel in capture.channels:
        low, high = rails(channel)
        codes = _spread_codes(channel)
        shares.append(np.mean((codes <= low) | (codes >= high)))
    return float(np.mean(shares))
