"""Reading SCPI as instruments do: messages, headers in any legal spelling, and parameters."""

import functools
import io
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

QUOTED = r"\"[^\"]*\"|'[^']*'"
BLOCK = "\0"
"""Stands in a message's text for each of its binary blocks."""
NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?0?\d{1,2})?)\s*(MA|[GKMUNP]?)(HZ|VPP|V|S|SA/S)?"
PREFIXES = {"G": 1e9, "MA": 1e6, "K": 1e3, "M": 1e-3, "U": 1e-6, "N": 1e-9, "P": 1e-12, "": 1.0}
ERRORS = {
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -221: "Settings conflict",
    -222: "Data out of range",
    -223: "Too much data",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    786: "Specified arb waveform already exists",
}


class CommandError(Exception):
    """Raised by a handler to log an error, given by its SCPI number, and stay silent."""

    def __init__(self, code: int) -> None:
        super().__init__(ERRORS[code])
        self.code = code


def read_exactly(stream: io.BufferedIOBase, count: int) -> bytes:
    """Read `count` bytes, or raise EOFError."""
    data = stream.read(max(count, 0))
    if len(data) < count:
        raise EOFError
    return data


def read_message(line: bytes, stream: io.BufferedIOBase) -> tuple[str, list[bytes]]:
    """Complete the message that starts with `line`, reading blocks by their count."""
    text, blocks = b"", []
    pattern = re.compile(QUOTED.encode() + rb"|#([1-9])(?=\d)")
    while found := next((match for match in pattern.finditer(line) if match[1]), None):
        start = found.end() + int(found[1])
        if not line[found.end() : start].isdigit():
            break
        stop = start + int(line[found.end() : start])
        text += line[: found.start()] + BLOCK.encode()
        blocks.append(line[start:stop] + read_exactly(stream, stop - len(line)))
        line = line[stop:] or stream.readline()
    return (text + line).decode("latin-1").strip(), blocks


def split(text: str, separator: str) -> list[str]:
    """Split outside quotes."""
    return [part.strip() for part in re.findall(rf"(?:{QUOTED}|[^{separator}])+", text) if part.strip()]


@functools.cache
def spelling(pattern: str, partial: bool = False) -> re.Pattern[str]:
    """Match a header written as in manuals: capitals are the short form, [] is optional, # a number.

    `partial` also admits anything between the short and the long form, as Tektronix does.
    """

    def translate(token: re.Match[str]) -> str:
        if token[0].islower():
            return "(?:" + "(?:".join(token[0]) + ")?" * len(token[0]) if partial else f"(?:{token[0]})?"
        return {"[": "(?:", "]": ")?", "#": r"(\d*)"}.get(token[0], re.escape(token[0]))

    return re.compile(re.sub(r"[a-z]+|.", translate, pattern), re.IGNORECASE)


def number(text: str) -> float:
    """A number, with or without a unit such as GHz or mV."""
    found = re.fullmatch(NUMBER, text.upper()) if isinstance(text, str) else None
    if not found:
        raise CommandError(-104)
    return float(found[1]) * (1e6 if found.group(2, 3) == ("M", "HZ") else PREFIXES[found[2]])


@dataclass(frozen=True)
class Setting:
    """A value that a header sets and its query returns. `default` is the state at power-on."""

    header: str
    default: Any
    parse: Callable[[str], Any]


def switch(header: str, default: bool = False) -> Setting:
    """An on/off setting."""

    def parse(text: str) -> bool:
        return text.upper() == "ON" if text.upper() in ("ON", "OFF") else bool(number(text))

    return Setting(header, default, parse)


def choice(header: str, *words: str) -> Setting:
    """One of some keywords, kept as written here; the first is the default."""

    def parse(text: str) -> str:
        for word in words:
            if spelling(word, True).fullmatch(text.replace(" ", "")):
                return word
        raise CommandError(-224)

    return Setting(header, words[0], parse)


def bounded(header: str, default: float, low: float = -math.inf, high: float = math.inf) -> Setting:
    """A number that is refused outside its limits."""

    def parse(text: str) -> float:
        if not low <= number(text) <= high:
            raise CommandError(-222)
        return type(default)(number(text))

    return Setting(header, default, parse)


def coerced(header: str, default: float, low: float, high: float) -> Setting:
    """A number that is silently moved inside its limits, and rounded to 4 digits unless it is a count."""

    def parse(text: str) -> float:
        value = min(max(number(text), low), high)
        return round(value) if isinstance(default, int) else float(f"{value:.4g}")

    return Setting(header, default, parse)


def stepped(header: str, default: float, steps: list[float]) -> Setting:
    """A number that is silently moved up to the next of some ascending steps."""
    return Setting(
        header, default, lambda text: next((s for s in steps if s >= number(text) * (1 - 1e-9)), steps[-1])
    )
