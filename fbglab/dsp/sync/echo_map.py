"""What a search has set aside and why, how much of it falls on the gratings, and what is in doubt."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fbglab.core.echoes import EchoKind, IgnoredEcho
from fbglab.dsp.fit import Fit
from fbglab.dsp.search import Found, peaks
from fbglab.dsp.shape import PROFILE_STEPS
from fbglab.dsp.sync.copies import CABLE_SYMBOLS, DECISIVE, MOST_RATIO, is_real
from fbglab.dsp.sync.delays import RESOLUTION_SYMBOLS, separation, wrapped
from fbglab.dsp.sync.floor import DYNAMIC_RANGE_DB, SPECKLE_MARGIN, points
from fbglab.probe.light import NONLINEAR

_MOST_LISTED = 24  # of each kind
_NEARLY = 0.7  # share of the limit from which a rejected peak of the speckle is in doubt
_GRATING_LIKE_DB = 25.0  # a rejected peak this close to the typical grating might be one
_GHOST_LIKE_DB = 27.0  # an echo this far below the typical one might be a ghost
_BIASED_DB = -20.0  # crosstalk that bends a phase by 0.1 rad
_BOUNCE_DB = -30.0
_LEAST_BOUNCE_SITES = 3
_FOLLOWER_SYMBOLS = 4 * CABLE_SYMBOLS
_SHOULDER_SHARE = 0.01  # of an echo's power, left right beside it
_NEIGHBOURHOOD_SYMBOLS = 16
_LASTING_SHARE = 0.15  # of the residual; a smaller part that repeats is chance
_CLOSEST_NULL_SYMBOLS = 0.4  # nulling a closer bounce would cost a grating over 4 dB of noise
_NULLED_DB = -45.0
_REASONS: dict[EchoKind, str] = {
    "too weak": f"It lies more than {DYNAMIC_RANGE_DB:.0f} dB below the strongest echo.",
    "distortion": "Distortion of the stronger echoes, by the modulator or by clipping, can put it there.",
    "alias": "It lies where the sampling folds a stronger echo's spectrum. Sample faster to be sure.",
    "ringing": "It lies in the ringing of a stronger echo.",
    "bounce": "It lies where light returns that three gratings reflect in turn.",
}


@dataclass(frozen=True, eq=False)
class SetAside:
    """A peak at `delay` of `power` in V². `copy` names the part of the light that makes it, if one does.

    It is `doubtful` if it might well be a grating.
    """

    delay: float
    power: float
    kind: EchoKind
    reason: str
    doubtful: bool = False
    copy: str | None = None


def _db(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-30))


def set_aside(found: Found, lasting: NDArray[np.float64]) -> list[SetAside]:
    """The peaks that are no gratings, highest first. `lasting` is the residual's profile that repeats."""
    return sorted(
        [*_copies(found), *_bounces(found), *_rejected(found, lasting)], key=lambda each: -each.power
    )


def _copies(found: Found) -> Iterator[SetAside]:
    fit, floor = found.fit, found.floor
    for name in fit.shape.light.copies:
        lag, ratio = fit.shape.light.copy(name)
        places, powers = fit.delays + lag, abs(ratio) ** 2 * fit.powers
        heights = powers / floor.local[points(places, fit.shape)]
        doubtful = heights.sum() - heights.max() < DECISIVE
        cable = 0 < lag <= _FOLLOWER_SYMBOLS
        reason = f"A copy of the probe follows {'the' if doubtful else 'every'} echo by {lag:+.1f} symbols"
        reason += ", as a cable's echo does." if cable else ", as distortion makes it."
        for k in np.flatnonzero((heights > 1) | (powers == powers.max())):
            kind: EchoKind = "cable echo" if cable else "distortion"
            yield SetAside(places[k], powers[k], kind, reason, doubtful and powers[k] == powers.max(), name)


