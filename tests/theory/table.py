"""Figures for N = 256, 100 Hz and 100 MBd, worked out apart from this code with dense matrices."""

import math

STEP_VARIANCE = 2 * math.pi * 100 / 100e6

# (delay, SNR in dB): simple, LMMSE, gain in dB, hybrid bound, CRLB_PN
TABLE = {
    (10, 25): (1.4775e-5, 1.4774e-5, 0.000, 1.4774e-5, 2.3719e-6),
    (100, 10): (6.0411e-4, 6.0188e-4, 0.016, 6.0131e-4, 1.8064e-4),
    (100, 25): (2.2583e-4, 2.0811e-4, 0.355, 2.0713e-4, 1.8064e-4),
    (100, 50): (2.1352e-4, 1.8160e-4, 0.703, 1.8153e-4, 1.8064e-4),
    (200, 25): (7.3844e-4, 6.1744e-4, 0.777, 6.1551e-4, 5.7072e-4),
    (200, 50): (7.2613e-4, 5.7234e-4, 1.034, 5.7223e-4, 5.7072e-4),
}
