"""What every generator driver must do, judged by what its emulator decodes from the bytes received."""

import re
import threading

import numpy as np
import pytest

from fbglab_drivers import LinkError, OperationCancelled, Refused
from fbglab_drivers.emulators import GENERATOR_MODELS


@pytest.fixture(params=GENERATOR_MODELS)
def model(request):
    return request.param


@pytest.fixture
def rig(model, generator_rig):
    return generator_rig(model)


def only_queries(lines):
    return all(line.endswith("?") for line in lines if line.startswith(">"))


@pytest.mark.parametrize(("symbols", "symbol_rate_hz"), [(256, 100e6), (139, 77.7e6)])
def test_it_plays_aligned_i_and_q_with_an_exact_period(rig, symbols, symbol_rate_hz):
    volts = rig.load(symbols, symbol_rate_hz)
    assert rig.emulator.playing is None
    rig.generator.start()
    rig.check(volts)
    playing = rig.emulator.playing
    periods = len(playing.i_v) / playing.sample_rate_hz * symbol_rate_hz / symbols
    assert periods == pytest.approx(round(periods), rel=1e-12)
    assert rig.generator.is_playing() and not playing.external_reference
    assert rig.generator.errors() == []


def test_a_second_load_replaces_the_first_with_the_outputs_off(rig):
    rig.load(32)
    rig.generator.start()
    volts = rig.load(9, seed=1, amplitude_vpp=0.3, external_reference=True)
    assert rig.emulator.playing is None and not rig.generator.is_playing()
    rig.generator.start()
    rig.check(volts)
    assert rig.emulator.playing.external_reference


def test_a_waveform_of_several_chunks_arrives_whole(rig):
    volts = rig.load(256, 100e6 / 3) if rig.generator.limits.rates_hz[0][0] > 1e9 else rig.load(70_000)
    assert len(volts) > 200_000
    rig.generator.start()
    rig.check(volts)


def test_one_axis_may_be_silent(rig):
    plan = rig.generator.plan(100e6, 16)
    rig.generator.load(plan, np.resize([1.0, -1.0, 1.0], plan.samples_per_period), 0.4)
    rig.generator.start()
    assert np.abs(rig.emulator.playing.i_v) == pytest.approx(0.2)
    assert not rig.emulator.playing.q_v.any()


def test_bad_arguments_are_refused_before_any_setting_is_sent(rig):
    plan = rig.generator.plan(100e6, 16)
    good = np.ones(plan.samples_per_period)
    for samples, amplitude_vpp, words in [
        (good, 11.0, "cannot give 11 Vpp"),
        (good, np.nan, "cannot give"),
        (good * 1.01j, 0.4, "beyond"),
        (good * np.nan, 0.4, "not finite"),
        (good[1:], 0.4, "shaped"),
    ]:
        with pytest.raises(Refused, match=words):
            rig.generator.load(plan, samples, amplitude_vpp)
    with pytest.raises(Refused, match="nothing to play"):
        rig.generator.start()
    assert only_queries(rig.lines)


def test_an_impossible_symbol_rate_is_refused_with_one_that_works(rig):
    with pytest.raises(Refused, match="nearest symbol rate") as refusal:
        rig.generator.plan(100e9, 16)
    volts = rig.load(16, float(re.search(r"works is (\S+) Bd", str(refusal.value))[1]))
    rig.generator.start()
    rig.check(volts)


def test_a_corrupted_upload_is_noticed(rig):
    rig.emulator.device.corrupt_uploads = True
    with pytest.raises(Refused, match="other samples"):
        rig.load()
    with pytest.raises(Refused, match="nothing to play"):
        rig.generator.start()


@pytest.mark.parametrize(
    "lost",
    [
        r"\w*:?VOLT\d?(:AMPL)? |C\d:BSWV AMP",
        r"FREQ:RAST |.*:SRAT |C\d:SRATE VALUE",
        r"TRAC\d:DEF |SOUR\d:CASS:WAV |SOUR\d:FUNC:ARB |C\d:ARWV ",
    ],
    ids=["amplitude", "rate", "selection"],
)
def test_a_setting_that_does_not_take_is_refused(rig, lost):
    rig.emulator.device.unheard = lost
    with pytest.raises(Refused):
        rig.load()
    assert rig.emulator.playing is None


def test_a_failed_start_leaves_no_output_on(rig):
    rig.load()
    rig.emulator.device.unheard = r"(OUTP2\S*|C2:OUTP) ON"
    with pytest.raises(Refused):
        rig.generator.start()
    assert rig.emulator.playing is None


def test_outputs_go_off_on_ctrl_c_even_over_a_dropped_link(rig):
    with pytest.raises(KeyboardInterrupt), rig.generator:
        rig.load()
        rig.generator.start()
        rig.emulator.drop_link()
        raise KeyboardInterrupt
    assert rig.emulator.playing is None


def test_outputs_go_off_after_a_cancel(model, generator_rig):
    rig = generator_rig(model, cancel=(cancel := threading.Event()))
    rig.load()
    rig.generator.start()
    cancel.set()
    with pytest.raises(OperationCancelled):
        rig.generator.is_playing()
    rig.generator.outputs_off()
    assert rig.emulator.playing is None


def test_outputs_that_cannot_be_turned_off_are_reported(rig):
    rig.load()
    rig.generator.start()
    rig.emulator.device.unheard = r"\S+ OFF"
    with pytest.raises(Refused, match="turn them off by hand"):
        rig.generator.outputs_off()
    rig.emulator.close()
    with pytest.raises(LinkError, match="turn them off by hand"):
        rig.generator.outputs_off()


def test_a_power_cycle_is_noticed_and_a_new_load_mends_it(rig):
    rig.load()
    rig.generator.start()
    rig.emulator.power_cycle()
    with pytest.raises(LinkError):
        rig.generator.is_playing()
    assert not rig.generator.is_playing()
    volts = rig.load()
    rig.generator.start()
    rig.check(volts)
