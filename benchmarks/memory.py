"""Heap and time of `fbglab process` on ten gratings, for a 0.4 GB and a 4 GB capture.

python benchmarks/memory.py [--folder FOLDER]
"""

import argparse
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

from speed import best_s, write_capture

import fbglab


def process(path: Path, rate_hz: float) -> None:
    output = path.with_suffix(".h5")
    fbglab.process_to_file(path, output, fbglab.Settings(sample_rate_hz=rate_hz, raw_type="int8"))
    output.unlink()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help="where to put the capture and its result, 5 GB")
    print("| MS/s | Capture, GB | Time, s | Peak heap, MB |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory(dir=parser.parse_args().folder) as folder:
        path = Path(folder) / "capture.int8"
        for rate_hz in (1e9, 200e6):
            for size in (0.4e9, 4e9):
                write_capture(path, 10, rate_hz, 20, size / 2 / rate_hz)
                (time_s,) = best_s(partial(process, path, rate_hz), repeats=3)
                tracemalloc.start()
                process(path, rate_hz)
                peak = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
                size_gb = path.stat().st_size / 1e9
                print(
                    f"| {rate_hz / 1e6:,.0f} | {size_gb:.2f} | {time_s:.2f} | {peak / 1e6:.0f} |", flush=True
                )


if __name__ == "__main__":
    main()
