"""The one pass over all samples: a float32 matrix per sampling phase, applied to the raw codes."""

import math
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from numpy.typing import NDArray

from fbglab.capture import Capture, Channel
from fbglab.dsp.blas import has_small_kernel
from fbglab.dsp.rails import rails
from fbglab.dsp.spectra import not_finite
from fbglab.dsp.taps import Taps
from fbglab_calibration.receiver import Receiver

_STEPS_PER_SYMBOL = 256  # of sampling phase; rounding to them errs by under 1% of the noise
_BATCH_VALUES = 1 << 17  # as float32 they stay in the second-level cache
_LARGEST_BATCH_VALUES = 1 << 21
_SMALL_PRODUCT = 10**6  # multiplications
_CHUNK_SAMPLES = 1 << 22
_CACHE_BYTES = 128 << 20
_THREADS = min(os.cpu_count() or 1, 8)


@dataclass(frozen=True, eq=False)
class Chunk:
    """Outputs in volts, (polarisations, rows, outputs), and the share of each row's samples at a rail."""

    rows: slice
    outputs: NDArray[np.complex64]
    clipped: NDArray[np.float32]


class Despreader:
    """Applies taps at any sample positions. Receiver correction and scaling to volts are in the matrix."""

    def __init__(self, taps: Taps, oversampling: float) -> None:
        self._taps = taps
        self._steps = math.ceil(_STEPS_PER_SYMBOL / oversampling)
        self._matrices: dict[tuple[Any, ...], tuple[NDArray[np.float32], NDArray[np.complex128]]] = {}
        self._bytes = 0

    def place(self, positions: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """First sample and sampling phase of the windows of blocks that start at these positions."""
        steps = np.rint((positions + self._taps.lead) * self._steps).astype(np.int64)
        firsts = (steps + self._steps // 2) // self._steps
        return firsts, steps - firsts * self._steps

    def fits(self, positions: NDArray[np.float64], samples: int) -> NDArray[np.bool_]:
        """Which of these blocks' windows lie within a capture."""
        firsts, _ = self.place(positions)
        return (firsts >= 0) & (firsts + self._taps.width <= samples)

    def chunks(
        self, capture: Capture, receivers: Sequence[Receiver], positions: NDArray[np.float64]
    ) -> Iterator[Chunk]:
        """The outputs for ascending `positions`, in order, computed ahead on all cores."""
        limits = [rails(channel) for channel in capture.channels]
        stride = (positions[-1] - positions[0]) / max(len(positions) - 1, 1) + 1
        rows = max(1, min(int(_CHUNK_SAMPLES / stride), (1 << 20) // len(self._taps.spectra)))
        spans = [slice(first, min(first + rows, len(positions))) for first in range(0, len(positions), rows)]

        def work(span: slice) -> Chunk:
            outputs = np.zeros(
                (len(receivers), span.stop - span.start, len(self._taps.spectra)), np.complex64
            )
            clipped = np.zeros(outputs.shape[1], np.float32)
            for index, receiver in enumerate(receivers):
                pair = slice(2 * index, 2 * index + 2)
                self._apply(capture, pair, limits[pair], receiver, positions[span], outputs[index], clipped)
            return Chunk(span, outputs, clipped / (self._taps.width * len(capture.channels)))

        with ThreadPoolExecutor(_THREADS) as pool:
            running = [pool.submit(work, span) for span in spans[: _THREADS + 1]]
            for index in range(len(spans)):
                if index + _THREADS + 1 < len(spans):
                    running.append(pool.submit(work, spans[index + _THREADS + 1]))
                yield running.pop(0).result()

    def _apply(
        self,
        capture: Capture,
        pair: slice,
        limits: list[tuple[float, float]],
        receiver: Receiver,
        positions: NDArray[np.float64],
        outputs: NDArray[np.complex64],
        clipped: NDArray[np.float32],
    ) -> None:
        assert capture.sample_rate_hz
        channels, width = capture.channels[pair], self._taps.width
        firsts, phases = self.place(positions)
        planes = _planes(channels, int(firsts[0]), int(firsts[-1]) + width)
        lanes = 2 // len(planes)
        firsts -= firsts[0]
        product = _Product(lanes * width, 2 * outputs.shape[1])
        order = np.argsort(phases, kind="stable")
        edges = [0, *(np.flatnonzero(np.diff(phases[order])) + 1).tolist(), len(order)]
        firsts = firsts[order]
        sums = np.empty((len(planes), len(order), 2 * outputs.shape[1]), np.float32)
        offsets_v = np.array(
            [channels[0].offset_volts - receiver.dc_i_v, channels[1].offset_volts - receiver.dc_q_v]
        )
        key = (
            replace(receiver, dc_i_v=0, dc_q_v=0),
            capture.sample_rate_hz,
            *(c.volts_per_code for c in channels),
        )
        low, high = max(limit[0] for limit in limits), min(limit[1] for limit in limits)
        suspect = [not (low < plane.min() and plane.max() < high) for plane in planes]  # NaN is, too
        windows = [sliding_window_view(plane, lanes * width)[::lanes] for plane in planes]
        for start, stop in pairwise(edges):
            matrix, answers = self._matrix(int(phases[order[start]]), lanes, *key)
            for plane, part in enumerate(matrix):
                for first in range(start, stop, product.rows):
                    rows = slice(first, min(first + product.rows, stop))
                    codes = windows[plane][firsts[rows]]
                    if suspect[plane] and not (low < codes.min() and codes.max() < high):
                        own = slice(plane * lanes, (plane + 1) * lanes)
                        clipped[order[rows]] += _at_rails(codes, channels[own], limits[own])
                    sums[plane, rows] = product(codes, part)
            sums[0, start:stop] += (offsets_v @ answers).astype(np.complex64).view(np.float32)
        outputs[order] = (sums[0] if lanes == 2 else sums[0] + sums[1]).view(np.complex64)

    def _matrix(
        self, phase: int, lanes: int, receiver: Receiver, rate_hz: float, scale_i: float, scale_q: float
    ) -> tuple[NDArray[np.float32], NDArray[np.complex128]]:
        """Per plane, a row for each output's real and imaginary part; and the answers to 1 V on I and Q."""
        key = (phase, lanes, receiver, rate_hz, scale_i, scale_q)
        if (known := self._matrices.get(key)) is not None:
            return known
        alpha, beta = receiver.unmixing
        shift = phase / self._steps
        taps = np.stack(
            [alpha * self._taps.shifted(shift), beta * self._taps.shifted(shift + receiver.skew_s * rate_hz)]
        )
        answers = taps.sum(axis=2, dtype=np.complex128)
        taps *= np.array([scale_i, scale_q], np.float32)[:, None, None]
        parts = np.stack([taps.real, taps.imag], axis=2).reshape(2, -1, self._taps.width)
        matrix = parts if lanes == 1 else np.dstack(tuple(parts)).reshape(1, parts.shape[1], -1)
        if self._bytes + matrix.nbytes > _CACHE_BYTES:
            self._matrices.clear()
            self._bytes = 0
        self._matrices[key] = matrix, answers
        self._bytes += matrix.nbytes
        return matrix, answers


class _Product:
    """Multiplies up to `rows` windows of `width` codes by a matrix (outputs, width), within the cache."""

    def __init__(self, width: int, outputs: int) -> None:
        self.rows = max(4, _BATCH_VALUES // width, min(2 * outputs, _LARGEST_BATCH_VALUES // width))
        small = _SMALL_PRODUCT // (width * outputs) // 4 * 4
        self._group = min(small, 8) if has_small_kernel() else 0
        if self._group:
            self.rows = math.ceil(max(1, _BATCH_VALUES // width) / self._group) * self._group
        self._values = np.zeros((self.rows, width), np.float32)

    def __call__(self, codes: NDArray[Any], matrix: NDArray[np.float32]) -> NDArray[np.float32]:
        count, width = codes.shape
        self._values[:count] = codes
        if not self._group:
            return self._values[:count] @ matrix.T
        groups = self._values.reshape(-1, self._group, width)[: math.ceil(count / self._group)]
        return (groups @ matrix.T).reshape(-1, len(matrix))[:count]


def _planes(channels: Sequence[Channel], start: int, stop: int) -> list[NDArray[Any]]:
    """These samples as one view of interleaved I and Q where they lie so in memory, else as one view each."""
    i, q = (channel.codes[start:stop] for channel in channels)
    size = i.itemsize
    if i.dtype == q.dtype and i.strides == q.strides == (2 * size,) and q.ctypes.data == i.ctypes.data + size:
        return [as_strided(i, (2 * len(i),), (size,), writeable=False)]
    return [np.asarray(i), np.asarray(q)]


def _at_rails(
    codes: NDArray[Any], channels: Sequence[Channel], limits: list[tuple[float, float]]
) -> NDArray[np.intp]:
    count = np.zeros(len(codes), np.intp)
    for lane, (channel, (low, high)) in enumerate(zip(channels, limits, strict=True)):
        own = codes[:, lane :: len(channels)]
        if own.dtype.kind == "f" and not np.isfinite(own).all():
            raise not_finite(channel.name)
        count += np.count_nonzero((own <= low) | (own >= high), axis=1)
    return count
