"""Settings that say how to read a capture."""

from typing import Annotated

from fbglab.settings.base import Hertz, Listed, Table, option


class InputSettings(Table):
    """What a capture file or an oscilloscope cannot tell by itself."""

    sample_rate_hz: Hertz | None = option(
        None, "sample-rate", "HZ", "Sample rate to ask of the oscilloscope, or of a file that has none.", gt=0
    )
    channels: Annotated[tuple[str, ...], Listed] | None = option(
        None, "channels", "I,Q[,I2,Q2]", "Channels that carry I and Q, by name or counted from 1."
    )
