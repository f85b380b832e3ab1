"""Bounds, closed forms and the Monte Carlo studies of the paper."""
