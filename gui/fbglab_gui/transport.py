"""Moving about in a file."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QProgressBar, QSlider, QToolBar

from fbglab_gui.desk import Desk
from fbglab_gui.widgets import fixed_bar, label, tip


class Transport(QToolBar):
    """A slider over the file's captures, and the progress of a long one."""

    def __init__(self, desk: Desk, actions: list[QAction], save: QAction) -> None:
        super().__init__("File")
        fixed_bar(self, "transport")
        self._desk = desk
        self.addActions(actions)
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setAccessibleName("Capture")
        self.slider.setToolTip(tip("Drag to another capture."))
        self.slider.valueChanged.connect(self.seek)
        self.place = label()
        self._bar = QProgressBar(maximum=100)
        self._bar.setMaximumWidth(140)
        self.addWidget(self.slider)
        self.addWidget(self.place)
        self._busy = [self.addWidget(self._bar), self.addAction("Cancel", self._cancel)]
        self._slow = False
        self.addAction(save)

    def seek(self, position: int) -> None:
        """Show this position."""
        if self._desk.playback:
            self._desk.playback.seek(position)

    def step(self, positions: int) -> None:
        """Pause, and move this far."""
        if playback := self._desk.playback:
            playback.play(False)
            playback.seek(playback.status.position + positions)

    def refresh(self) -> None:
        """Follow the file, and hide without one."""
        self.setVisible(self._desk.playback is not None)
        if not self._desk.playback:
            return
        status = self._desk.playback.status
        self.slider.blockSignals(True)
        self.slider.setMaximum(max(status.captures * status.parts - 1, 0))
        if not self.slider.isSliderDown():
            self.slider.setValue(status.position)
        self.slider.blockSignals(False)
        capture, part = divmod(status.position, status.parts)

        def text(capture: int, part: int) -> str:
            return f" Capture {capture} of {status.captures}" + f", part {part} of {status.parts}" * (
                status.parts > 1
            )

        self.place.setText(text(capture + 1, part + 1) if status.captures else "")
        self.place.setMinimumWidth(
            self.fontMetrics().horizontalAdvance(text(status.captures, status.parts)) + 12
        )
        # Only work that outlasts a refresh, or the bar would flicker.
        working = status.progress is not None and not status.playing
        for action in self._busy:
            action.setVisible(working and self._slow)
        self._slow = working
        self._bar.setValue(round(100 * (status.progress or 0)))

    def _cancel(self) -> None:
        if self._desk.playback:
            self._desk.playback.cancel()
