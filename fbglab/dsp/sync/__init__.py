"""Synchronisation: the clock, the light and the map of the fibre, from the capture alone."""
