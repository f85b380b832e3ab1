"""The optical model, and the simulated bench built on it."""
