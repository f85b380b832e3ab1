"""The gratings keep their numbers while echoes fade, grow and move from one capture to the next."""

from dataclasses import replace

import numpy as np
import pytest

import fbglab
from tests.processing.measure import simulated

TONE = [{"segment": 2, "peak_rad": 0.8, "frequency_hz": 5e3}]
MOVING_RAD = 0.8 / np.sqrt(2)


def captured(number, first=0, triggered=True, **simulation):
    capture = simulated(4.2e-4, disturbances=TONE, **simulation)[1]
    channels = tuple(replace(c, codes=c.codes[first : first + 125_000]) for c in capture.channels)
    return replace(capture, channels=channels, start_ns=number * 10**9, triggered=triggered)


def segment_scatter(result, capture):
    return np.diff(result.phase_rad[result.capture_slices[capture]], axis=1, prepend=0).std(axis=0)


@pytest.mark.parametrize("triggered", [True, False])
@pytest.mark.parametrize(
    ("delays", "before", "after"),
    [([40, 90], [1, 0.4], [0.4, 1]), ([40, 80, 120, 160], [1, 0.5, 0.5, 0.5], [0.5, 1, 0.5, 0.5])],
)
def test_another_echo_may_become_the_strongest(delays, before, after, triggered):
    first = captured(0, triggered=triggered, delays=delays, amplitudes=before)
    second = captured(1, 0 if triggered else 333, triggered, delays=delays, amplitudes=after)
    result = fbglab.process([first, second], delays=delays)
    assert result.snr_db[1] == pytest.approx(25 + 20 * np.log10(after), abs=1)
    assert segment_scatter(result, 1) == pytest.approx(MOVING_RAD * np.eye(len(delays))[1], abs=0.04)
    assert result.warnings == ()


def test_polarisation_may_drift_within_a_capture():
    drift = {"polarisation_deg": [5, -65], "polarisation_drift_deg_per_s": 15e3}
    _, capture, _ = simulated(4e-3, delays=[40, 90], disturbances=TONE, **drift)
    result = fbglab.process(capture)
    assert result.delay_symbols == pytest.approx([40, 90], abs=0.1)
    assert segment_scatter(result, 0) == pytest.approx([0, MOVING_RAD], abs=0.04)


def test_triggered_echoes_that_have_all_moved_are_named():
    result = fbglab.process([captured(0, delays=[40, 90]), captured(1, delays=[70, 120])])
    assert any("have all moved" in text for text in result.warnings)
    assert segment_scatter(result, 1) == pytest.approx([0, MOVING_RAD], abs=0.04)


def test_a_triggered_capture_keeps_its_numbers_when_one_echo_is_gone():
    result = fbglab.process([captured(0, delays=[40, 90]), captured(1, delays=[40, 90], amplitudes=[0, 1])])
    assert result.snr_db[1, 1] == pytest.approx(25, abs=1)
    assert result.flags[result.capture_slices[1], 0].all()


def test_a_free_running_capture_that_fits_in_two_places_is_left_out():
    first = captured(0, triggered=False, delays=[40, 90])
    second = captured(1, 333, False, delays=[40, 90], amplitudes=[0, 1])
    result = fbglab.process([first, second], delays=[40, 90])
    assert len(result.capture_rows) == 1
    assert any("more than one way" in text for text in result.warnings)
