"""Synchronisation: everything that the estimators need to know, from the capture alone."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fbglab.capture import Capture
from fbglab.dsp import clock, diagnosis, search
from fbglab.dsp.fit import Fit
from fbglab.dsp.naming import name_gratings
from fbglab.dsp.noise import NoiseMeter
from fbglab.dsp.rails import clipped_at_start
from fbglab.dsp.shape import Shape
from fbglab.dsp.spectra import Timeline, Viewer
from fbglab.errors import SignalError
from fbglab.probes import Probe
from fbglab.settings.processing import MAX_GRATINGS
from fbglab_calibration.laser import Noise
from fbglab_calibration.receiver import Receiver

_TAIL_SYMBOLS = 4.0
_MOVED_SYMBOLS = 1.5  # more than a trigger jitters


@dataclass(frozen=True, eq=False)
class Lock:
    """The state of the bench in one capture.

    `delays` (symbols), `powers` (V²) and `step_variances` (rad² per period, from vibration) cover every
    echo, nearest first. `reported` indexes those that the user wants; the rest must still be nulled.
    """

    shape: Shape
    timeline: Timeline
    receivers: tuple[Receiver, ...]
    receiver_errors: tuple[Receiver, ...]
    delays: NDArray[np.float64]
    reported: NDArray[np.intp]
    powers: NDArray[np.float64]
    step_variances: NDArray[np.float64]
    noise: Noise
    meter: NoiseMeter
    profile: NDArray[np.float32]
    first_profile: NDArray[np.float32]
    warnings: tuple[str, ...]

    @property
    def clock_ppm(self) -> float:
        """How much faster the generator's clock runs than the oscilloscope's."""
        return (self.shape.oversampling * self.shape.probe.length / self.timeline.period - 1) * 1e6


def _view(capture: Capture, shape: Shape, origin: float) -> tuple[Viewer, Timeline]:
    period = shape.oversampling * shape.probe.length
    if capture.samples < math.floor(period):
        raise SignalError(
            f"The capture is shorter than one block: {capture.samples} samples, where one period of the "
            f"probe takes {math.ceil(period)}. Record longer, or check --symbol-rate, --length and "
            "--sample-rate."
        )
    return Viewer(capture, period, shape.half), Timeline(origin - 0.5 * shape.symbol_spaced, period)


def _windows(timeline: Timeline, most: int) -> int:
    return int(np.clip(most * 4096 // timeline.period, most // 32, most))


def synchronise(
    capture: Capture,
    probe: Probe,
    symbol_rate_hz: float,
    oversampling: float,
    origin: float,
    delays: tuple[float, ...] | None = None,
    receivers: tuple[Receiver, ...] | None = None,
    calibrated: bool = False,
) -> Lock:
    """Find the clock, the gratings, the receivers' errors and the noise.

    `origin` is the sample position at which a period starts at zero fibre length. `delays` are the user's
    nominal ones or, if `calibrated`, a calibration's, and `receivers` the constants to start from.
    """
    shape = Shape(probe, oversampling)
    viewer, nominal = _view(capture, shape, origin)
    guess, pattern = clock.first_look(viewer, shape, nominal)
    timeline = clock.follow(viewer, shape, guess, pattern, anywhere=False) or nominal
    # Delays are those at the first sample, whatever the profile did afterwards.
    timeline = replace(timeline, origin=nominal.origin - float(timeline.wander[0]))
    starts = viewer.spread(_windows(timeline, 256))
    if not receivers or 2 * len(receivers) != len(capture.channels):
        receivers = (Receiver(),) * (len(capture.channels) // 2)
    empty = Fit(viewer.spectra(starts, timeline), shape, symbol_rate_hz, receivers, np.empty(0))
    fit = search.search(empty, clipped_at_start(capture))
    if not len(fit.delays):
        raise diagnosis.no_grating(capture, empty)
    fit = fit.refined(1)
    diagnosis.require_both_axes(capture, fit)
    steps, unexplained = _repetition(fit, viewer, timeline, starts)
    if unexplained > 0.3 or diagnosis.better_probe(fit):
        raise diagnosis.no_grating(capture, fit)

    real = _above_background(fit, viewer.ramp, steps)
    if not real.any():
        raise diagnosis.no_grating(capture, empty)
    if real.sum() > MAX_GRATINGS:
        raise search.too_many()
    fit = _tidied(_with_tails(replace(fit, delays=fit.delays[real]).refined(2)), timeline)
    named = name_gratings(fit.delays, fit.powers, probe.length, delays, capture.triggered, calibrated)
    if named.shift:
        timeline = replace(timeline, origin=timeline.origin + named.shift * timeline.period / probe.length)
        fit = replace(fit, raw=viewer.spectra(starts, timeline))
    fit = replace(fit, delays=named.delays)
    steps, _ = _repetition(fit, viewer, timeline, starts)
    meter = NoiseMeter(fit, viewer.ramp, steps)
    profile = fit.shape.profiles(fit.spectra).mean(axis=0)
    return Lock(
        shape=fit.shape,
        timeline=timeline,
        receivers=fit.receivers,
        receiver_errors=tuple(errors for _, errors in fit.receiver_step()),
        delays=fit.delays,
        reported=named.reported,
        powers=fit.powers,
        step_variances=np.mean(steps**2, axis=0),
        noise=meter.measure(fit.spectra),
        meter=meter,
        profile=profile,
        first_profile=profile,
        warnings=(*named.warnings, *_misfit(fit, unexplained)),
    )


def resynchronise(lock: Lock, capture: Capture, symbol_rate_hz: float, origin: float) -> Lock:
    """The lock of an earlier capture, with timing, offsets and receiver noise measured on this one."""
    viewer, nominal = _view(capture, lock.shape, origin)
    guess = replace(nominal, period=lock.timeline.period)
    timeline = clock.follow(
        viewer, lock.shape, guess, lock.profile, not capture.triggered, lock.first_profile
    )
    if timeline is None:
        raise _gone()
    spectra = viewer.spectra(viewer.spread(_windows(timeline, 32)), timeline)
    fit = Fit(spectra, lock.shape, symbol_rate_hz, lock.receivers, lock.delays).without_offsets()
    left = lock.shape.profiles(fit.residual).mean(axis=0)
    if fit.powers.max() < 1.5 * search.chance_excess(spectra.shape[1], len(lock.delays)) * np.median(left):
        raise _gone()
    warnings = []
    moved = (timeline.position(np.zeros(1))[0] - nominal.origin) / lock.shape.oversampling
    if capture.triggered and abs(moved) > _MOVED_SYMBOLS:
        warnings.append(
            "The echoes have all moved against the trigger since the first capture. They were followed by "
            "their spacing, and keep their first distances. Check the trigger, and that no cable was changed."
        )
    if left.max() > 0.5 * fit.powers.max():
        warnings.append(
            "A strong echo has appeared that the first capture did not have, and it is not measured. "
            "Start again to find the gratings anew."
        )
    return replace(
        lock,
        timeline=timeline,
        receivers=fit.receivers,
        noise=replace(lock.noise, n0_v2=lock.meter.measure(fit.spectra, lock.noise.step_variance).n0_v2),
        profile=lock.shape.profiles(fit.spectra).mean(axis=0),
        warnings=(*lock.warnings, *warnings),
    )


def _gone() -> SignalError:
    return SignalError(
        "No grating found in this capture, though earlier ones had echoes. Check that the laser and the "
        "generator are still on and the fibre is connected."
    )


def _repetition(
    fit: Fit, viewer: Viewer, timeline: Timeline, starts: NDArray[np.int64]
) -> tuple[NDArray[np.float64], float]:
    """Phase steps over one period, (pairs, K), and the ratio of unexplained to explained repeating power."""
    stride = round(timeline.period)
    chosen = np.flatnonzero(starts + 2 * stride + viewer.width <= viewer.capture.samples)
    if not len(chosen):
        return np.zeros((1, len(fit.delays))), 0.0
    chosen = chosen[:: math.ceil(len(chosen) / 32)]
    after, clear = (replace(fit, raw=viewer.spectra(starts[chosen] + n * stride, timeline)) for n in (1, 2))
    steps = np.angle(np.sum(after.amplitudes * fit.amplitudes[:, chosen].conj(), axis=0)).astype(np.float64)

    def product(first: NDArray[np.complex64], second: NDArray[np.complex64]) -> float:
        return float(np.abs(np.sum(first * second.conj() * fit.shape.weight, axis=(0, 2))).mean())

    # A spurious tone repeats too, but does not mean that the probe is wrong.
    residual, model = fit.residual[:, chosen] * ~_spurs(fit)[0], fit.model[:, chosen]
    repeating = product(residual, clear.residual)
    return steps, repeating / product(model, model) if repeating > 0.7 * product(residual, residual) else 0.0


def _spurs(fit: Fit) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
    """Which harmonics of the residual are narrow lines, and the power of each harmonic."""
    power = np.asarray(np.mean(np.abs(fit.residual) ** 2, axis=(0, 1), dtype=np.float64)) * fit.shape.weight
    typical = np.quantile(power[fit.shape.weight > 0.5], 0.9)
    return power > 20 * typical, power


def _above_background(fit: Fit, ramp: float, steps: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which echoes are more than the others' phase noise and vibration would leave at their delays."""
    meter = NoiseMeter(fit, ramp, steps)
    doubtful = np.flatnonzero(fit.powers < 0.5 * fit.powers.max())
    margin = max(4.0, 2 * search.chance_excess(fit.raw.shape[1], fit.shape.probe.length))
    real = np.ones(len(fit.delays), bool)
    if len(doubtful):
        real[doubtful] = fit.powers[doubtful] > margin * meter.background(
            meter.measure(fit.spectra), doubtful
        )
    return real


