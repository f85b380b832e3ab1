"""Delays that are known only modulo the probe's period."""

import numpy as np
from numpy.typing import NDArray

RESOLUTION_SYMBOLS = 1.6
"""Two echoes closer than this make one peak."""


def wrapped(difference: NDArray[np.float64], length: int) -> NDArray[np.float64]:
    """Differences of delay, brought within half a period of 0."""
    return (difference + length / 2) % length - length / 2


def separation(delays: NDArray[np.float64], others: NDArray[np.float64], length: int) -> NDArray[np.float64]:
    """Distance round the period from each delay to each of the others."""
    return np.abs(wrapped(delays[:, None] - others, length))
