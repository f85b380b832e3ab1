"""The figures of `fbglab study`: what to run, the tables, and their plots."""
