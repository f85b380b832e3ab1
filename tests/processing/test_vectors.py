"""Captures made by someone else's simulator, scored against their truth."""

import numpy as np
import pytest

import fbglab
from fbglab.errors import SignalError
from tests.processing.measure import floor_db, tone, tone_error_db, vector_errors, warned

ONE_DB = 10**0.1


@pytest.mark.parametrize(("estimator", "expected"), [("simple", 7.8e-4), ("lmmse", 6.4e-4), ("auto", 6.4e-4)])
def test_paper(shared, estimator, expected):
    result, errors, _ = vector_errors(shared, "paper", estimator=estimator)
    assert result.delay_symbols == pytest.approx([200])
    assert np.mean(errors**2) == pytest.approx(expected, rel=0.02)
    assert result.warnings == ()


@pytest.mark.parametrize(
    ("name", "limits"),
    [("bench", [3.6e-5, 1.9e-4, 4.4e-4, 8.5e-4]), ("two_polarisations", [9.6e-5, 3.5e-4, 7.1e-4])],
)
def test_arrays_with_no_settings(shared, name, limits):
    result, errors, truth = vector_errors(shared, name)
    assert result.delay_symbols == pytest.approx(truth["delays"], abs=0.05)
    assert np.all(np.mean(errors**2, axis=0) < ONE_DB * np.array(limits))
    assert result.uncertainty_rad[0] == pytest.approx(errors.std(axis=0), rel=0.1)
    assert result.clock_ppm[0] == pytest.approx(truth["clock_ppm"], abs=0.1)
    assert result.linewidth_hz == pytest.approx(truth["linewidth"], rel=0.15)
    assert result.warnings == ()
    assert not result.flags.any()


def test_reference(shared):
    plain, errors, _ = vector_errors(shared, "reference")
    assert floor_db(errors[:, 1], plain.interval_s) == pytest.approx(-63, abs=1.5)
    result, errors, truth = vector_errors(shared, "reference", reference=1)
    ((_, frequency_hz, peak_rad),) = truth["tones"]
    assert floor_db(errors[:, 1], result.interval_s) < -100
    assert abs(tone(result, 2, frequency_hz)[0]) == pytest.approx(peak_rad, rel=0.01)
    assert result.warnings == ()


@pytest.mark.parametrize(
    ("name", "changes", "limit_db"),
    [("rough_transmitter", {}, -45), ("real_fibre", {}, -35), ("heterodyne", {"shift": "200MHz"}, -50)],
)
def test_real_optics(shared, name, changes, limit_db):
    result, errors, truth = vector_errors(shared, name, **changes)
    assert result.delay_symbols == pytest.approx(truth["delays"], abs=0.15)
    assert tone_error_db(result, result.phase_rad - errors) < limit_db
    assert result.shift_used_hz == pytest.approx(truth["shift_hz"], abs=5)
    assert result.warnings == ()


def test_the_rough_transmitter_is_read(shared):
    result, _, truth = vector_errors(shared, "rough_transmitter")
    assert result.modulator.drive_vpi.value == pytest.approx(truth["drive_vpi"], abs=0.03)
    assert result.modulator.quadrature_deg.value == pytest.approx(truth["tx_quadrature_deg"], abs=0.2)
    assert result.modulator.skew_symbols.value == pytest.approx(truth["tx_skew"], abs=0.01)
    cable = [echo.delay_symbols for echo in result.ignored_echoes if echo.kind == "cable echo"]
    assert cable == pytest.approx(np.add(truth["delays"], truth["cable_echo"][0]), abs=0.15)


def test_weak_echoes(shared):
    result, errors, truth = vector_errors(shared, "weak_echoes", bandwidth="3kHz")
    assert result.delay_symbols == pytest.approx(truth["delays"], abs=0.15)
    assert np.all(np.mean(errors**2, axis=0) < 0.01)
    assert result.uncertainty_rad[0] == pytest.approx(errors.std(axis=0), rel=0.2)
    assert not result.flags.any()


def test_plain_fibre_has_no_grating(shared):
    with pytest.raises(SignalError, match=r"No grating found.*backscatter"):
        fbglab.process(shared / "vectors" / "plain_fibre.sigmf-meta", length=1024)


def satellite(shared, number, **changes):
    folder = shared / "measured"
    probe = folder / f"gps.prn{number}.txt"
    return fbglab.process(folder / "gps.sigmf-meta", symbol_rate=1.023e6, probe=probe, **changes)


@pytest.mark.parametrize(("number", "delay", "shift_hz"), [(31, 296.4, 205), (29, 422.8, 2220)])
def test_a_measured_satellite_is_one_echo(shared, number, delay, shift_hz):
    result = satellite(shared, number, shift="auto")
    assert result.delay_symbols == pytest.approx([delay], abs=0.3)
    assert result.shift_used_hz == pytest.approx(shift_hz, abs=10)


def test_a_measured_shift_is_named_without_the_flag(shared):
    assert warned(satellite(shared, 31), "--shift 20")
    with pytest.raises(SignalError, match=r"--shift 22\d\d, or --shift auto"):
        satellite(shared, 29)
