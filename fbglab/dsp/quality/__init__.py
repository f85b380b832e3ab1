"""How much noise the phases hold, as measured and as predicted."""
