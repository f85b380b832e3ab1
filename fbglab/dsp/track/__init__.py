"""From echoes to phases."""
