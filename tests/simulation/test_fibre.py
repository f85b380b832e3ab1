"""What the simulated fibre returns beside its gratings' echoes, and the laser's noise behind a long lead."""

from itertools import product

import numpy as np
import pytest

from fbglab.errors import SettingsError
from fbglab.simulation.captures import simulate
from tests.simulation.plain import FRANK, QUIET, SYMBOL_RATE_HZ, echoes, received, rms, sampled

SYMBOL_SPACED = {"sample_rate_hz": SYMBOL_RATE_HZ}


def profile(rows):
    """Echo at each whole delay, from rows of one sample a symbol."""
    return np.fft.ifft(np.fft.fft(rows) / np.fft.fft(FRANK))


def test_backscatter_has_its_power_for_each_symbol_of_fibre():
    powers = [
        rms(received(delays=[], rayleigh_db=-30, fibre=(20, 220), seed=seed)[0]) ** 2 for seed in range(10)
    ]
    assert np.mean(powers) == pytest.approx(200 * 1e-3 * rms(sampled(FRANK)) ** 2, rel=0.07)


def test_backscatter_ends_behind_the_last_grating_and_is_fixed_by_the_seed():
    first, again, other = (
        profile(received(1, SYMBOL_SPACED, delays=[100], amplitudes=[0], rayleigh_db=0, seed=seed)[0])[0]
        for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    assert rms(first - other) > rms(first)
    assert min(rms(first[:10]), rms(first[100:110])) > 0.5
    assert rms(first[130:236]) < 0.05


def test_backscatter_moves_with_the_last_grating_before_it():
    steps = [
        {"segment": segment, "kind": "step", "peak_rad": peak_rad, "start_s": 256 / SYMBOL_RATE_HZ - 1e-12}
        for segment, peak_rad in ((1, 0.5), (2, 1.0))
    ]
    for fibre, moved_rad in (((0, 50), 0.0), ((50, 120), 0.5), ((120, 200), 1.5)):
        (before, after), _ = received(
            2, delays=[50, 120], amplitudes=[0, 0], rayleigh_db=-20, fibre=fibre, disturbances=steps
        )
        assert rms(after - before * np.exp(1j * moved_rad)) < 1e-4 * rms(before)


def test_bounces_are_the_sum_over_every_path_in_both_polarisations():
    delays, amplitudes, angles_deg = [20.3, 61.7, 103.1, 190.4], [1, 0.7, 0.9, 0.5], [10, 40, -30, 80]
    tones = [{"segment": 2, "frequency_hz": 2e5}, {"segment": 4, "peak_rad": 9, "frequency_hz": 3e4}]
    model = QUIET | {"delays": delays, "amplitudes": amplitudes, "disturbances": tones}
    model |= {"polarisation_deg": angles_deg, "polarisation_drift_deg_per_s": 1e6}
    (bounced, truth), (direct, _) = (
        simulate(
            duration_s=10.24e-6, sample_rate_hz=4e8, polarisations=2, simulation=model | {"reflectivity": r}
        )
        for r in (0.05, 0)
    )
    volts = np.array([a.volts() - b.volts() for a, b in zip(bounced.channels, direct.channels, strict=True)])

    time_s = np.arange(4096) / 4e8
    psi, angle = truth.phase_rad(time_s).T, truth.polarisation_rad(time_s).T
    expected = np.zeros((2, 4096), complex)
    for a, b, c in product(range(4), repeat=3):
        if a > b < c:
            echo = np.tile(sampled(FRANK, delays[a] - delays[b] + delays[c]), 4)
            echo *= (
                -0.05
                * amplitudes[a]
                * amplitudes[b]
                * amplitudes[c]
                * np.exp(1j * (psi[a] - psi[b] + psi[c]))
            )
            turned = angle[a] - angle[b] + angle[c]
            expected += echo * np.array([np.cos(turned), np.sin(turned)])
    assert rms(volts[0::2] + 1j * volts[1::2] - expected) < 2e-3 * rms(expected)


@pytest.mark.parametrize(
    ("model", "delay"),
    [
        ({"delays": [2100]}, 2100),
        # Gratings this strong drown in their own bounce, which can then be measured alone.
        ({"delays": [100, 400], "amplitudes": [1e3, 1e3], "reflectivity": 1}, 700),
        ({"delays": [], "rayleigh_db": 0, "fibre": (1499.9, 1500.1)}, 1500),
    ],
    ids=["lead", "bounce", "backscatter"],
)
def test_an_echo_has_the_laser_noise_of_its_true_delay(model, delay):
    rows, _ = received(2000, SYMBOL_SPACED, linewidth_hz=100, **model)
    despread = rows / np.roll(FRANK, delay)
    variance = np.var(np.angle(despread / despread.mean()))
    assert variance == pytest.approx(2 * np.pi * 100 / SYMBOL_RATE_HZ * delay, rel=0.2)


def test_flicker_noise_behind_a_long_lead_has_its_spectrum():
    rows, _ = received(2000, SYMBOL_SPACED, delays=[2100], linewidth_hz=10, flicker_corner_hz=1e5)
    despread = (rows / np.roll(FRANK, 2100)).mean(axis=1)
    period_s, window = 256 / SYMBOL_RATE_HZ, np.hanning(2000)
    density = 2 * period_s * np.abs(np.fft.rfft(np.angle(despread / despread.mean()) * window)) ** 2
    f = np.fft.rfftfreq(2000, period_s)[4:300]
    expected = 10 / np.pi * (1 + 1e5 / f) * (2 * np.sin(np.pi * f * 2100 / SYMBOL_RATE_HZ) / f) ** 2
    assert np.mean(density[4:300] / np.sum(window**2) / expected) == pytest.approx(1, rel=0.2)


def test_the_circulators_leak_is_listed_first_and_stays_still():
    step = {"segment": 1, "kind": "step", "start_s": 256 / SYMBOL_RATE_HZ - 1e-12}
    rows, truth = received(2, delays=[40.5, 90], circulator_leak=(3, 20), disturbances=[step])
    np.testing.assert_allclose(truth.delay_symbols, [3, 40.5, 90])
    np.testing.assert_allclose(truth.amplitude_v, [10, 1, 1])
    phase_rad = truth.phase_rad(np.array([1e-6, 4e-6]))
    np.testing.assert_allclose(phase_rad[1] - phase_rad[0], [0, 1, 1])
    expected = truth.amplitude_v * np.exp(1j * phase_rad)
    np.testing.assert_allclose(echoes(rows, truth.delay_symbols), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"fibre": (50, 20)}, "from a nearer round trip"),
        ({"delays": [], "rayleigh_db": -30}, "Add fibre"),
        ({"delays": list(range(65)), "reflectivity": 0.01}, "at most 64 delays"),
        (
            {
                "delays": [k**1.5 for k in range(30)],
                "reflectivity": 0.01,
                "disturbances": [{"segment": k + 1} for k in range(30)],
            },
            "fewer gratings or disturbances",
        ),
    ],
)
def test_a_fibre_that_cannot_be_simulated_is_refused(model, message):
    with pytest.raises(SettingsError, match=message):
        received(**model)
