"""Memory and speed of one long two-channel transfer: python benchmarks/transfer.py [POINTS [MODEL…]]

Each driver runs in a fresh process, and its emulator in another. Added memory is the rise of that process's
resident size, looked at every millisecond, during the capture. Fails at 1.5 times the payload.
"""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

import numpy as np
import psutil

from fbglab_drivers import ScopeSetup, open_scope
from fbglab_drivers.emulators import Acquisition, ScopeEmulator

MODELS = ("infiniium", "tektronix", "lecroy", "rohde-schwarz")
LIMIT = 1.5
# A prime length, so that a window out of place shows.
PATTERN_V = np.random.default_rng(0).uniform(-0.3, 0.3, 100_003).astype(np.float32)
SPAWN = multiprocessing.get_context("spawn")


def serve(model: str, pipe: Any) -> None:
    def source(asked: Acquisition) -> list[np.ndarray]:
        return [np.resize(PATTERN_V, asked.samples)] * len(asked.channels)

    with ScopeEmulator(model, source) as emulator:
        pipe.send(emulator.resource)
        pipe.recv()


def measure(address: str, points: int) -> tuple[int, int, float]:
    with open_scope(address, backend="py", timeout_s=120) as scope, ThreadPoolExecutor(1) as pool:
        setup = scope.configure(ScopeSetup((1, 2), (0.8, 0.8), (0.0, 0.0), 1e9, points))
        process = psutil.Process()
        sizes = [process.memory_info().rss]
        capturing = pool.submit(scope.capture, timeout_s=120)
        while not capturing.done():
            time.sleep(1e-3)
            sizes.append(process.memory_info().rss)
        record, added = capturing.result(), max(*sizes, process.memory_info().rss) - sizes[0]
    assert setup.samples == points
    for trace in record.traces:
        for start in range(0, points, len(PATTERN_V)):
            volts = trace.codes[start : start + len(PATTERN_V)] * trace.volts_per_code + trace.offset_v
            assert np.abs(volts - PATTERN_V[: len(volts)]).max() < 0.002
    return sum(trace.codes.nbytes for trace in record.traces), added, record.transfer_s


def main() -> int:
    points = int(float(sys.argv[1])) if len(sys.argv) > 1 else 100_000_000
    worst = 0.0
    print(f"2 × {points} points\nmodel          payload MB  added MB  ratio  MB/s")
    for model in sys.argv[2:] or MODELS:
        ours, theirs = SPAWN.Pipe()
        server = SPAWN.Process(target=serve, args=(model, theirs), daemon=True)
        server.start()
        theirs.close()
        with ProcessPoolExecutor(1, SPAWN) as pool:
            payload, added, seconds = pool.submit(measure, ours.recv(), points).result()
        ours.send(None)
        server.join()
        worst = max(worst, ratio := added / payload)
        print(
            f"{model:14} {payload / 1e6:10.0f} {added / 1e6:9.0f} {ratio:6.3f} {payload / 1e6 / seconds:5.0f}"
        )
    return 0 if worst < LIMIT else 1


if __name__ == "__main__":
    sys.exit(main())
