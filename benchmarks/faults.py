"""The tone error behind each fault of real optics, and what a learnt light costs in later captures.

python benchmarks/faults.py
"""

import time
from typing import Any

from benches import TONE_HZ, tone_error_db

import fbglab

_TRANSMITTER = {
    "drive_vpi": 0.9,
    "tx_bandwidth": 1.0,
    "carrier_leak": (0.07, 0.07),
    "tx_gain_db": 0.8,
    "tx_quadrature_deg": 8,
    "tx_skew": 0.15,
    "cable_echo": (2.6, 0.12),
}
FAULTS: dict[str, dict[str, Any]] = {
    "None": {},
    "All faults of the transmitter": _TRANSMITTER,
    "Those, and a grating 25 dB down": _TRANSMITTER | {"amplitudes": [1, 1, 0.056, 1]},
    "Those, and a circulator's leak 38 dB up": _TRANSMITTER | {"circulator_leak": (3, 38)},
    "Backscatter at −30 dB a symbol": {"rayleigh_db": -30},
    "Bounces between gratings of 5%": {"reflectivity": 0.05},
}
_REPEATS = 30


def main() -> None:
    fibre = {"delays": [38.4, 91.7, 155.2, 203.9], "snr_db": 30}
    fibre["disturbances"] = [{"segment": 2, "frequency_hz": TONE_HZ}]
    runs = {}
    for name, fault in FAULTS.items():
        capture, truth = fbglab.simulate(duration_s=3e-3, sample_rate_hz=5e8, simulation=fibre | fault)
        processor = fbglab.Processor(fbglab.Settings())
        result = processor.process(capture)
        error_db = tone_error_db(result, truth.phase_rad(result.time_ns.astype(float) * 1e-9))
        runs[name] = processor, capture, error_db
    # They take turns, so that a busy spell of the machine slows all alike.
    best_s = dict.fromkeys(runs, float("inf"))
    for _ in range(_REPEATS):
        for name, (processor, capture, _) in runs.items():
            began_s = time.perf_counter()
            processor.process(capture)
            best_s[name] = min(best_s[name], time.perf_counter() - began_s)
    print("| Fault | Tone error, dB | Time of a later capture |\n|---|---|---|")
    for name, (_, _, error_db) in runs.items():
        print(f"| {name} | {error_db:.0f} | {best_s[name] / best_s['None']:.2f} |")


if __name__ == "__main__":
    main()
