"""Emulated instruments on loopback ports, each with its family's dialect, limits and awkward habits.

    with GeneratorEmulator("awg70000") as awg, ScopeEmulator("tektronix", source) as scope:
        ...  # open_generator(awg.resource), open_scope(scope.resource); `source` may read awg.playing

They start in unhelpful states (reply headers on, big-endian or text data, a short transfer window), round
rates and lengths without a word, and stay silent after a query that they do not know.
"""

from fbglab_drivers.emulators.generator import Playback
from fbglab_drivers.emulators.models import GENERATOR_MODELS, SCOPE_MODELS, GeneratorEmulator, ScopeEmulator
from fbglab_drivers.emulators.scope import Acquisition, Source

__all__ = [
    "GENERATOR_MODELS",
    "SCOPE_MODELS",
    "Acquisition",
    "GeneratorEmulator",
    "Playback",
    "ScopeEmulator",
    "Source",
]
