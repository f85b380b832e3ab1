"""Captures made by someone else's simulator, scored against their truth."""

import numpy as np
import pytest

from tests.processing.measure import floor_db, tone, vector_errors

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
