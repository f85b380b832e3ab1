"""The emulators must punish a careless client as the instruments would, or the contracts prove little."""

import io

import numpy as np
import pytest

from fbglab_drivers.emulators import GENERATOR_MODELS, SCOPE_MODELS, GeneratorEmulator, ScopeEmulator
from tests.drivers.rigs import Tones


@pytest.fixture
def say(stack):
    def start(model):
        emulator = ScopeEmulator(model, Tones()) if model in SCOPE_MODELS else GeneratorEmulator(model)
        device = stack.enter_context(emulator).device
        return lambda message: device.execute(*device.read(io.BytesIO(message + b"\n")))

    return start


@pytest.mark.parametrize(
    ("model", "question", "answer"),
    [
        ("infiniium", b"SYST:ERR? STR", b':SYST:ERR -113,"Undefined header"\n'),
        ("tektronix", b"*ESR?;:ALLEV?", b'32;:ALLEV 113,"Undefined header; Command not found; NOPE?"\n'),
        ("lecroy", b"CMR?;CMR?", b"CMR 1;CMR 0\n"),
        ("rohde-schwarz", b"SYST:ERR?", b'-113,"Undefined header;NOPE?"\n'),
        ("trueform", b"SYST:ERR?;ERR?", b'-113,"Undefined header";+0,"No error"\n'),
        ("m8190a", b"SYST:ERR?;ERR?", b'-113,"Undefined header";0,"No error"\n'),
    ],
)
def test_an_unknown_query_gets_silence_and_an_error_in_the_familys_form(say, model, question, answer):
    ask = say(model)
    assert (ask(b"NOPE?"), ask(question)) == (b"", answer)


@pytest.mark.parametrize(
    ("model", "message", "start"),
    [
        ("infiniium", b"ACQ:INT?;:WAV:FORM?;BYT?", b":ACQ:INT 1;:WAV:FORM ASC;:WAV:BYT MSBF"),
        ("tektronix", b"ACQ:STATE 1;*WAI;:CURVE?", b":CURVE #3500"),
        ("tektronix", b"HEAD 0;:ACQ:STATE 1;*WAI;:WFMO?", b"1;8;BINARY;RI;INTEGER;MSB;500;Y;"),
        ("lecroy", b"TRMD SINGLE;INR?;INR?;C1:WF? DAT1", b"INR 8192;INR 1;C1:WF DAT1,#9000001000"),
        ("rohde-schwarz", b"FORM INT,12;FORM?", b"ASC,0"),
    ],
)
def test_oscilloscopes_start_awkward(say, model, message, start):
    assert say(model)(message).startswith(start)


def test_the_old_record_stays_readable_and_its_flag_latched(say):
    ask = say("infiniium")
    old = ask(b"SYST:HEAD 0;:WAV:FORM WORD;:DIG;:WAV:DATA?")
    assert ask(b"SING;*OPC?;:ADER?") == b"1;+1\n"
    assert ask(b"WAV:DATA?") == old
    assert ask(b"ADER?") == b"+1\n" and ask(b"WAV:DATA?") != old


def test_lecroy_adds_two_points(scope_rig):
    rig = scope_rig("lecroy")
    rig.configure()
    rig.scope.capture()
    assert rig.scope.preamble(1).samples == 5002


@pytest.mark.parametrize(
    "message", [b"FREQ:RAST 2e9", b":source:frequency:raster 2 GHz", b"Freq:Rast  2000MHZ;RAST:SOUR INT"]
)
def test_any_legal_spelling(say, message):
    ask = say("m8190a")
    ask(message)
    assert ask(b"FREQ:RAST?;:SYST:ERR?") == b'2.000000000000E+09;0,"No error"\n'


@pytest.mark.parametrize(
    ("model", "message", "answer"),
    [
        ("m8190a", b"VOLT1 5;VOLT1?", b'7.000000000000E-01;-222,"Data out of range"'),
        ("m8190a", b"TRAC1:DEF 1,1000;CAT?", b'0, 0;-222,"Data out of range"'),
        ("m8195a", b"TRAC1:DEF 1,1280;DATA 1,1024,#3300" + b"\n" * 300, b'-223,"Too much data"'),
        ("trueform", b"VOLT 50;VOLT?", b'1.000000000000E+01;-222,"Data out of range"'),
        ("siglent", b"C1:SRATE VALUE,1e9;SYST:ERR?;C1:SRATE?", b"VALUE,300000000Sa/s,INTER,LINE;0,"),
    ],
)
def test_generators_keep_to_their_limits_each_in_its_own_way(say, model, message, answer):
    assert answer in say(model)(message + b";:SYST:ERR?")


@pytest.mark.parametrize(
    ("model", "forgotten"),
    [("trueform", "FUNC:ARB:SYNC"), ("siglent", "EQPHASE")],
    ids=["trueform", "siglent"],
)
def test_channels_that_are_not_aligned_show_it(generator_rig, model, forgotten):
    rig = generator_rig(model)
    rig.emulator.device.unheard = forgotten
    volts = rig.load()
    rig.generator.start()
    np.testing.assert_allclose(rig.emulator.playing.i_v, volts.real, atol=1e-4)
    assert np.abs(rig.emulator.playing.q_v - volts.imag).max() > 0.1


@pytest.mark.parametrize("model", SCOPE_MODELS + GENERATOR_MODELS)
def test_wrong_parameters_are_logged_and_never_crash_it(scope_rig, generator_rig, model):
    if model in SCOPE_MODELS:
        rig = scope_rig(model)
        rig.configure()
        rig.scope.capture()
    else:
        rig = generator_rig(model)
        rig.load(1)
    device = rig.emulator.device
    units = {unit for line in rig.lines if line.startswith(">") for unit in line[2:].split(";")}
    for header, words in sorted({(unit.partition(" ")[0], unit.count(",") + 1) for unit in units}):
        for wrong in (b"x", b"-1", b"#12ab", b'""'):
            device.execute(*device.read(io.BytesIO(header.encode() + b" " + b",".join([wrong] * words))))
    assert device.identity.encode() in device.execute("*IDN?")
