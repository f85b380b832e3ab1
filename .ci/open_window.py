"""Run the installed `fbglab gui`, and succeed once it has plotted the simulated bench."""

import sys
import tempfile
from pathlib import Path

from PySide6.QtCore import QSettings, QTimer

import fbglab
from fbglab.cli.main import main
from fbglab_gui.app import application
from fbglab_gui.window import Window

assert Path(sys.prefix) in Path(fbglab.__file__).parents, "this is not the installed copy"
app = application()


def look() -> None:
    for window in app.topLevelWidgets():
        if isinstance(window, Window) and window.traces.lines.colours:
            print(f"The window plots {len(window.traces.lines.colours)} traces.")
            app.exit(0)


timer = QTimer(interval=100)
timer.timeout.connect(look)
timer.start()
QTimer.singleShot(60_000, lambda: app.exit(1))
with tempfile.TemporaryDirectory() as folder:
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, folder)
    sys.argv = ["fbglab", "gui"]
    main()
