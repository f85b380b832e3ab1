"""Choosing a driver, and bad arguments."""

import io
from dataclasses import replace

import pytest

import fbglab_drivers
from fbglab_drivers import BadRecord, LinkError, Refused, open_generator, open_scope
from fbglab_drivers.blocks import read_block_header
from fbglab_drivers.emulators import GeneratorEmulator, ScopeEmulator
from tests.drivers.rigs import SETUP, Tones

SCOPE_IDENTITIES = {
    "KEYSIGHT TECHNOLOGIES,MSOS254A,MY0,06.71.00202": ("Infiniium", 10),
    "Keysight Technologies,UXR1104B,MY0,11.80.00012": ("Infiniium", 10),
    "Keysight Technologies,MXR608A,MY0,11.10": ("Infiniium", 10),
    "KEYSIGHT TECHNOLOGIES,DSAZ634A,MY0,06.40": ("Infiniium", 8),
    "Agilent Technologies,DSO91304A,MY0,05.50": ("Infiniium", 8),
    "TEKTRONIX,DPO72004C,C0,CF:91.1CT FV:10.9.1 Build 16": ("Tektronix", 8),
    "TEKTRONIX,MSO58B,0,CF:91.1CT FV:1.41.55.993": ("Tektronix", 12),
    "*IDN LECROY,WP760ZI,LCRY0,5.9.0": ("LeCroy", 8),
    "LECROY,WP804HD,LCRY0,9.0.0": ("LeCroy", 12),
    "Rohde&Schwarz,RTP,1320.5007k16/0,5.50.2.0": ("RohdeSchwarz", 8),
}
PLUG_IN = """
from fbglab_drivers.scopes.tektronix import Tektronix

class Ours(Tektronix):
    recognises = "^ACME,"
"""


@pytest.fixture
def scope(stack):
    return stack.enter_context(ScopeEmulator("tektronix", Tones()))


def test_the_names_of_the_drivers():
    assert fbglab_drivers.scope_drivers() == ["infiniium", "lecroy", "rohde-schwarz", "tektronix"]
    assert fbglab_drivers.generator_drivers() == ["awg70000", "m8190a", "m8195a", "siglent", "trueform"]


def test_oscilloscopes_are_recognised(scope):
    for scope.device.identity, expected in SCOPE_IDENTITIES.items():
        with open_scope(scope.resource, backend="py") as driver:
            assert (type(driver).__name__, driver.converter_bits()) == expected


@pytest.mark.parametrize(
    "identity",
    [
        "KEYSIGHT TECHNOLOGIES,DSO-X 3024T,MY0,7.2",
        "TEKTRONIX,MDO3024,C0,1",
        "Rohde&Schwarz,MXO44,0,2",
        "hello",
    ],
)
def test_other_dialects_are_refused_unless_a_driver_is_named(scope, identity):
    scope.device.identity = identity
    with pytest.raises(Refused, match="no oscilloscope driver recognises"):
        open_scope(scope.resource, backend="py")
    with open_scope(scope.resource, "tektronix", backend="py") as driver:
        assert driver.configure(SETUP).samples == len(driver.capture().traces[0].codes)


@pytest.mark.parametrize(
    ("model", "identity", "options", "words"),
    [
        ("trueform", "Agilent Technologies,33522B,MY0,4.00", "", r"works is 6e\+07 Bd"),
        ("trueform", "Keysight Technologies,33621A,MY0,A.02", "", "one channel"),
        ("awg70000", "TEKTRONIX,AWG70001A,B0,FV:5.3", "150", "one channel"),
        ("m8190a", "Keysight Technologies,M8190A,MY0,5.0", "001,14B", "one channel"),
        ("m8195a", "Keysight Technologies,M8195A,MY0,4.0", "002,16G", "too few outputs"),
    ],
)
def test_generators_that_cannot_play_the_probe_say_why(stack, model, identity, options, words):
    emulator = stack.enter_context(GeneratorEmulator(model))
    emulator.device.identity, emulator.device.options = identity, options
    with open_generator(emulator.resource, backend="py") as generator, pytest.raises(Refused, match=words):
        generator.plan(100e6, 256)


def test_a_lab_adds_a_driver_and_a_broken_one_bars_nothing_else(scope, tmp_path, monkeypatch):
    (tmp_path / "lab_scope.py").write_text(PLUG_IN, encoding="utf-8")
    (folder := tmp_path / "lab-1.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: lab\nVersion: 1\n", encoding="utf-8")
    entries = "[fbglab.scopes]\nbroken = lab_scope:Missing\nours = lab_scope:Ours\n"
    (folder / "entry_points.txt").write_text(entries, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    assert "ours" in fbglab_drivers.scope_drivers()
    for identity, name in ((scope.device.identity, "Tektronix"), ("ACME,X1,0,1", "Ours")):
        scope.device.identity = identity
        with open_scope(scope.resource, backend="py") as driver:
            assert type(driver).__name__ == name
    with pytest.raises(Refused, match="'broken' cannot be loaded"):
        open_scope(scope.resource, "broken", backend="py")


def test_mistakes_in_opening_get_a_remedy(scope):
    with pytest.raises(Refused, match="addresses are not swapped"):
        open_generator(scope.resource, backend="py")
    with pytest.raises(Refused, match="Choose one of infiniium"):
        open_scope(scope.resource, "rigol", backend="py")
    with pytest.raises(Refused, match="not a VISA address"):
        open_scope("my scope", backend="py")
    with pytest.raises(Refused, match="back end"):
        open_scope(scope.resource, backend="@absent")
    with pytest.raises(Refused, match="cannot be served"):
        GeneratorEmulator("siglent", scope.port)
    with pytest.raises(Refused, match="Choose one of m8190a"):
        GeneratorEmulator("rigol")
    scope.close()
    with pytest.raises(LinkError, match="Check the address"):
        open_scope(scope.resource, backend="py")


@pytest.mark.parametrize(
    "change",
    [
        {"channels": (1, 1)},
        {"channels": (0, 9)},
        {"trigger": "ext;*RST"},
        {"ranges_v": (1.0,)},
        {"samples": 0},
        {"sample_rate_hz": float("nan")},
        {"offsets_v": (0.0, float("inf"))},
        {"sample_bytes": 4},
    ],
)
def test_a_bad_setup_is_refused(change):
    with pytest.raises(Refused, match="Give"):
        replace(SETUP, **change)


@pytest.mark.parametrize(
    ("header", "size"),
    [
        (b"#41000", 1000),
        (b"DAT1,#9000000346", 346),
        (b"#A2000000000", 2 * 10**9),
        (b"#(12000000000)", 12 * 10**9),
        (b"#0", None),
    ],
)
def test_block_headers(header, size):
    """https://github.com/pyvisa/pyvisa/issues/911"""
    stream = io.BytesIO(header + b"123")
    assert (read_block_header(stream.read), stream.read()) == (size, b"123")


@pytest.mark.parametrize("reply", [b"1,2,3\n", b"#x12", b"#2ab", b"#(12x)", b"9" * 100])
def test_other_replies_are_no_block(reply):
    with pytest.raises(BadRecord, match="where binary data should begin"):
        read_block_header(io.BytesIO(reply).read)
