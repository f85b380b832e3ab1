"""Finding the driver for an instrument."""

import functools
import re
import sys
import threading
from importlib.metadata import EntryPoint, entry_points
from typing import Any, TypeVar

from fbglab_drivers.errors import Refused
from fbglab_drivers.generators import GENERATORS
from fbglab_drivers.generators.base import Generator
from fbglab_drivers.instrument import Identity, Instrument
from fbglab_drivers.link import Link, Transcript
from fbglab_drivers.scopes import SCOPES
from fbglab_drivers.scopes.base import Scope

Driver = TypeVar("Driver", bound=Instrument)
SCOPE_GROUP = "fbglab.scopes"
GENERATOR_GROUP = "fbglab.generators"


def scope_drivers() -> list[str]:
    """Names that `open_scope` takes as `driver`, plug-ins included."""
    return sorted({*SCOPES, *_plug_ins(SCOPE_GROUP)})


def generator_drivers() -> list[str]:
    """Names that `open_generator` takes as `driver`, plug-ins included."""
    return sorted({*GENERATORS, *_plug_ins(GENERATOR_GROUP)})


def open_scope(
    resource: str,
    driver: str | None = None,
    *,
    backend: str = "auto",
    transcript: Transcript | None = None,
    cancel: threading.Event | None = None,
    timeout_s: float = 10.0,
) -> Scope:
    """Connect to an oscilloscope, changing none of its settings.

    Parameters
    ----------
    resource
        VISA address.
    driver
        One of `scope_drivers()`; None chooses from *IDN?.
    backend
        "auto" (a vendor's VISA where installed, else pyvisa-py), "vendor", "py" or a library's path.
    transcript
        Called with a line for each message.
    cancel
        While it is set, calls raise `OperationCancelled`; one under way does so within about 0.2 s.
    timeout_s
        The longest wait for a reply. The wait for a trigger is separate.
    """
    link = Link(resource, backend, transcript, cancel, timeout_s)
    return _open(link, driver, SCOPES, SCOPE_GROUP, "oscilloscope")


def open_generator(
    resource: str,
    driver: str | None = None,
    *,
    backend: str = "auto",
    transcript: Transcript | None = None,
    cancel: threading.Event | None = None,
    timeout_s: float = 10.0,
) -> Generator:
    """Connect to a waveform generator, changing none of its settings. Parameters are as for `open_scope`."""
    link = Link(resource, backend, transcript, cancel, timeout_s)
    return _open(link, driver, GENERATORS, GENERATOR_GROUP, "generator")


def _plug_ins(group: str) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in _installed(tuple(sys.path)).select(group=group)}


@functools.lru_cache(1)
def _installed(path: tuple[str, ...]) -> Any:
    """Reading every package's metadata is slow, so it is done once for each module search path."""
    return entry_points()


def _open(link: Link, name: str | None, built_in: dict[str, type[Driver]], group: str, kind: str) -> Driver:
    plug_ins = _plug_ins(group)
    names = [*plug_ins, *(known for known in built_in if known not in plug_ins)]
    if name is not None and name not in names:
        raise Refused(f"There is no {kind} driver {name!r}. Choose one of {', '.join(names)}.")
    try:
        identity = Identity.parse(link.query("*IDN?"))
        broken = ""
        for candidate in names if name is None else [name]:
            try:
                driver = _load(plug_ins[candidate]) if candidate in plug_ins else built_in[candidate]
            except Refused as error:
                if name is not None:
                    raise
                broken += f" {error}"  # A broken plug-in must not bar the other instruments.
                continue
            if name is not None or re.search(driver.recognises, str(identity), re.IGNORECASE):
                return driver(link, identity)
        raise Refused(
            f"{link.resource} is {str(identity)[:100]!r}, which no {kind} driver recognises. Check that the "
            f"addresses are not swapped, or name the driver of its dialect: {', '.join(names)}.{broken}"
        )
    except BaseException:
        link.close()
        raise


def _load(entry: EntryPoint) -> Any:
    try:
        driver = entry.load()
        if not issubclass(driver, Scope if entry.group == SCOPE_GROUP else Generator):
            raise TypeError(f"{entry.value} has the wrong base class")
    except Exception as error:
        raise Refused(
            f"The driver {entry.name!r} cannot be loaded ({error}). Mend or uninstall it."
        ) from error
    return driver