def _bounce_sites(found: Found) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Delays and powers of the bounces, highest first, with the paths that arrive together merged."""
    if found.bounces is None:
        return np.empty(0), np.empty(0)
    length = found.fit.shape.probe.length
    delays, powers = found.bounces.paths(found.fit)
    sites, heights = list[float](), list[float]()
    while len(delays) and len(sites) < 8 * _MOST_LISTED:
        sites.append(delays[np.argmax(powers)])
        together = np.abs(wrapped(delays - sites[-1], length)) < _CLOSEST_NULL_SYMBOLS
        heights.append(powers[together].sum())
        delays, powers = delays[~together], powers[~together]
    order = np.argsort(heights)[::-1]
    return np.array(sites)[order], np.array(heights)[order]


def _bounces(found: Found) -> Iterator[SetAside]:
    fit, floor = found.fit, found.floor
    delays, powers = _bounce_sites(found)
    apart = separation(delays, fit.delays, fit.shape.probe.length).min(axis=1) > 1
    heights = powers / floor.local[points(delays, fit.shape)]
    shown = np.flatnonzero(apart & (heights > 2))
    for k in shown:
        doubtful = len(shown) < _LEAST_BOUNCE_SITES and heights[k] > SPECKLE_MARGIN
        reason = "It has the delay and the phase of light that three gratings reflect in turn."
        yield SetAside(delays[k], powers[k], "bounce", reason, doubtful)


def _rejected(found: Found, lasting: NDArray[np.float64]) -> Iterator[SetAside]:
    fit, floor = found.fit, found.floor
    grating_like = np.median(fit.powers) * 10 ** (-_GRATING_LIKE_DB / 10)
    highest = True
    for delay in peaks(fit, floor.noise_limit):
        point = int(points(delay, fit.shape))
        power, ghosts = floor.profile[point], {kind: level[point] for kind, level in floor.ghosts.items()}
        kind = max(ghosts, key=lambda each: ghosts[each])
        if power > floor.limit[point]:
            yield SetAside(delay, power, "distortion", "It came and went as the fit changed.", True)
        elif power > floor.clear[point]:
            doubtful = power > grating_like * (10 if kind == "bounce" else 1)
            yield SetAside(delay, power, kind, _REASONS[kind], doubtful or kind == "ringing")
        elif power > max(ghosts.values()) and lasting[point] > 0.5 * power:
            doubtful = power > _NEARLY * floor.clear[point]
            if doubtful or highest:
                reason = (
                    f"It stands {_db(power / floor.local[point]):.0f} dB above the backscatter around it, "
                    f"and a grating needs {_db(SPECKLE_MARGIN):.0f} dB."
                )
                yield SetAside(delay, power, "backscatter", reason, doubtful)
            highest = False


def listed(aside: list[SetAside], fit: Fit, origin_shift: float) -> tuple[IgnoredEcho, ...]:
    """The highest of each kind, by delay, on a profile whose origin lies `origin_shift` symbols later."""
    kinds = {each.kind for each in aside}
    highest = [item for kind in kinds for item in [e for e in aside if e.kind == kind][:_MOST_LISTED]]
    length, strongest = fit.shape.probe.length, float(fit.powers.max())
    echoes = [
        IgnoredEcho(
            float(each.delay - origin_shift) % length, _db(each.power / strongest), each.kind, each.reason
        )
        for each in highest
    ]
    return tuple(sorted(echoes, key=lambda echo: (echo.delay_symbols, echo.kind)))


def overruled(fit: Fit, aside: list[SetAside], wanted: NDArray[np.float64]) -> tuple[Fit, list[SetAside]]:
    """The fit with those peaks as echoes that the user's `wanted` delays mean, and the peaks that remain."""
    length, light, added = fit.shape.probe.length, fit.shape.light, list[float]()
    places = np.array([each.delay for each in aside])
    to_peak = separation(wanted, places, length)
    to_echo = separation(wanted, fit.delays, length).min(axis=1)
    for distances, distance in zip(to_peak, to_echo, strict=True):
        # A delay that names a grating well enough is not taken to mean a lesser peak beside it.
        if distance < 1 or distances.min(initial=np.inf) > min(distance, RESOLUTION_SYMBOLS):
            continue
        peak = aside[int(np.argmin(distances))]
        # A copy in the light would take the echo's signal, so it gives way to echoes of their own.
        family = [each for each in aside if each is peak or (peak.copy and each.copy == peak.copy)]
        light = light.without([peak.copy] if peak.copy else [])
        for each in family:
            if separation(np.array([each.delay]), np.append(fit.delays, added), length).min() > 1:
                added.append(each.delay)
    if not added:
        return fit, aside
    remaining = [each for each in aside if np.abs(wrapped(each.delay - np.array(added), length)).min() > 1]
    return replace(fit.with_light(light), delays=np.append(fit.delays, added), bounces=None), remaining


def worth_nulling(found: Found) -> NDArray[np.float64]:
    """Delays of the bounces that leak into a grating's filter by more than the floor does."""
    fit = found.fit
    delays, powers = (each[: 2 * _MOST_LISTED] for each in _bounce_sites(found))
    leaks = powers[:, None] * np.abs(fit.shape.templates(delays) @ fit.duals) ** 2
    least = np.maximum(fit.powers * 10 ** (_NULLED_DB / 10), found.floor.local[points(fit.delays, fit.shape)])
    nulled = list(fit.delays)
    for delay in delays[np.any(leaks > least, axis=1)]:
        gaps = separation(np.array([delay]), np.array(nulled), fit.shape.probe.length)[0]
        if gaps.min() >= _CLOSEST_NULL_SYMBOLS and np.sum(gaps < 1) <= 1:
            nulled.append(delay)
    return np.array(nulled[len(fit.delays) :])


