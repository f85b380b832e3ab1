"""Finding the frequency by which a shifter, or a second laser, moves the echoes.

Shifts are counted here in turns per period of the probe, which are also harmonics. The fraction of a turn
shows in the step of the echoes' phases from one period to the next. The whole turns show in how sharp the
delay profile is.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from fbglab.capture import Capture
from fbglab.dsp.shape import Shape
from fbglab.dsp.spectra import Timeline, Viewer
from fbglab.errors import SettingsError

SEARCH_HZ, SEARCH_TURNS = 25e3, 4.5
"""A search reaches the wider of these to each side; around a nominal shift it reaches `SEARCH_HZ`."""
_MOST_TURNS = 256  # to each side, which bounds the time that a very long period takes
_CENTRE_TURNS = 12.0  # how far the centre of the spectrum may be off the shift, at the least
_CENTRE_SHARE = 0.02  # and as a share of the symbol rate
_LEAST_BAND = 0.5  # symbol rates on each side of the shift, without which the symbols cannot be told apart
_LOOK_SYMBOLS = 1 << 15
_SPECTRUM_SAMPLES = 1 << 18
_ALIKE = 0.99  # of the probe's correlation with itself, from which a shift cannot be told from a delay


@dataclass(frozen=True)
class Shift:
    """A shift in turns per period, and how the delay profile looks when it is taken out.

    `sharpness` is the sum of its squared peaks, and `contrast` its highest peak over its median.
    `ambiguous` says that other shifts in the range fit as well, at other delays.
    """

    turns: float
    sharpness: float
    contrast: float
    ambiguous: bool


def within_band(shape: Shape, capture: Capture, shift: float) -> Shape:
    """The shape within the band that this shift, in symbol rates, leaves free of Nyquist and the image."""
    room = shape.oversampling / 2 - abs(shift)
    if len(capture.channels) == 1:
        # A shift above Nyquist folds down, which serves a band-pass signal as well.
        folded = abs((shift + shape.oversampling / 2) % shape.oversampling - shape.oversampling / 2)
        room = min(folded, shape.oversampling / 2 - folded)
    return replace(shape, band_limit=max(room, _LEAST_BAND + 0.1 * (len(capture.channels) > 1)))


def require_room(shape: Shape, capture: Capture, shift_hz: float, symbol_rate_hz: float) -> None:
    """Refuse a shift that the sampling cannot hold."""
    rate_hz, least_hz = shape.oversampling * symbol_rate_hz, _LEAST_BAND * symbol_rate_hz
    folded_hz = abs((shift_hz + rate_hz / 2) % rate_hz - rate_hz / 2)
    if len(capture.channels) == 1 and not least_hz <= folded_hz <= rate_hz / 2 - least_hz:
        raise SettingsError(
            f"On one channel a shift of {shift_hz:g} Hz overlaps its own image: it must lie {least_hz:g} "
            f"Hz or more from 0 and from half the sample rate, {rate_hz / 2:g} Hz. Check --shift, sample "
            "faster, or lower the symbol rate."
        )
    if len(capture.channels) > 1 and abs(shift_hz) > rate_hz / 2:
        raise SettingsError(
            f"A shift of {shift_hz:g} Hz lies beyond half the sample rate, {rate_hz / 2:g} Hz. "
            "Check --shift, or sample faster."
        )


def turn_per_period(
    viewer: Viewer, shape: Shape, timeline: Timeline, starts: NDArray[np.int64]
) -> tuple[float, float]:
    """The turn that the strongest echoes make together in a period, −½ to ½, and its steadiness, 0 to 1."""
    stride = round(timeline.period)
    starts = starts[starts + stride + viewer.width <= viewer.capture.samples]
    if not len(starts):
        return 0.0, 0.0
    before, after = (shape.correlate(viewer.spectra(starts + n * stride, timeline)) for n in (0, 1))
    profile = np.sum(np.abs(before) ** 2 + np.abs(after) ** 2, axis=(0, 1))
    tops = profile >= (profile.max() + np.median(profile)) / 2
    steps = np.sum(after[..., tops] * before[..., tops].conj(), axis=(0, 2), dtype=np.complex128)
    return float(np.angle(steps.sum()) / (2 * np.pi)), float(
        abs(steps.sum()) / (np.abs(steps).sum() + 1e-300)
    )


def find_shift(
    capture: Capture,
    shape: Shape,
    timeline: Timeline,
    symbol_rate_hz: float,
    nominal_hz: float | Literal["auto"],
) -> Shift:
    """Search around a nominal shift; or, for "auto", around 0 and around the centre of the spectrum."""
    length = shape.probe.length
    turns_per_hz = length / symbol_rate_hz
    if nominal_hz != "auto":
        return _search(
            capture, shape, timeline, nominal_hz * turns_per_hz, max(SEARCH_HZ * turns_per_hz, 0.5)
        )
    reach, centre = max(SEARCH_HZ * turns_per_hz, SEARCH_TURNS), _centre(capture, shape) * length
    wide = max(_CENTRE_TURNS, _CENTRE_SHARE * length)
    if len(capture.channels) == 1:
        return _search(capture, shape, timeline, centre, wide)
    near = _search(capture, shape, timeline, 0.0, reach)
    if abs(centre) < reach:
        return near
    far = _search(capture, shape, timeline, centre, wide)
    return far if _ALIKE**2 * far.sharpness > near.sharpness else near


def whole_turns(viewer: Viewer, shape: Shape, timeline: Timeline) -> int:
    """By how many whole turns a period the echoes are plainly off the viewer's shift; mostly 0."""
    offsets = np.arange(-math.floor(SEARCH_TURNS), math.floor(SEARCH_TURNS) + 1)
    offsets = offsets[(offsets == 0) | ~_looks_like_delay(shape, offsets)]
    sharpness, _ = _sharpness(
        viewer, shape, timeline, viewer.spread(max(2, 2048 // shape.probe.length)), offsets
    )
    return int(offsets[np.argmax(sharpness / np.where(offsets, 1.08, 1))])


def _search(capture: Capture, shape: Shape, timeline: Timeline, centre: float, reach: float) -> Shift:
    length, period = shape.probe.length, timeline.period
    shape, reach = within_band(shape, capture, centre / length), min(reach, _MOST_TURNS, length / 2)
    count = int(np.clip(_LOOK_SYMBOLS // length, 4, 48))

    def viewer(turns: float) -> Viewer:
        return Viewer(capture, period, shape.half, turns / period)

    def scan(turns: float) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
        """The shifts within reach that differ from `turns` by whole turns, their sharpness and contrast."""
        nearest = turns - round(turns - centre)
        offsets = np.arange(math.ceil(centre - reach - nearest), math.floor(centre + reach - nearest) + 1)
        return np.asarray(nearest + offsets, np.float64), *_sharpness(
            viewer(nearest), shape, timeline, starts, offsets
        )

    starts = viewer(centre).spread(count, stop=(count + 1.5) * period)
    shifts, sharpness, _ = np.hstack([scan(centre), scan(centre + 0.5)])
    rough = float(shifts[np.argmax(sharpness)])
    shifts, sharpness, contrast = scan(rough + turn_per_period(viewer(rough), shape, timeline, starts)[0])
    best = int(np.argmax(sharpness))
    alike = np.flatnonzero(
        _looks_like_delay(shape, np.arange(len(shifts)) - best) & (sharpness > _ALIKE**2 * sharpness[best])
    )
    chosen = alike[np.argmin(np.abs(shifts[alike] - centre))]
    return Shift(float(shifts[chosen]), float(sharpness[chosen]), float(contrast[chosen]), len(alike) > 1)


def _sharpness(
    viewer: Viewer, shape: Shape, timeline: Timeline, starts: NDArray[np.int64], offsets: NDArray[np.int64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """How peaked the delay profile is, and its contrast, with each of these whole turns taken out as well."""
    margin = int(np.abs(offsets).max())
    wide = Viewer(viewer.capture, viewer.period, shape.half + margin, viewer.shift).spectra(starts, timeline)
    if not viewer.shift:
        wide[..., shape.half + margin] = 0  # the receiver's offset
    figures = []
    for first in margin + offsets:
        profile = shape.profiles(wide[..., first : first + 2 * shape.half + 1]).mean(axis=0, dtype=np.float64)
        floor = np.median(profile) + 1e-300
        figures.append((np.sum(np.maximum(profile - floor, 0) ** 2), profile.max() / floor))
    sharpness, contrast = np.array(figures).T
    return sharpness, contrast


def _looks_like_delay(shape: Shape, offsets: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Whether the probe, shifted by each of these whole turns, is the same probe at another delay."""
    spectrum = shape.probe.spectrum
    return np.array(
        [np.abs(fft.fft(np.roll(spectrum, offset) * spectrum.conj())).max() > _ALIKE for offset in offsets]
    )


def _centre(capture: Capture, shape: Shape) -> float:
    """The frequency, in symbol rates, about which the capture's spectrum looks most like the pulse's."""
    volts = [channel.volts(0, _SPECTRUM_SAMPLES) for channel in capture.channels]
    fields = [i + 1j * q for i, q in zip(volts[0::2], volts[1::2], strict=False)] or volts
    size = fft.next_fast_len(len(volts[0]))
    power = sum(np.abs(fft.fft(np.nan_to_num(field - field.mean()), size)) ** 2 for field in fields)
    frequency = fft.fftfreq(size, 1 / shape.oversampling)
    if len(volts) == 1:
        power = power * (frequency > 0)
    pulse = shape.probe.pulse_spectrum(frequency) ** 2
    return (
        0.0
        if shape.symbol_spaced
        else float(frequency[np.argmax(fft.irfft(fft.rfft(power) * fft.rfft(pulse), size))])
    )
