"""Files that releases wrote open whole. They stand for users' files, so they are never made anew."""

import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest

import fbglab
from fbglab.calibration.file import load_calibration
from fbglab.sensors import sensors

V1 = Path(__file__).parent / "v1"


@pytest.mark.parametrize("name", ["recording.h5", "result.h5"])
def test_a_file_gives_all_that_it_holds(name, run, tmp_path):
    result = fbglab.read_result(V1 / name)
    with h5py.File(V1 / name) as file:
        assert file.attrs["format_version"] == 1
        rows = {"time": "time_ns", "phase": "phase_rad", "flags": "flags", "delay": "delay_symbols"}
        figures = {f"captures/{key}": key for key in file["captures"] if hasattr(result, key)}
        assert len(figures) == 11
        figures |= {"captures/time_ns": "capture_time_ns", "captures/rows": "capture_rows"}
        for stored, field in (rows | figures).items():
            np.testing.assert_array_equal(getattr(result, field), file[stored][:])
        np.testing.assert_allclose(sensors(result)[1].values, file["sensors/Beam"][:], atol=1e-9)
    assert result.distance_m == pytest.approx([50, 121.9], abs=0.2)
    assert (result.settings.note, result.settings.probe) == ("Träger, 20 °C", "zadoff-chu:7")
    assert result.calibration_toml == (V1 / "calibration.toml").read_text(encoding="utf-8")
    assert "EMULATED" in result.instruments["scope"]
    assert run("info", V1 / name).exit_code == 0
    assert run("export", V1 / name, "-o", tmp_path / "phases.csv").exit_code == 0


def test_a_recording_gives_its_phases_again():
    stored, again = fbglab.read_result(V1 / "recording.h5"), fbglab.process(V1 / "recording.h5")
    assert np.abs(again.time_ns - stored.time_ns).max() < 10
    assert np.abs(again.phase_rad - stored.phase_rad).max() < stored.uncertainty_rad.min()
    assert np.ptp(np.diff(again.phase_rad[again.capture_slices[0]])) == pytest.approx(2 * 0.5, rel=0.1)


@pytest.mark.parametrize(
    ("name", "load"), [("bench", fbglab.load_settings), ("calibration", load_calibration)]
)
def test_a_toml_file_keeps_every_value(name, load):
    def holds(loaded, written):
        if isinstance(written, dict):
            return all(holds(loaded[key], value) for key, value in written.items())
        if isinstance(written, list):
            return all(holds(*pair) for pair in zip(loaded, written, strict=True))
        return loaded == written

    written = tomllib.loads((V1 / f"{name}.toml").read_text(encoding="utf-8"))
    loaded = load(V1 / f"{name}.toml").model_dump()
    if name == "bench":
        assert Path(loaded["calibration"]).samefile(V1 / written.pop("calibration"))
    assert len(written) > 5 and holds(loaded, written)
