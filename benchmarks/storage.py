"""Speed of a 2 GB recording of 2,000 captures, written to the temporary folder: python benchmarks/storage.py"""

import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from kills import numbered

from fbglab.files.export import export
from fbglab.files.hdf5 import Recording, Writer, read_result

CAPTURES = 2000


@contextmanager
def timed(label, size_bytes=0):
    start = time.perf_counter()
    yield
    seconds = time.perf_counter() - start
    print(f"{label:32}{seconds:8.3f} s" + (f"{size_bytes / seconds / 1e6:8.0f} MB/s" if size_bytes else ""))


def main():
    result, capture = numbered(0)
    codes_bytes = CAPTURES * len(capture.channels) * capture.samples
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.h5")
        with timed(f"write {CAPTURES} captures", codes_bytes), Writer(path, raw=True) as writer:
            for _ in range(CAPTURES):
                writer.append(result, capture)
        with timed("open, read the last capture"):
            read_result(path, slice(-1, None))
        with timed("read all raw codes", codes_bytes), Recording(path) as recording:
            for stored in recording.captures:
                for channel in stored.channels:
                    channel.codes[:]
        with timed(f"CSV of {100 * len(result.time_ns):,} rows"):
            export(path, Path(folder, "run.csv"), captures=slice(100))


if __name__ == "__main__":
    main()
