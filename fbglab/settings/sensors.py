"""Settings that turn phases into physical quantities."""

from fbglab.settings.base import Table, option


class SensorSettings(Table):
    """The fibre, its sensors and the calibration."""

    group_index: float = option(1.4682, "group-index", "N", "Group index, for distances.", ge=1, le=4)
