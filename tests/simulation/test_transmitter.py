"""The light that the simulated transmitter sends."""

import numpy as np
import pytest
from scipy import signal

from fbglab.errors import SettingsError
from fbglab.settings.simulation import Simulation
from tests.simulation.plain import FRANK, SYMBOL_RATE_HZ, frequencies, light, rms, sampled


def sine(x, drive_vpi, bias_deg=(0, 0)):
    i, q = np.pi / 2 * drive_vpi * np.array([x.real, x.imag]) + np.radians(bias_deg)[:, None]
    return np.sin(i) + 1j * np.sin(q)


@pytest.mark.parametrize("bias_deg", [(0, 0), (7, -4)], ids=str)
def test_each_arm_is_a_sine_of_the_drive(bias_deg):
    expected = sine(FRANK, 0.9, bias_deg) / rms(sine(FRANK, 0.9))
    assert rms(light(drive_vpi=0.9, bias_deg=bias_deg) - sampled(expected)) < 1e-4


def test_the_bias_drifts_within_a_capture():
    periods, drift_deg_per_s = 320, np.array([1e4, -5e3])
    rows = light(periods, drive_vpi=0.5, bias_deg=(1, 2), bias_drift_deg_per_s=tuple(drift_deg_per_s))
    for row in (16, 304):  # in the middles of the first and the last chunk
        bias_deg = np.array([1, 2]) + drift_deg_per_s * row * 256 / SYMBOL_RATE_HZ
        assert rms(rows[row] - sampled(sine(FRANK, 0.5, bias_deg)) / rms(sine(FRANK, 0.5))) < 1e-4


def test_the_q_arm_has_its_own_gain_angle_and_delay():
    q_arm = 10 ** (-1 / 20) * np.exp(1j * np.radians(90 + 8)) * sampled(FRANK.imag, 0.13)
    sent = light(tx_gain_db=-1, tx_quadrature_deg=8, tx_skew=0.13)
    assert rms(sent - sampled(FRANK.real) - q_arm) < 1e-3


def test_the_carrier_leak_is_a_constant_relative_to_the_rms():
    leak = light(drive_vpi=0.9, carrier_leak=(0.1, -0.05)) - light(drive_vpi=0.9)
    np.testing.assert_allclose(leak, 0.1 - 0.05j, atol=1e-5)


def test_the_band_limit_is_a_butterworth_filter_with_no_delay():
    f = frequencies(1024)
    response = signal.freqs(*signal.butter(4, 0.7, analog=True), f)[1]
    response *= np.exp(1j * f / 0.7 / np.sin(np.pi / 8))
    assert rms(light(tx_bandwidth=0.7) - np.fft.ifft(np.fft.fft(sampled(FRANK)) * response)) < 1e-3


def test_a_cable_echo_is_a_later_copy_of_the_drive():
    assert rms(light(cable_echo=(2.6, 0.12)) - sampled(FRANK) - 0.12 * sampled(FRANK, 2.6)) < 1e-3


def test_a_cable_echo_comes_before_the_sine():
    expected = sine(FRANK - 0.2 * np.roll(FRANK, 3), 0.9) / rms(sine(FRANK, 0.9))
    assert rms(light(cable_echo=(3, -0.2), drive_vpi=0.9) - sampled(expected)) < 1e-4


def test_the_amplifier_compresses_and_turns_the_larger_symbols(tmp_path):
    symbols = np.tile([1.0, 0.01], 128)
    np.savetxt(tmp_path / "probe.txt", symbols)
    sent = light(settings={"probe": str(tmp_path / "probe.txt")}, amplifier_compression=0.2)[0]
    parts = np.stack([sampled(symbols * (symbols == level)) for level in (1.0, 0.01)], axis=1)
    large, small = np.linalg.lstsq(parts, sent, rcond=None)[0]
    assert large / small == pytest.approx(0.8 * np.exp(0.2j), abs=1e-3)


def test_the_amplifier_spreads_rrc_pulses_beyond_their_band_and_leaves_rect_ones():
    outside = np.abs(frequencies(1024)) > 0.63
    clean, spread = (
        np.fft.fft(light(settings={"pulse": "rrc:0.25"}, amplifier_compression=share)[0])
        for share in (0, 0.2)
    )
    assert rms(spread[outside]) > 0.005 * rms(spread) > 100 * rms(clean[outside])
    assert rms(spread) == pytest.approx(rms(clean), rel=0.01)
    assert rms(light(amplifier_compression=0.2) - light()) < 1e-5


def test_a_real_probe_that_ends_in_zeros_is_driven_by_its_peak(tmp_path):
    symbols = np.append(2.0 * signal.max_len_seq(7)[0] - 1, np.zeros(129))
    np.savetxt(tmp_path / "probe.txt", symbols)
    sent = light(settings={"probe": str(tmp_path / "probe.txt")}, drive_vpi=0.9, bias_deg=(5, 3))
    assert rms(sent - sampled(sine(symbols, 0.9, (5, 3))) / rms(sine(symbols, 0.9))) < 1e-4


def test_a_bias_needs_a_drive():
    with pytest.raises(SettingsError, match="Set drive_vpi too"):
        Simulation(bias_deg=(3, 0))
