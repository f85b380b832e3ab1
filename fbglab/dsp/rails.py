"""Where a channel clips."""

import math

import numpy as np

from fbglab.capture import Capture, Channel

_LOOK = 1 << 16


def rails(channel: Channel) -> tuple[float, float]:
    """Codes at or beyond which the channel has clipped: as stated, or where samples pile up."""
    kind = channel.codes.dtype
    limits = (np.iinfo(kind).min, np.iinfo(kind).max) if kind.kind in "iu" else (-math.inf, math.inf)
    low, high = channel.rails or limits
    head = np.asarray(channel.codes[:_LOOK])
    bottom, top = float(head.min()), float(head.max())
    # A converter may stop short of its word, and a file in volts states no limits at all.
    margin = (top - bottom) / 50
    for sign, end in ((-1, bottom), (1, top)):
        at_end = np.count_nonzero(head == end)
        if at_end >= 16 and margin > 0:
            inside = head[(head != end) & (sign * (end - head.astype(np.float64)) < margin)]
            counts = np.unique(inside, return_counts=True)[1]
            if len(counts) and at_end > 3 * counts.max():
                low, high = (max(low, end), high) if sign < 0 else (low, min(high, end))
    return low, high


def clipped_at_start(capture: Capture) -> float:
    """The share of the first samples that sit at a rail."""
    shares = []
    for channel in capture.channels:
        low, high = rails(channel)
        head = channel.codes[:_LOOK]
        shares.append(np.mean((head <= low) | (head >= high)))
    return float(np.mean(shares))
