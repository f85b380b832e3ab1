"""Calibration files: measuring, writing, reading and applying them."""
