"""`fbglab acquire`"""

from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

from fbglab.bench.acquisition import run
from fbglab.bench.status import Event, Status
from fbglab.cli.options import output_option, report, with_settings
from fbglab.errors import FbglabError
from fbglab.result import Result
from fbglab.settings import Settings
from fbglab.settings.bench import LIVE_TABLES

_SUMMARISED_CAPTURES = 1000


class _Tally:
    """What the closing summary needs, in bounded memory however long the run."""

    def __init__(self) -> None:
        self.captures = self.gaps = 0
        self.status: Status | None = None
        self._newest: deque[Result] = deque(maxlen=_SUMMARISED_CAPTURES)
        self._warnings: dict[str, None] = {}

    def add(self, result: Result) -> None:
        rowless: dict[str, Any] = {name: getattr(result, name)[:0].copy() for name in Result.growing("row")}
        self._newest.append(replace(result, **rowless, warnings=()))
        self._warnings |= dict.fromkeys(result.warnings)
        self.captures += 1

    def tell(self, event: Event) -> None:
        self.gaps += event.kind == "gap"
        tqdm.write(
            f"{'Warning' if event.kind == 'fault' else 'Note'}: {event.text}", click.get_text_stream("stderr")
        )

    def report(self) -> None:
        if self.captures > len(self._newest):
            click.echo(f"Figures of the last {len(self._newest)} captures:")
        report(replace(Result.join(list(self._newest)), warnings=tuple(self._warnings)))
        if self.status:
            kind = "simulated, " if self.status.simulated else ""
            click.echo(
                f"Bench      {kind}{self.status.captures_per_s:.3g} captures a second, duty cycle "
                f"{100 * self.status.duty_cycle:.2g}%, {self.gaps} interruption{'s' * (self.gaps != 1)}"
            )


@click.command()
@output_option("RUN.h5", "New file for the recording.")
@with_settings(*LIVE_TABLES)
def command(output: Path, settings: Settings) -> None:
    """Record from the bench, real or simulated. Ctrl-C stops it and keeps what has been taken."""
    tally = _Tally()
    try:
        with tqdm(total=settings.captures or None, unit=" captures", disable=None, leave=False) as bar:

            def watch(status: Status) -> None:
                bar.update(status.captures - bar.n)
                if status.captures_per_s:
                    tally.status = status

            run(settings, output, tally.add, watch, tally.tell)
    except KeyboardInterrupt:
        if not tally.captures:
            raise
        stopped_early = settings.captures > 0
    except FbglabError as error:
        if tally.captures and output.exists():
            raise type(error)(f"{error}\n{output} holds the captures from before this fault.") from error
        raise
    else:
        stopped_early = False
    tally.report()
    click.echo(f"Wrote {tally.captures} capture{'s' * (tally.captures != 1)} to {output}.")
    if stopped_early:
        raise KeyboardInterrupt
