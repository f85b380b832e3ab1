"""The first look at a bench: its shift and its clock, and then its light and its echoes."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbglab.capture import Capture
from fbglab.dsp import clock, diagnosis, search
from fbglab.dsp.fit import Fit, Windows
from fbglab.dsp.frontend import shift as shifts
from fbglab.dsp.noise import NoiseMeter
from fbglab.dsp.rails import clipped_share
from fbglab.dsp.search import Found
from fbglab.dsp.shape import PROFILE_STEPS, Shape
from fbglab.dsp.spectra import Timeline, Viewer
from fbglab.dsp.sync.bounces import Bounces
from fbglab.dsp.sync.floor import chance_excess, points
from fbglab.dsp.sync.refine import Step, refined
from fbglab.errors import SignalError
from fbglab.settings.processing import MAX_GRATINGS
from fbglab_calibration.receiver import Receiver

_SEARCH_WINDOWS = 96
_PAIRS = 32
_LEADING_MARGIN = 1.25  # over the limit, for the clearest echo; plain fibre hardly ever has such a peak
_STEADY = 0.8  # of a turn that all echoes share, from which it is a shift and no vibration
_NOTICED_TURNS, _REFUSED_TURNS = 0.01, 0.3  # per period; the second is near what unwrapping can follow
_SHOWN_CONTRAST = 8.0  # of a delay profile, which noise does not reach
_CLOCK_CONTRAST = 30.0  # below it the clock is followed better on averaged windows
_WINDOWS_PER_CYCLE = 4  # of the bandwidth, so that averaging loses under 1 dB at its edge
_LEAST_AVERAGED_WINDOWS = 16
_AVERAGED_SAMPLES = 1 << 23  # bounds the time that a search for weak echoes takes


@dataclass(frozen=True, eq=False)
class Discovery:
    """What a capture shows.

    `step` has the standard errors of the fit, and `lasting` the part of the residual's profile that repeats,
    in V². A window must average `periods` to show the strongest echo well; those of `viewer` average none.
    """

    viewer: Viewer
    timeline: Timeline
    periods: int
    found: Found
    step: Step
    lasting: NDArray[np.float64]
    warnings: tuple[str, ...]


class Repetition(NamedTuple):
    """The echoes' phase steps from one window to the next, (pairs, K), and the residual's lasting profile."""

    steps: NDArray[np.float64]
    lasting: NDArray[np.float64]


def view(
    capture: Capture, shape: Shape, origin: float, shift: float = 0.0, periods: int = 1
) -> tuple[Viewer, Timeline]:
    """A viewer of the capture, and its timeline if the clocks agree. `shift` is in cycles per sample."""
    period = shape.oversampling * shape.probe.length
    if capture.samples < math.floor(period):
        raise SignalError(
            f"The capture is shorter than one block: {capture.samples} samples, where one period of the "
            f"probe takes {math.ceil(period)}. Record longer, or check --symbol-rate, --length and "
            "--sample-rate."
        )
    periods = max(1, min(periods, int(capture.samples / period) - 1))
    return Viewer(capture, period, shape.half, shift, periods), Timeline(
        origin - 0.5 * shape.symbol_spaced, period
    )


def window_count(timeline: Timeline, most: int) -> int:
    """How many windows to look at: `most`, or fewer if the period is long."""
    return int(np.clip(most * 4096 // timeline.period, min(8, most // 12), most))


def repetition(
    fit: Fit, viewer: Viewer, timeline: Timeline, starts: NDArray[np.int64], bounces: Bounces | None = None
) -> Repetition:
    """Compare some of the fit's windows, which begin at `starts`, with those that follow them."""
    stride = round(timeline.period * viewer.periods)
    starts = starts[starts + 2 * stride + viewer.width <= viewer.capture.samples]
    if not len(starts):
        return Repetition(np.zeros((1, len(fit.delays))), np.zeros(PROFILE_STEPS * fit.shape.probe.length))
    starts = starts[:: math.ceil(len(starts) / _PAIRS)]

    def later(windows: int) -> Fit:
        moved = replace(
            fit, windows=Windows.of(viewer, starts + windows * stride, timeline, fit.shape), bounces=None
        )
        return replace(moved, bounces=bounces.spectra(moved)) if bounces else moved

    # Windows that are two apart share no sample, and so no noise.
    first, second, third = later(0), later(1), later(2)
    steps = np.angle(np.sum(second.amplitudes * first.amplitudes.conj(), axis=0)).astype(np.float64)
    lasting = np.sum((third.leftover * first.leftover.conj()).real, axis=0).mean(axis=0, dtype=np.float64)
    return Repetition(steps, lasting)


