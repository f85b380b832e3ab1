"""Arrays in, constants out: the receiver, the laser and the sensors. Knows no files and no instruments."""
