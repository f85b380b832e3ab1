"""The operator's window. It draws and commands; all computing is in fbglab."""

from fbglab_gui.app import main

__all__ = ["main"]
