"""Where the panels stand until the user moves them."""

from itertools import pairwise

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDockWidget, QMainWindow, QTabWidget, QWidget

_ACROSS, _DOWN = Qt.Orientation.Horizontal, Qt.Orientation.Vertical
_SIDE = ("Set-up", "Simulation")
# Rows of (share of the height, left tabs, right tabs).
_SHORT = (
    (0.56, ("Traces", "Trend", "Waterfall"), ("Noise spectrum",)),
    (0.44, ("Sensors", "Messages"), ("Delay profile", "Raw I/Q")),
)
_TALL = (
    (0.40, ("Traces",), ("Noise spectrum",)),
    (0.31, ("Trend", "Waterfall"), ("Delay profile",)),
    (0.29, ("Sensors", "Messages"), ("Raw I/Q",)),
)
_TALL_LINES = 58
_LEFT_SHARE = 0.61


def make_docks(window: QMainWindow, panels: dict[str, QWidget]) -> dict[str, QDockWidget]:
    """A dock for each panel, by title."""
    window.setDockNestingEnabled(True)
    window.setAnimated(False)
    window.setTabPosition(Qt.DockWidgetArea.AllDockWidgetAreas, QTabWidget.TabPosition.South)
    docks = {title: QDockWidget(title, window) for title in panels}
    for title, dock in docks.items():
        dock.setObjectName(title)
        dock.setWidget(panels[title])
    return docks


def arrange(window: QMainWindow, docks: dict[str, QDockWidget]) -> None:
    """The default layout for the window's size."""
    line = window.fontMetrics().height()
    rows = _TALL if window.height() >= _TALL_LINES * line else _SHORT
    for dock in docks.values():
        dock.setFloating(False)
        window.removeDockWidget(dock)
    side, lefts, rights = (
        docks[_SIDE[0]],
        [docks[row[1][0]] for row in rows],
        [docks[row[2][0]] for row in rows],
    )
    window.addDockWidget(Qt.DockWidgetArea.LeftDockWidgetArea, side)
    window.splitDockWidget(side, lefts[0], _ACROSS)
    for above, below in pairwise(lefts):
        window.splitDockWidget(above, below, _DOWN)
    for left, right in zip(lefts, rights, strict=True):
        window.splitDockWidget(left, right, _ACROSS)
    groups = [_SIDE, *(tabs for row in rows for tabs in row[1:])]
    for first, *others in groups:
        for title in others:
            window.tabifyDockWidget(docks[first], docks[title])
    for dock in docks.values():
        dock.show()
    for tabs in groups:
        docks[tabs[0]].raise_()
    side_width = 17 * line
    rest = window.width() - side_width
    widths = [round(rest * _LEFT_SHARE)] * len(rows) + [round(rest * (1 - _LEFT_SHARE))] * len(rows)
    window.resizeDocks([side, *lefts, *rights], [side_width, *widths], _ACROSS)
    window.resizeDocks(lefts, [round(row[0] * window.height()) for row in rows], _DOWN)