def discover(
    capture: Capture,
    shape: Shape,
    symbol_rate_hz: float,
    origin: float,
    receivers: tuple[Receiver, ...] | None,
    shift_hz: float | Literal["auto"] | None,
    bandwidth_hz: float | None,
) -> Discovery:
    """Find the echoes of a capture, or refuse it with the likely cause. The arguments are `synchronise`'s."""
    pairs = math.ceil(len(capture.channels) / 2)
    if not receivers or len(receivers) != pairs or len(capture.channels) == 1:
        receivers = (Receiver(),) * pairs
    explorer = _Explorer(capture, shape, symbol_rate_hz, origin, receivers)
    if shift_hz is not None:
        explorer.find_shift(shift_hz)
    explorer.follow_clock()
    most_periods = explorer.most_periods(bandwidth_hz)
    if most_periods > 1 and explorer.contrast < _CLOCK_CONTRAST:
        explorer.follow_clock(most_periods)
    explorer.check_shift(shift_hz is not None)
    return explorer.find_echoes(shift_hz is not None, most_periods)


class _Explorer:
    """The steps of a discovery, and what each leaves for the later ones. Shifts are in turns per period."""

    def __init__(
        self,
        capture: Capture,
        shape: Shape,
        symbol_rate_hz: float,
        origin: float,
        receivers: tuple[Receiver, ...],
    ) -> None:
        self._capture, self._shape, self._symbol_rate_hz = capture, shape, symbol_rate_hz
        self._origin, self._receivers = origin, receivers
        self._nominal = self._timeline = view(capture, shape, origin)[1]
        self._hz_per_turn = symbol_rate_hz / shape.probe.length
        self._turns, self._periods, self.contrast = 0.0, 1, 0.0
        self._warnings: list[str] = []

    def _viewer(self, periods: int = 1) -> Viewer:
        return view(self._capture, self._shape, self._origin, self._turns / self._nominal.period, periods)[0]

    def find_shift(self, shift_hz: float | Literal["auto"]) -> None:
        capture, rate_hz = self._capture, self._symbol_rate_hz
        if shift_hz != "auto":
            shifts.require_room(self._shape, capture, shift_hz, rate_hz)
        shift = shifts.find_shift(capture, self._shape, self._nominal, rate_hz, shift_hz)
        if shift.contrast > _SHOWN_CONTRAST:
            shifts.require_room(self._shape, capture, shift.turns * self._hz_per_turn, rate_hz)
        # Exactly 0 would stand for no shift at all.
        self._turns = shift.turns or 1e-12
        self._shape = shifts.within_band(self._shape, capture, shift.turns / self._shape.probe.length)
        if shift.ambiguous:
            self._warnings.append(
                f"With this probe a shift of {self._hz_per_turn:g} Hz more or less looks like another "
                "delay, so the distances hold only if the shift is the one found. Give --shift as a number."
            )

    def follow_clock(self, periods: int = 1) -> None:
        viewer = self._viewer(periods)
        guess, pattern = clock.first_look(viewer, self._shape, self._nominal)
        contrast = clock.profile_contrast(pattern)
        if periods > 1 and contrast < self.contrast:
            return  # The echoes move too fast to be averaged.
        timeline = clock.follow(viewer, self._shape, guess, pattern, anywhere=False) or self._nominal
        # Delays are those at the first sample, whatever the profile did afterwards.
        self._timeline = replace(timeline, origin=self._nominal.origin - float(timeline.wander[0]))
        self._periods, self.contrast = periods, contrast

    def most_periods(self, bandwidth_hz: float | None) -> int:
        """How many periods a window may average without losing the user's band."""
        if not bandwidth_hz:
            return 1
        available = min(self._capture.samples, _AVERAGED_SAMPLES) / self._nominal.period
        in_band = self._hz_per_turn / (_WINDOWS_PER_CYCLE * bandwidth_hz)
        return max(1, math.floor(min(in_band, available / _LEAST_AVERAGED_WINDOWS)))

    def check_shift(self, stated: bool) -> None:
        """Take out what turn all echoes share. Refuse a large one, unless the user has `stated` a shift."""
        viewer = self._viewer()
        turn, steadiness = shifts.turn_per_period(viewer, self._shape, self._timeline, viewer.spread(_PAIRS))
        if steadiness > _STEADY and abs(turn) > _NOTICED_TURNS:
            self._turns += turn
        if stated or self.contrast < _SHOWN_CONTRAST:
            return
        if abs(self._turns) > _REFUSED_TURNS or shifts.whole_turns(
            self._viewer(), self._shape, self._timeline
        ):
            raise self._refusal(self._empty(self._viewer()), stated)

    def _empty(self, viewer: Viewer) -> Fit:
        windows = Windows.of(viewer, self._starts(viewer), self._timeline, self._shape)
        return Fit(windows, self._shape, self._symbol_rate_hz, self._receivers, np.empty(0))

    def _starts(self, viewer: Viewer) -> NDArray[np.int64]:
        affordable = max(_AVERAGED_SAMPLES // viewer.width, _LEAST_AVERAGED_WINDOWS)
        return viewer.spread(min(window_count(self._timeline, _SEARCH_WINDOWS), affordable))

    def _refusal(self, fit: Fit, stated: bool) -> SignalError:
        """The fault of a capture that the probe does not explain."""
        if not stated and not diagnosis.better_probe(fit):
            shift = shifts.find_shift(self._capture, self._shape, self._nominal, self._symbol_rate_hz, "auto")
            clearer = shift.contrast > max(_SHOWN_CONTRAST, self.contrast * (not self._turns) * 0.8)
            if clearer and abs(shift.turns) > _NOTICED_TURNS:
                return diagnosis.unexpected_shift(shift.turns * self._hz_per_turn)
        return diagnosis.no_grating(self._capture, fit)

    def find_echoes(self, stated: bool, most_periods: int) -> Discovery:
        clipped, viewer = clipped_share(self._capture), self._viewer()
        empty = self._empty(viewer)
        found = self._credible(search.search(empty, clipped), viewer, 0, clipped)
        floor = found.floor
        if most_periods > 1 and np.any(floor.noise_limit > 0.5 * floor.limit):
            averaging = self._viewer(most_periods)
            wider = replace(found.fit, windows=self._empty(averaging).windows, bounces=None)
            deeper = self._credible(search.search(wider, clipped), averaging, len(wider.delays), clipped)
            if len(deeper.fit.delays) > len(wider.delays) or self._periods > 1:
                found, viewer = deeper, averaging
        fit = found.fit
        if not len(fit.delays):
            raise self._refusal(empty, stated)
        diagnosis.require_both_axes(self._capture, fit)
        margins = fit.powers / found.floor.clear[points(fit.delays, fit.shape)]
        if margins.max() < _LEADING_MARGIN or diagnosis.better_probe(fit):
            raise self._refusal(fit, stated)
        if len(fit.delays) > MAX_GRATINGS:
            raise search.too_many()
        step = refined(fit)
        found = search.settled(step.fit, clipped)
        lasting = repetition(found.fit, viewer, self._timeline, self._starts(viewer), found.bounces).lasting
        if not stated:
            self._turns = 0.0  # It served the search, but the phases keep their ramp.
        return Discovery(
            self._viewer(), self._timeline, self._periods, found, step, lasting, tuple(self._warnings)
        )

    def _credible(self, found: Found, viewer: Viewer, known: int, clipped: float) -> Found:
        """Without the echoes that the others' phase noise and vibration would leave at their delays."""
        fit = found.fit
        doubtful = np.flatnonzero(fit.powers < 0.5 * fit.powers.max(initial=0))
        doubtful = doubtful[doubtful >= known]
        if not len(doubtful):
            return found
        single = self._viewer()
        plain = replace(fit, windows=self._empty(single).windows, bounces=None) if viewer.periods > 1 else fit
        steps = repetition(plain, single, self._timeline, self._starts(single)).steps
        meter = NoiseMeter(plain, single.ramp, steps)
        noise = meter.measure(plain.spectra if plain.bounces is None else plain.spectra - plain.bounces)
        # Receiver noise has been judged already.
        background = meter.background(replace(noise, n0_v2=0.0), doubtful) / viewer.periods
        margin = max(4.0, 2 * chance_excess(len(fit.windows), fit.shape.probe.length))
        ghosts = doubtful[fit.powers[doubtful] < margin * background]
        if not len(ghosts):
            return found
        return search.settled(replace(fit, delays=np.delete(fit.delays, ghosts)), clipped)
