"""Faults and warnings: the newest in a banner above the plots, and all of them in a log."""

import re
import time

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QFrame, QPlainTextEdit, QSizePolicy

from fbglab_gui.widgets import flat_button, label, row, set_tone, tip

_WORDS = {"good": "Done", "info": "Note", "warn": "Warning", "bad": "Fault"}
_NOTE_S, _WARNING_S = 8.0, 3.0
_LONGEST = 420


class Messages(QFrame):
    """The banner. A fault stays until it is dismissed or mended; warnings stay for as long as they hold."""

    shown = Signal(bool)

    def __init__(self) -> None:
        super().__init__()
        self.log = QPlainTextEdit(readOnly=True, maximumBlockCount=1000, placeholderText="Nothing to report.")
        self.log.setFrameShape(QFrame.Shape.NoFrame)
        self.text = label(wrap=True)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.text.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.dismiss = flat_button("Dismiss")
        self.dismiss.setToolTip(tip("Messages keeps a copy."))
        self.dismiss.clicked.connect(self._on_dismiss)
        layout = row(self.text, self.dismiss)
        layout.setContentsMargins(10, 3, 4, 3)
        layout.setStretch(0, 1)
        self.setLayout(layout)
        self.setProperty("role", "banner")
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self._told: tuple[str, str, float] | None = None
        self._warnings: dict[str, tuple[str, float]] = {}
        self._dismissed: set[str] = set()
        self._logged: set[str] = set()

    def tell(self, tone: str, text: str) -> None:
        """Say something once. A note never hides a fault, and goes by itself."""
        self._log(tone, text)
        if tone == "bad" or not self._told or self._told[0] != "bad":
            self._told = (
                tone,
                text,
                time.monotonic() + (_NOTE_S if tone in ("good", "info") else float("inf")),
            )
        self._show()

    def withdraw(self, text: str | None = None) -> None:
        """Take down this message or, without one, any fault."""
        if self._told and (text == self._told[1] or (text is None and self._told[0] == "bad")):
            self._told = None
            self._show()

    def warn(self, warnings: tuple[str, ...]) -> None:
        """Give the warnings that hold now. They linger, so that the banner does not flicker."""
        now = time.monotonic()
        for text in warnings:
            # The same warning comes with other figures in each capture.
            kind = re.sub(r"[-+]?\d[\d.,e+-]*", "", text)
            self._warnings[kind] = self._warnings.get(kind, (text,))[0], now + _WARNING_S
            if kind not in self._logged:
                self._logged.add(kind)
                self._log("warn", text)
        self._warnings = {kind: held for kind, held in self._warnings.items() if held[1] > now}
        if self._told and self._told[2] < now:
            self._told = None
        self._show()

    def start_afresh(self) -> None:
        """Forget the warnings of another source or other settings."""
        self._warnings, self._dismissed, self._logged = {}, set(), set()

    def _log(self, tone: str, text: str) -> None:
        self.log.appendPlainText(f"{time.strftime('%H:%M:%S')}  {_WORDS[tone]}: {text}")

    def _show(self) -> None:
        warnings = [text for kind, (text, _) in self._warnings.items() if kind not in self._dismissed]
        tone, text = self._told[:2] if self._told else ("warn", warnings[0]) if warnings else ("", "")
        more = len(warnings) - (not self._told)
        text = text if len(text) <= _LONGEST else f"{text[:_LONGEST]}… (in full under Messages)"
        self.text.setText(
            f"{_WORDS[tone]}: {text}{f' ({more} more under Messages)' * (more > 0)}" if tone else ""
        )
        # A toolbar does not ask how tall wrapped text is.
        width = self.window().width() - self.dismiss.sizeHint().width() - 40
        self.text.setFixedHeight(
            self.fontMetrics()
            .boundingRect(0, 0, width, 0, Qt.TextFlag.TextWordWrap, self.text.text())
            .height()
        )
        set_tone(self, tone)
        self.shown.emit(bool(tone))

    def _on_dismiss(self) -> None:
        if not self._told:
            self._dismissed |= set(self._warnings)
        self._told = None
        self._show()
