"""Closed forms for one block of one grating, in rad². The arguments are those of `single`."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from fbglab.theory.single import hybrid_bound, laser_covariance


def awgn_bound(length: int, snr: float) -> float:
    """CRLB_AWGN = N0 / (N·A²): the bound with no laser noise."""
    return 1 / (length * snr)


def laser_bound(length: int, delay: float, step_variance: float) -> float:
    """CRLB_PN = 1 / (1ᵀ·Σ⁻¹·1): the bound with no receiver noise. It is 0 at no delay."""
    return hybrid_bound(length, delay, step_variance, math.inf)


def linearised_mse(weights: NDArray[np.float64], delay: float, step_variance: float, snr: float) -> float:
    """wᵀ(Σ + I/snr)·w: the mean square error of an estimator with these weights while angles are small."""
    laser = linalg.matmul_toeplitz(laser_covariance(weights.size, delay, step_variance), weights)
    return float(weights @ (laser + weights / snr))
