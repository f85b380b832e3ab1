"""Settings of the instruments."""

from fbglab.settings.base import Table, option


class BenchSettings(Table):
    """Which instruments to use, and how."""

    scope: str = option("sim", "scope", "RESOURCE|sim[:MODEL]", "VISA address of the oscilloscope.")
    awg: str = option("sim", "awg", "RESOURCE|sim[:MODEL]", "VISA address of the waveform generator.")
