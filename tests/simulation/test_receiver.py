"""The simulated receiver's frequency shift, single channel and AC coupling."""

import numpy as np
import pytest

from fbglab.errors import SettingsError
from fbglab.simulation.captures import simulate
from tests.simulation.plain import FRANK, SAMPLE_RATE_HZ, frequencies, light, received, rms, sampled


@pytest.mark.parametrize("shift_hz", [9e3, 120.003e6, -120.003e6])
def test_a_shift_turns_the_echo_and_moves_the_receivers_band_with_it(shift_hz):
    periods = 40  # more than a chunk
    f = np.arange(-1024, 1025) / 256
    lines = np.fft.fft(FRANK, norm="forward")[np.arange(-1024, 1025) % 256] * np.sinc(f)
    lines *= np.exp(-1j * np.pi * f) * (np.abs(f * 1e8 + shift_hz) < SAMPLE_RATE_HZ / 2)
    period = np.exp(2j * np.pi * np.outer(np.arange(1024) / 4, f)) @ lines
    ramp = np.exp(2j * np.pi * shift_hz * np.arange(periods * 1024).reshape(periods, -1) / SAMPLE_RATE_HZ)
    assert rms(light(periods, shift_hz=shift_hz) - period * ramp) < 1e-4

    narrow = np.fft.fft(light(shift_hz=shift_hz, receiver_bandwidth=0.5)[0] / ramp[0])
    np.testing.assert_allclose(np.abs(narrow / np.fft.fft(period))[[128, -128]], 0.5**0.5, rtol=1e-3)


def test_the_skew_delays_the_shifted_signal_and_the_stray_echoes():
    model = {"delays": [30.2, 77.7], "shift_hz": 7e7, "rayleigh_db": -20, "reflectivity": 0.1}
    plain, skewed = (received(skew_s=skew_s, **model)[0][0] for skew_s in (0, 1 / SAMPLE_RATE_HZ))
    np.testing.assert_allclose(skewed.real, plain.real, atol=1e-4)
    np.testing.assert_allclose(skewed.imag[1:], plain.imag[:-1], atol=1e-4)


def test_one_channel_is_the_i_of_a_pair():
    pair, single = (
        simulate(duration_s=1e-5, bits=8, full_scale_v=0.2, simulation={"shift_hz": 8e7, "one_channel": one})[
            0
        ]
        for one in (False, True)
    )
    (channel,) = single.channels
    np.testing.assert_array_equal(channel.codes, pair.channels[0].codes)


def test_ac_coupling_is_a_first_order_high_pass():
    f_hz = frequencies(1024) * 1e8
    expected = np.fft.ifft(np.fft.fft(sampled(FRANK)) * 1j * f_hz / (1j * f_hz + 1e6))
    assert rms(light(40, highpass_hz=1e6) - expected) < 1e-3


@pytest.mark.parametrize("highpass_hz", [10, 3e4])
def test_ac_coupling_has_settled_before_the_capture_and_leaves_the_offsets(highpass_hz):
    rows, _ = received(20, carrier_leak=(0.5, 0), highpass_hz=highpass_hz, dc_v=(0.1, -0.2))
    np.testing.assert_allclose(rows.mean(axis=1), 0.1 - 0.2j, atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"simulation": {"shift_hz": "200 MHz"}}, "Use a sample rate of 6e[+]08"),
        ({"simulation": {"one_channel": True}, "polarisations": 2}, "two polarisations"),
    ],
)
def test_a_receiver_that_cannot_see_the_echoes_is_refused(arguments, message):
    with pytest.raises(SettingsError, match=message):
        simulate(**arguments)
