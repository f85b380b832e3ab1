"""Emulated Tektronix AWG70002 and AWG5200."""

import re
from pathlib import PureWindowsPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbglab_drivers.blocks import block_header
from fbglab_drivers.emulators.device import command
from fbglab_drivers.emulators.generator import GeneratorDevice, Playback, playback
from fbglab_drivers.emulators.syntax import CommandError, Setting, bounded, choice, number, switch

SHORTEST, LONGEST = 2400, 2_000_000_000


def _stem(path: str) -> str:
    return PureWindowsPath(path.strip('"')).stem


class AWG70000(GeneratorDevice):
    identity = "TEKTRONIX,AWG70002B,EMULATED,FV:7.1.0170.0"
    partial_keywords = True
    options = "225"
    bits = 10
    marker_bit = 6
    rates_hz = (1490.0, 25e9)
    amplitudes_vpp = (0.25, 0.5)
    ignored = ("MMEMory:CDIRectory", "MMEMory:DELete")

    def settings(self) -> list[Setting]:
        return [
            choice("INSTrument:MODE", "AWG", "FGEN"),
            choice("CLOCk:SOURce", "INTernal", "EFIXed", "EVARiable", "EXTernal"),
            bounded("CLOCk:SRATe", self.rates_hz[1], *self.rates_hz),
            bounded(
                "[SOURce#:]DAC:RESolution", self.bits, self.bits - (2 if self.bits == 10 else 4), self.bits
            ),
            bounded("[SOURce#:]VOLTage[:LEVel][:IMMediate][:AMPLitude]", 0.5, *self.amplitudes_vpp),
            bounded("[SOURce#:]MARKer#:VOLTage[:LEVel][:IMMediate]:HIGH", 1.0, -1.4, 1.4),
            bounded("[SOURce#:]MARKer#:VOLTage[:LEVel][:IMMediate]:LOW", 0.0, -1.4, 1.4),
            choice("[SOURce#:]RMODe", "CONTinuous", "TRIGgered"),
            switch("OUTPut:OFF", True),
            switch("OUTPut#[:STATe]"),
        ]

    def reset(self) -> None:
        super().reset()
        self.waveforms: dict[str, tuple[NDArray[np.float32], NDArray[np.uint8]]] = {}
        self.assigned: dict[int, str] = {}
        self.running = False
        self._starting = False
        self._files: dict[str, bytes] = {}

    def describe(self, error: CommandError, unit: str) -> str:
        return f'{error.code},"{error}; {unit}\r\n"'

    @command("AWGControl:CONFigure:CNUMber?")
    def channel_count(self) -> int:
        return self.channels

    @command("WLISt:WAVeform:LMINimum?")
    def shortest(self) -> int:
        return SHORTEST

    @command("WLISt:WAVeform:LMAXimum?")
    def longest(self) -> int:
        return LONGEST

    @command("WLISt:WAVeform:GRANularity?")
    def granularity(self) -> int:
        return 1

    @command("WLISt:LIST?")
    def names(self) -> str:
        return '"' + ",".join(name.strip('"') for name in self.waveforms) + '"'

    @command("WLISt:WAVeform:NEW")
    def define(self, name: str, size: str, kind: str = "REAL") -> None:
        if name in self.waveforms:
            raise CommandError(-221)
        samples = int(bounded("", 0, 1, LONGEST).parse(size))
        self.waveforms[name] = np.zeros(samples, "<f4"), np.zeros(samples, np.uint8)

    @command("WLISt:WAVeform:DELete")
    def delete(self, name: str) -> None:
        for doomed in list(self.waveforms) if name.upper() == "ALL" else [name]:
            self._span(doomed, 0)
            del self.waveforms[doomed]
            for channel in [n for n, used in self.assigned.items() if used == doomed]:
                del self.assigned[channel]
                self.running = self[f"OUTP{channel}"] = False

    def _span(self, name: str, part: int, start: str = "0", count: str | None = None) -> NDArray[Any]:
        if name not in self.waveforms:
            raise CommandError(-224)
        return self.waveforms[name][part][int(number(start)) :][: int(number(count)) if count else None]

    def _store(self, target: NDArray[Any], values: NDArray[Any]) -> None:
        if len(values) > len(target):
            raise CommandError(-223)
        target[: len(values)] = values

    @command("WLISt:WAVeform:DATA", block=True)
    def store_samples(self, name: str, first: Any, *rest: Any) -> None:
        *span, block = first, *rest
        self._store(self._span(name, 0, *span[:2]), np.nan_to_num(self.samples(block, "<f4")).clip(-1, 1))

    @command("WLISt:WAVeform:MARKer:DATA", block=True)
    def store_markers(self, name: str, first: Any, *rest: Any) -> None:
        *span, block = first, *rest
        self._store(self._span(name, 1, *span[:2]), self.samples(block, "u1"))

    @command("MMEMory:DATA", block=True)
    def store_file(self, path: str, block: bytes) -> None:
        self._files[_stem(path)] = self.samples(block, "u1").tobytes()

    @command("MMEMory:OPEN")
    def open_file(self, path: str) -> None:
        """A WFMX file is an XML header and then the samples; its markers are left out here."""
        file = self._files.get(_stem(path), b"")
        if not (found := re.search(rb'offset="(\d+)".*?<NumberSamples>(\d+)<', file, re.DOTALL)):
            raise CommandError(-224)
        values = self.samples(file[int(found[1]) :][: 4 * int(found[2])], "<f4").clip(-1, 1)
        self.waveforms[f'"{_stem(path)}"'] = values, np.zeros(len(values), np.uint8)

    @command("SYSTem:ERRor:CODE[:NEXT]?")
    def next_error_code(self) -> str:
        return self.next_error().partition(",")[0]

    @command("WLISt:WAVeform:DATA?")
    def read_samples(self, name: str, start: str = "0", count: str | None = None) -> bytes:
        values = self._span(name, 0, start, count)
        return block_header(values.nbytes) + values.tobytes()

    @command("[SOURce#:]CASSet:WAVeform", "[SOURce#:]WAVeform")
    def select(self, channel: int, name: str) -> None:
        if len(self._span(name, 0)) < SHORTEST:
            raise CommandError(-221)
        self.assigned[channel] = name

    @command("[SOURce#:]CASSet?", "[SOURce#:]WAVeform?")
    def selected(self, channel: int) -> str:
        return self.assigned.get(channel, '""')

    @command("AWGControl:RUN[:IMMediate]")
    def run(self) -> None:
        if not self.assigned:
            raise CommandError(-221)
        self._starting = not self.running

    @command("AWGControl:STOP[:IMMediate]")
    def stop(self) -> None:
        self.running = self._starting = False

    @command("AWGControl:RSTate?")
    def run_state(self) -> int:
        """Starting outlasts *OPC? and the first poll."""
        state = 2 * self.running
        if self._starting:
            self.running, self._starting, self._playing = True, False, []
        return state

    def offset_v(self, channel: int) -> float:
        """The direct output has none."""
        return 0.0

    def decode(self) -> Playback | None:
        if not self.running or self["OUTP:OFF"] or self["INST:MODE"] != "AWG":
            return None
        outputs: list[NDArray[Any] | None] = [None, None]
        for n in (1, 2):
            if n in self.assigned and self[f"OUTP{n}"] and self[f"SOUR{n}:RMOD"] == "CONTinuous":
                top = 2 ** (self[f"SOUR{n}:DAC:RES"] - 1) - 1
                levels = np.rint(self.waveforms[self.assigned[n]][0].astype(float) * top) / top
                outputs[n - 1] = levels * self[f"SOUR{n}:VOLT"] / 2 + self.offset_v(n)
        marked = outputs[0] is not None and self["SOUR1:DAC:RES"] < self.bits
        marker = self.waveforms[self.assigned[1]][1] >> self.marker_bit & 1 if marked else None
        return playback(outputs, self["CLOC:SRAT"], marker, self["CLOC:SOUR"] == "EFIXed")


class AWG5200(AWG70000):
    identity = "TEKTRONIX,AWG5208,EMULATED,FV:6.3.0080.0"
    channels = 8
    options = "25"
    bits = 16
    marker_bit = 7
    rates_hz = (298.0, 2.5e9)
    amplitudes_vpp = (0.025, 0.75)

    def settings(self) -> list[Setting]:
        return [
            *super().settings(),
            choice("OUTPut#:PATH", "DCHB", "DCHV", "ACDirect"),
            bounded("[SOURce#:]VOLTage[:LEVel][:IMMediate]:OFFSet", 0.1, -2.0, 2.0),
        ]

    def offset_v(self, channel: int) -> float:
        return float(self[f"SOUR{channel}:VOLT:OFFS"])
