"""The one pass over all samples: a float32 matrix per sampling phase, applied to the raw codes."""

import functools
import math
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from fbglab.capture import Capture, Channel
from fbglab.dsp.rails import rails
from fbglab.dsp.spectra import not_finite
from fbglab.dsp.taps import Taps
from fbglab_calibration.receiver import Receiver

_STEPS_PER_SYMBOL = 256  # of sampling phase; rounding to them errs by under 1% of the noise
_BATCH_VALUES = 1 << 17  # as float32 they stay in the second-level cache
_CHUNK_SAMPLES = 1 << 23
_CACHE_BYTES = 128 << 20
_THREADS = min(os.cpu_count() or 1, 8)


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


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

        # Whole chunks share the cores better than BLAS shares these thin products.
        with _blas().limit(limits=1, user_api="blas"), ThreadPoolExecutor(_THREADS) as pool:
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
        planes = _planes(channels, int(firsts[0]), int(firsts[-1]) + width, width)
        lanes = 2 // len(planes)
        firsts -= firsts[0]
        batch = max(1, _BATCH_VALUES // (lanes * width))
        floats = np.empty((batch, lanes * width), np.float32)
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
        for start, stop in pairwise(edges):
            matrix, answers = self._matrix(int(phases[order[start]]), lanes, *key)
            for plane, (windows, part) in enumerate(zip(planes, matrix, strict=True)):
                for first in range(start, stop, batch):
                    rows = slice(first, min(first + batch, stop))
                    codes = windows[firsts[rows]]
                    if not (low < codes.min() and codes.max() < high):
                        own = slice(plane * lanes, (plane + 1) * lanes)
                        clipped[order[rows]] += _at_rails(codes, channels[own], limits[own])
                    values = floats[: len(codes)]
                    values[...] = codes
                    np.dot(values, part, out=sums[plane, rows])
            sums[0, start:stop] += (offsets_v @ answers).astype(np.complex64).view(np.float32)
        outputs[order] = (sums[0] if lanes == 2 else sums[0] + sums[1]).view(np.complex64)

    def _matrix(
        self, phase: int, lanes: int, receiver: Receiver, rate_hz: float, scale_i: float, scale_q: float
    ) -> tuple[NDArray[np.float32], NDArray[np.complex128]]:
        """Codes to (real, imaginary) outputs, one matrix per plane; and the answers to 1 V on I and on Q."""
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
        ordered = np.ascontiguousarray(taps.transpose((0, 2, 1) if lanes == 1 else (2, 0, 1)))
        matrix = ordered.view(np.float32).reshape(2 // lanes, lanes * self._taps.width, -1)
        if self._bytes + matrix.nbytes > _CACHE_BYTES:
            self._matrices.clear()
            self._bytes = 0
        self._matrices[key] = matrix, answers
        self._bytes += matrix.nbytes
        return matrix, answers


def _planes(channels: Sequence[Channel], start: int, stop: int, width: int) -> list[NDArray[Any]]:
    """Views whose row m is the window from sample `start` + m: one for interleaved I and Q, else one each."""
    i, q = (channel.codes[start:stop] for channel in channels)
    size, rows = i.itemsize, len(i) - width + 1
    if i.dtype == q.dtype and i.strides == q.strides == (2 * size,) and q.ctypes.data == i.ctypes.data + size:
        return [as_strided(i, (rows, 2 * width), (2 * size, size), writeable=False)]
    return [np.lib.stride_tricks.sliding_window_view(codes, width) for codes in (i, q)]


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