def _with_tails(fit: Fit) -> Fit:
    """With a slow receiver's response learnt further out, as far as the gratings' spacing allows."""
    length = fit.shape.probe.length
    apart = search.separation(fit.delays, fit.delays, length) + length * np.eye(len(fit.delays))
    reach = min(_TAIL_SYMBOLS, apart.min() - 1, length / 16)
    if fit.shape.ringing is None or reach < fit.shape.reach + 0.5:
        return fit
    longer = fit.reshaped(reach).refined(1)
    return longer if longer.misfit < 0.99 * fit.misfit else fit


def _tidied(fit: Fit, timeline: Timeline) -> Fit:
    """At one sample per symbol, with what is too small to tell from the symbol-spaced model removed."""
    if not fit.shape.symbol_spaced or timeline.period % 1:
        return fit
    receivers = [
        replace(r, skew_s=0.0) if abs(r.skew_s) * fit.symbol_rate_hz < 0.03 else r for r in fit.receivers
    ]
    tidy = replace(fit, delays=np.rint(fit.delays), receivers=tuple(receivers))
    options = [replace(tidy, shape=replace(fit.shape, ringing=None)), tidy, fit]
    misfits = [option.misfit for option in options]
    close = np.abs(fit.delays - tidy.delays).max() < 0.15
    return (
        next(o for o, misfit in zip(options, misfits, strict=True) if misfit <= 1.03 * misfits[-1])
        if close
        else fit
    )


def _misfit(fit: Fit, unexplained: float) -> list[str]:
    warnings = []
    profile = fit.shape.profiles(fit.residual).mean(axis=0, dtype=np.float64)
    if fit.shape.oversampling < 4 and search.alias_level(fit, profile) > 0.2:
        warnings.append(
            "The receiver passes more than the sample rate holds, so aliases can hide weak gratings and "
            "couple strong ones. Sample faster, or filter I and Q below half the sample rate."
        )
    elif unexplained > 0.03:
        warnings.append(
            f"The gratings leave {unexplained:.0%} of the repeating signal unexplained, so the phases may be "
            "biased. Check --pulse, the modulator's bias and drive, and for gratings under 2 symbols apart."
        )
    narrow, power = _spurs(fit)
    if power[narrow].sum() > power[~narrow].sum():
        frequency_hz = fit.shape.frequency[np.argmax(power)] * fit.symbol_rate_hz
        warnings.append(
            f"I and Q hold a tone near {abs(frequency_hz) / 1e6:.2g} MHz that is no echo and can pass for "
            "vibration. Look for pick-up in the cables and the receiver, with the probe off."
        )
    return warnings
