"""The probe, and the light that the modulator makes of it."""
