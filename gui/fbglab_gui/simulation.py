"""Knobs of the simulated fibre, to see what the method does."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QPushButton, QSlider, QVBoxLayout, QWidget

from fbglab.settings.simulation import Disturbance, Simulation
from fbglab_gui.widgets import Choice, label, quantity, row, tip

_SETTLE_MS = 150
_STEPS_PER_DECADE = 10
_TRY = (
    "Try this: raise the linewidth to 3 kHz and watch the floor of the spectrum rise. Then pick Segment 1 "
    "under Sensors, press Make reference, and compare with and without it."
)


def _decades(low: float, high: float) -> list[float]:
    count = round(math.log10(high / low) * _STEPS_PER_DECADE) + 1
    return [float(f"{value:.2g}") for value in np.geomspace(low, high, count)]


class Knob(QSlider):
    """A slider over a list of values, with a caption. `turned` is called once it has come to rest."""

    def __init__(
        self,
        name: str,
        values: list[float],
        text: Callable[[float], str],
        tooltip: str,
        turned: Callable[[float], None],
    ) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self.setMaximum(len(values) - 1)
        self.setPageStep(max(len(values) // 10, 1))
        self.name, self.reading, self.values, self._text = label(name), label(), values, text
        self.setToolTip(tip(tooltip))
        self.setAccessibleName(name)
        self._rest = QTimer(self, singleShot=True, interval=_SETTLE_MS)
        self._rest.timeout.connect(lambda: turned(values[self.value()]))
        self.valueChanged.connect(self._on_move)

    def show_value(self, value: float) -> None:
        """Show the value in force, which may lie between the steps."""
        if not (self._rest.isActive() or self.isSliderDown()):
            self.blockSignals(True)
            self.setValue(int(np.abs(np.array(self.values) - value).argmin()))
            self.blockSignals(False)
            self.reading.setText(self._text(value))

    def wheelEvent(self, e: QWheelEvent) -> None:
        e.ignore()

    def _on_move(self, step: int) -> None:
        self.reading.setText(self._text(self.values[step]))
        self._rest.start()


class SimulationPanel(QWidget):
    """Changes the model only. Processing must find the changes in the captures."""

    def __init__(self, apply: Callable[[Simulation], object]) -> None:
        super().__init__()
        self._apply, self._model = apply, Simulation()
        self.segment = Choice(
            {}, "The segment whose vibration the two sliders below set.", lambda _: self._show()
        )

        def hertz(value: float) -> str:
            return quantity(value, "Hz")

        self.knobs = {
            "linewidth_hz": Knob(
                "Laser linewidth",
                _decades(1, 1e5),
                hertz,
                "Lorentzian linewidth, in Hz.",
                lambda value: self._change(linewidth_hz=value),
            ),
            "snr_db": Knob(
                "SNR",
                list(map(float, range(-10, 61))),
                "{:g} dB".format,
                "A²/N0 per symbol of each echo, in dB.",
                lambda value: self._change(snr_db=value),
            ),
            "gratings": Knob(
                "Gratings",
                list(map(float, range(1, 17))),
                "{:g}".format,
                "Spread over 200 m of fibre.",
                self._spread,
            ),
            "peak_rad": Knob(
                "Amplitude",
                [0.0, *_decades(1e-3, 100)],
                lambda value: quantity(value, "rad") if value else "still",
                "Peak of the segment's phase, in rad.",
                lambda value: self._vibrate(peak_rad=value),
            ),
            "frequency_hz": Knob(
                "Frequency",
                _decades(0.1, 1e5),
                hertz,
                "In Hz. The trend shows the slowest.",
                lambda value: self._vibrate(frequency_hz=value),
            ),
        }
        reset = QPushButton("Back to the default fibre")
        reset.clicked.connect(lambda: apply(Simulation()))
        layout = QVBoxLayout(self)
        layout.setSpacing(3)
        for name, knob in self.knobs.items():
            if name == "peak_rad":
                layout.addSpacing(8)
                layout.addLayout(row(label("Vibration on"), None, self.segment))
            layout.addLayout(row(knob.name, None, knob.reading))
            layout.addWidget(knob)
            layout.addSpacing(4)
        for widget in (reset, label(_TRY, "hint", wrap=True)):
            layout.addSpacing(6)
            layout.addWidget(widget)
        layout.addStretch(1)

    def show_model(self, model: Simulation) -> None:
        """Show the model in force."""
        self._model = model
        if self.segment.count() != len(model.delays):
            kept = self.segment.currentData() or 2
            self.segment.clear()
            for number in range(1, len(model.delays) + 1):
                self.segment.addItem(f"Segment {number}", number)
            self.segment.select(min(kept, len(model.delays)))
        self._show()

    def _tone(self) -> Disturbance:
        segment = self.segment.currentData() or 1
        tones = (each for each in self._model.disturbances if each.segment == segment and each.kind == "tone")
        return next(tones, Disturbance(segment=segment, peak_rad=0.0))

    def _show(self) -> None:
        values = {"gratings": len(self._model.delays), **dict(self._model), **dict(self._tone())}
        for name, knob in self.knobs.items():
            knob.show_value(values[name])

    def _change(self, **changes: Any) -> None:
        gratings = len(changes.get("delays", self._model.delays))
        kept = [
            each for each in changes.pop("disturbances", self._model.disturbances) if each.segment <= gratings
        ]
        # Kept at once, or a second knob that comes to rest before the next refresh would undo this one.
        self._model = self._model.replace(disturbances=kept, **changes)
        self._apply(self._model)

    def _vibrate(self, **changes: float) -> None:
        tone = self._tone()
        self._change(
            disturbances=[
                tone.replace(**changes),
                *(each for each in self._model.disturbances if each != tone),
            ]
        )

    def _spread(self, gratings: float) -> None:
        delays = np.linspace(0, Simulation().delays[-1], int(gratings) + 1)[1:].round(1)
        self._change(delays=tuple(delays.tolist()), amplitudes=(), polarisation_deg=())
