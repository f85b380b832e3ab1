"""The plots. Each draws its part of a `fbglab.display.View`."""
