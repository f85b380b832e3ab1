"""The figures of docs/method.md, from seeded simulations: python benchmarks/accuracy.py"""

from typing import Any

import numpy as np
from scipy import signal

import fbglab

SECONDS = 0.1
ARRAY = [30.2, 77.7, 141, 200.5]


def errors(fibre: dict[str, Any], rate_hz: float = 1e8, **changes: Any) -> tuple[fbglab.Result, np.ndarray]:
    """The result for a quiet fibre, and its phases (T, K) less their means."""
    settings = fbglab.Settings(sample_rate_hz=rate_hz, simulation={"disturbances": (), **fibre}, **changes)
    capture, _ = fbglab.simulate(settings, duration_s=SECONDS * 1e8 / rate_hz)
    result = fbglab.process(capture, settings)
    return result, result.phase_rad - result.phase_rad.mean(axis=0)


def floor_db(fibre: dict[str, Any], **changes: Any) -> str:
    """Mean density of the last grating from 1 to 10 kHz."""
    result, error = errors(fibre, **changes)
    frequency_hz, density = signal.welch(error[:, -1], 1 / result.interval_s, nperseg=2048)
    return f"{10 * np.log10(density[(frequency_hz >= 1e3) & (frequency_hz <= 1e4)].mean()):.1f}"


def main() -> None:
    print("Floor, dB re 1 rad²/Hz: simple, lmmse, with a reference")
    for delays, linewidth_hz, snr_db, probe in (
        ([100, 200], 100, 25, "frank"),
        ([100, 200], 1e3, 40, "frank"),
        ([100, 200], 1e4, 40, "frank"),
        ([190, 200], 1e4, 40, "frank"),
        ([190, 200], 1e4, 40, "zadoff-chu:69"),
        ([20, 200], 100, 25, "frank"),
    ):
        fibre: dict[str, Any] = {"delays": delays, "linewidth_hz": linewidth_hz, "snr_db": snr_db}
        ways: list[dict[str, Any]] = [{"estimator": "simple"}, {"estimator": "lmmse"}, {"reference": 1}]
        print(fibre, probe, *(floor_db(fibre, probe=probe, **way) for way in ways), flush=True)

    fibre = {"delays": list(range(20, 201, 20)), "snr_db": 40}
    simple, lmmse = (errors(fibre, estimator=name)[1] for name in ("simple", "lmmse"))
    segments = np.diff(simple, prepend=0), np.diff(lmmse, prepend=0)
    for name, (before, after) in {"gratings": (simple, lmmse), "segments": segments}.items():
        print(
            f"Ten gratings, gain of LMMSE on the {name}: {10 * np.log10(before.var() / after.var()):.2f} dB"
        )

    for gratings, rate_hz in (([200.0], 1e8), (ARRAY, 2.5e8)):
        runs = (errors({"delays": gratings, "snr_db": snr_db}, rate_hz) for snr_db in range(0, 51, 10))
        worst = max(np.abs(result.uncertainty_rad[0] / error.std(axis=0) - 1).max() for result, error in runs)
        print(f"{len(gratings)} gratings, 0 to 50 dB: predicted uncertainty off by at most {worst:.1%}")

    misses: list[float] = []
    for gratings in ([200.3], ARRAY):
        for linewidth_hz in (100, 300, 1e3, 3e3, 1e4, 3e4):
            for snr_db in (25, 40):
                tones = [{"segment": len(gratings), "peak_rad": 5, "frequency_hz": 3e3}]
                fibre = {"delays": gratings, "linewidth_hz": linewidth_hz, "snr_db": snr_db}
                fibre |= {"disturbances": tones, "seed": len(misses)}
                capture, _ = fbglab.simulate(duration_s=5e-3, bits=8, simulation=fibre)
                misses.append(abs(fbglab.process(capture).linewidth_hz / linewidth_hz - 1))
    print(f"Blind linewidth: off by {np.median(misses):.1%} in the median, {max(misses):.1%} at most")


if __name__ == "__main__":
    main()
