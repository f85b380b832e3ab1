"""Emulated Teledyne LeCroy WaveRunner. Its language is not SCPI, and it has no error queue."""

import struct
from typing import Any

from fbglab_drivers.emulators.device import command
from fbglab_drivers.emulators.scope import HEADERS, Acquisition, ScopeDevice, Stored, decades
from fbglab_drivers.emulators.syntax import (
    CommandError,
    Setting,
    bounded,
    choice,
    coerced,
    number,
    stepped,
    switch,
)

HORIZONTAL = "APP.ACQUISITION.HORIZONTAL."
RATES_HZ = decades((1, 2.5, 5), 1e3, 10e9)
LONGEST = 250_000_000
EXTRA_POINTS = 2
GRID_WORDS = 30720
NEW_RECORD, READY = 1, 1 << 13
REGISTERS = {-113: ("CMR", 1), -104: ("CMR", 3), -224: ("CMR", 5), -108: ("EXR", 25), -109: ("EXR", 27)}
WRONG_MODE = "WARNING : CURRENT REMOTE CONTROL INTERFACE IS TCPIP"


class WaveRunner(ScopeDevice):
    identity = "LECROY,WR8254M,EMULATED,9.6.0"
    rails = (-32768, 32512)
    words_per_range = 2.0 * GRID_WORDS
    block_form = "padded"
    tree_paths = False
    wrong_mode = False
    """Fault: remote control is set to VICP while the client uses VXI-11."""

    def settings(self) -> list[Setting]:
        return [
            choice("CHDR", "SHORT", "LONG", "OFF"),
            choice("CFMT", "DEF9,WORD,BIN", "DEF9,BYTE,BIN"),
            choice("CORD", "HI", "LO"),
            choice("RCLK", "INTernal", "EXTernal"),
            switch("C#:TRA"),
            choice("C#:CPL", "D1M", "D50", "A1M"),
            coerced("C#:VDIV", 0.05, 1e-3, 1.0),
            coerced("C#:OFST", 0.0, -4.0, 4.0),
            bounded("TRDL", 0.0),
            *(choice(f"{source}:TRSL", "POS", "NEG") for source in ("C#", "EX")),
            *(coerced(f"{source}:TRLV", 0.0, -4.0, 4.0) for source in ("C#", "EX")),
            choice(f"{HORIZONTAL}SAMPLEMODE", "RealTime", "Sequence", "RIS"),
            choice(f"{HORIZONTAL}MAXIMIZE", "SetMaximumMemory", "FixedSampleRate"),
            stepped(f"{HORIZONTAL}SAMPLERATE", 10e9, RATES_HZ),
            stepped(f"{HORIZONTAL}HORSCALE", 5e-8, decades((1, 2, 5), 1e-10, 1e3)),
            choice("APP.ACQUISITION.C#.INTERPOLATETYPE", "Sinxx", "Linear"),
            bounded("APP.ACQUISITION.C#.AVERAGESWEEPS", 16, 1, 1e6),
        ]

    def reset(self) -> None:
        super().reset()
        self["C1:TRA"] = True
        self._registers = {"CMR": 0, "EXR": 0}
        self._window = {"SP": 0, "NP": 500, "FP": 100, "SN": 0}
        self._source = "C1"
        self._ready = False

    def dispatch(self, header: str, words: list[Any]) -> Any:
        if self.wrong_mode and header.endswith("?") and header.upper() != "*IDN?":
            return WRONG_MODE
        return super().dispatch(header, words)

    def keyword(self, word: str) -> str:
        return word.upper()

    def answer(self, header: str, reply: Any) -> bytes:
        text = super().answer(header, ("OFF", "ON")[reply] if isinstance(reply, bool) else reply)
        text += b" V" if header.upper().endswith("TRLV?") else b""
        return text if self["CHDR"] == "OFF" or reply == WRONG_MODE else f"{header[:-1]} ".encode() + text

    def log(self, error: CommandError, unit: str) -> None:
        register, code = REGISTERS.get(error.code, ("EXR", 22))
        self._registers[register] = code

    def _take(self, register: str) -> int:
        code, self._registers[register] = self._registers[register], 0
        return code

    @command("CMR?")
    def command_error(self) -> int:
        return self._take("CMR")

    @command("EXR?")
    def execution_error(self) -> int:
        return self._take("EXR")

    @command("VBS")
    def run_script(self, script: str) -> None:
        name, _, value = script.strip("'").partition("=")
        self.assign(name.strip(), value.strip().strip('"'))

    @command("VBS?")
    def evaluate(self, script: str) -> Any:
        name = script.strip("'").partition("=")[2].strip().upper()
        if name == f"{HORIZONTAL}SAMPLINGRATE":
            return self._rate_hz()
        if name == f"{HORIZONTAL}ACQUISITIONDURATION":
            return 10 * self[f"{HORIZONTAL}HORSCALE"]
        try:
            return self[name]
        except CommandError:
            return "Object doesn't support this property or method"

    @command("TRSE")
    def select_trigger(self, kind: str, label: str, source: str, *holdoff: str) -> None:
        self._source = choice("", "C1", "C2", "C3", "C4", "EX").parse(source)

    @command("TRSE?")
    def selected_trigger(self) -> str:
        return f"EDGE,SR,{self._source},HT,OFF"

    def _rate_hz(self) -> float:
        """The rate gives way when memory runs out."""
        fixed = self[f"{HORIZONTAL}MAXIMIZE"] == "FixedSampleRate"
        most_hz = (LONGEST if fixed else 100_000) / (10 * self[f"{HORIZONTAL}HORSCALE"]) * (1 + 1e-9)
        wanted_hz = self[f"{HORIZONTAL}SAMPLERATE"] if fixed else RATES_HZ[-1]
        return max((rate for rate in RATES_HZ if rate <= min(most_hz, wanted_hz)), default=RATES_HZ[0])

    def acquisition(self) -> Acquisition:
        channels, duration_s = self.shown("C#:TRA"), 10 * self[f"{HORIZONTAL}HORSCALE"]
        interpolated = any(self[f"APP.ACQUISITION.C{n}.INTERPOLATETYPE"] == "Sinxx" for n in channels)
        rate_hz = self._rate_hz() * (10 if interpolated else 1)
        first_s = (round((-duration_s / 2 - self["TRDL"]) * rate_hz) - 1) / rate_hz
        samples, external = round(duration_s * rate_hz) + EXTRA_POINTS, self["RCLK"] == "EXTernal"
        return Acquisition(channels, rate_hz, samples, first_s, self.trigger_input(self._source), external)

    def vertical(self, channel: int) -> tuple[float, float]:
        return 8 * self[f"C{channel}:VDIV"], -self[f"C{channel}:OFST"]

    @command("TRMD")
    def set_mode(self, mode: str) -> None:
        self.armed = self._ready = False
        if choice("", "STOP", "SINGLE").parse(mode) == "SINGLE":
            self.arm()
            self._ready = True

    @command("FRTR")
    def force(self) -> None:
        self.forced = self.armed

    @command("INR?")
    def state_changes(self) -> int:
        self.advance()
        status = NEW_RECORD * self.done | READY * self._ready
        self.done = self._ready = False
        return status

    @command("WFSU")
    def set_window(self, *words: str) -> None:
        for key, value in zip(words[::2], words[1::2], strict=False):
            self._window[choice("", *self._window).parse(key)] = int(number(value))

    @command("C#:WF?")
    def waveform(self, channel: int, part: str = "ALL") -> bytes:
        stored, part = self.stored(channel), choice("", "ALL", "DESC", "DAT1").parse(part)
        first, count = self._window["FP"], self._window["NP"]
        width = 1 if "BYTE" in self["CFMT"] else 2
        codes = stored.codes(first, first + count if count else None, width, self["CORD"] == "LO")
        if part == "DAT1":
            return self.block(codes, b"DAT1,")
        body = self._descriptor(stored, len(codes), width) + (codes.tobytes() if part == "ALL" else b"")
        return f"{part},".encode() + HEADERS["padded"](len(body)) + body

    def _descriptor(self, stored: Stored, count: int, width: int) -> bytes:
        little, top = self["CORD"] == "LO", GRID_WORDS / 256 ** (2 - width)
        block = bytearray(346)
        fields: list[tuple[int, str, tuple[Any, ...]]] = [
            (0, "16s16shhi", (b"WAVEDESC", b"LECROY_2_3", width - 1, little, len(block))),
            (60, "i", (count * width,)),
            (76, "16s", (b"LECROYWR8254M",)),
            (116, "8i", (count, count, 0, count - 1, self._window["FP"], 1, 0, 1)),
            (156, "4fh", (stored.volts_per_code(width), -stored.centre_v, top, -top, self.bits)),
            (176, "fd", (1 / stored.sample_rate_hz, stored.first_sample_s)),
            (196, "48s48s", (b"V", b"S")),
            (296, "d4Bh", (0.0, 0, 0, 1, 1, 2025)),
        ]
        for offset, layout, values in fields:
            struct.pack_into(("<" if little else ">") + layout, block, offset, *values)
        return bytes(block)
