"""What the window draws, computed without Qt: file playback, thinned curves, histories and measured gains."""

from fbglab.display.monitor import Monitor
from fbglab.display.playback import Playback
from fbglab.display.scene import Options, Scene, View

__all__ = ["Monitor", "Options", "Playback", "Scene", "View"]