def crosstalk_v2(
    found: Found, fit: Fit, lasting: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The power of the backscatter, and of the bounces, in each echo of `fit`, which has `found`'s origin."""
    floor, shape = found.floor, fit.shape
    reach = min(_NEIGHBOURHOOD_SYMBOLS, shape.probe.length // 2) * PROFILE_STEPS
    around = (points(fit.delays, shape)[:, None] + np.arange(-reach, reach + 1)) % len(lasting)
    even = (floor.free & (floor.profile < floor.clear))[around]
    repeating, whole = (np.sum(each[around] * even, axis=1) for each in (lasting, floor.profile))
    backscatter = np.where(repeating > _LASTING_SHARE * whole, repeating / np.maximum(even.sum(axis=1), 1), 0)
    if found.fit.bounces is None:
        return backscatter, np.zeros(len(backscatter))
    return backscatter, np.sum(np.abs(found.fit.bounces @ fit.duals) ** 2, axis=0).mean(
        axis=0, dtype=np.float64
    )


def _places(delays: NDArray[np.float64] | list[float]) -> str:
    return ", ".join(f"{delay:.1f}" for delay in sorted(delays)[:6]) + ", …" * (len(delays) > 6)


def doubts(found: Found, aside: list[SetAside], origin_shift: float) -> list[str]:
    """Warnings where the gratings found may be too few or too many."""
    length = found.fit.shape.probe.length
    warnings = []
    for kind in sorted({each.kind for each in aside if each.doubtful}):
        delays = [
            (each.delay - origin_shift) % length for each in aside if each.doubtful and each.kind == kind
        ]
        article = "a " if kind in ("bounce", "cable echo") else "an " if kind == "alias" else ""
        taken = "too weak for a grating" if kind == "too weak" else f"taken for {article}{kind}"
        warnings.append(
            f"The peak at {_places(delays)} symbols is {taken}, but this capture cannot rule out a weak "
            "grating there, which would renumber the segments behind it. If it is one, give all --delays."
        )
    if len(followers := _followers(found)):
        warnings.append(
            f"The echo at {_places((followers - origin_shift) % length)} symbols is taken for a grating, "
            "but it moves with a stronger one, and could be a cable's echo or distortion of that. If it is, "
            "give --delays without it."
        )
    return warnings


def _followers(found: Found) -> NDArray[np.float64]:
    """Delays of the echoes that follow a strong one as a copy would, where no third echo can tell."""
    fit, powers = found.fit, found.fit.powers
    floor_v2 = found.floor.local[points(fit.delays, fit.shape)]
    amplitudes = fit.amplitudes.reshape(-1, len(powers))
    distorted = fit.shape.probe.is_real or not fit.shape.light.parts.keys().isdisjoint(NONLINEAR)
    typical = np.median(np.delete(powers, np.argmin(powers))) if len(powers) > 1 else 0.0
    doubtful = np.zeros(len(powers), bool)
    for parent in np.argsort(-powers)[:2]:
        ratios = amplitudes[:, parent].conj() @ amplitudes / len(fit.windows) / powers[parent]
        lags = wrapped(fit.delays - fit.delays[parent], fit.shape.probe.length)
        steady = (np.abs(ratios) < MOST_RATIO) & (
            np.abs(ratios) ** 2 * powers[parent] > 0.75 * powers - floor_v2
        )
        unproven = np.abs(ratios) ** 2 * (powers.sum() - powers[parent] - powers) < DECISIVE * floor_v2
        # Beside a radio's carrier, a cable's echo has any phase.
        reach = np.where([is_real(ratio) for ratio in ratios], _FOLLOWER_SYMBOLS, CABLE_SYMBOLS)
        faint = distorted & (powers < typical * 10 ** (-_GHOST_LIKE_DB / 10))
        doubtful |= steady & ((unproven & (lags > 0) & (lags <= reach)) | faint)
    return fit.delays[doubtful]


def biases(
    found: Found, lasting: NDArray[np.float64], backscatter: NDArray[np.float64], bounces: NDArray[np.float64]
) -> list[str]:
    """Warnings where something unmeasured bends the phases, from each grating's relative crosstalk."""
    fit, floor, warnings = found.fit, found.floor, []
    if backscatter.max() > 10 ** (_BIASED_DB / 10):
        warnings.append(
            f"Much of the signal is unexplained: it lies only {-_db(backscatter.max()):.0f} dB below grating "
            f"{np.argmax(backscatter) + 1}, and bends its phase by about {np.sqrt(backscatter.max()):.2f} "
            "rad. If it is not backscatter, check --probe and --pulse; if it is, raise the symbol rate."
        )
    if bounces.max() > 10 ** (_BOUNCE_DB / 10):
        warnings.append(
            f"Light that three gratings reflect in turn falls on grating {np.argmax(bounces) + 1}, "
            f"{-_db(bounces.max()):.0f} dB below its echo, and carries other segments' movement into it. "
            "Space the gratings unevenly, or use weaker ones."
        )
    reach = np.arange(-2 * PROFILE_STEPS, 2 * PROFILE_STEPS + 1)
    beside = (points(fit.delays, fit.shape)[:, None] + reach) % len(lasting)
    left = np.max(lasting[beside] * (floor.profile > floor.limit)[beside], axis=1)
    if np.any(left > _SHOULDER_SHARE * fit.powers):
        warnings.append(
            "An echo is wider than the others, so it may be two gratings under 2 symbols apart, whose phases "
            "are then mixed. Raise the symbol rate."
        )
    return warnings
