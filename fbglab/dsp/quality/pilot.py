"""A first run of the simple estimator, whose phases show the laser's noise."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fbglab.capture import Capture
from fbglab.dsp import weights
from fbglab.dsp.budget import Budget
from fbglab.dsp.estimators import Estimator
from fbglab.dsp.lock import Lock
from fbglab.errors import SettingsError, SignalError
from fbglab.progress import ignore

MOST_ROWS = 4096
TRIAL_VARIANCE = 1e-9
"""The laser's step variance in the pilot's budget: so small that the budget is linear in it."""

_LEAST_ROWS = 48  # fewer give too few frequencies to fit anything to
_MOST_WORK = 1 << 16  # echoes × symbols; beyond it a pilot run would hold up the lock


@dataclass(frozen=True, eq=False)
class Pilot:
    """The reported gratings' phase steps from block to block, (K, B), and what else is in their phases.

    `white_rad2` (K,) is the predicted variance from receiver noise and from the other echoes.
    """

    steps_rad: NDArray[np.float64]
    white_rad2: NDArray[np.float64]
    budget: Budget


def run_pilot(capture: Capture, lock: Lock) -> Pilot | None:
    """The pilot run on the start of a capture, or None if that is too short or the run too costly."""
    if len(lock.delays) * lock.shape.probe.length > _MOST_WORK:
        return None
    estimator = Estimator("simple", "", lock, weights.flat(lock), TRIAL_VARIANCE)
    try:
        echoes = estimator.echoes(capture, lock, ignore, MOST_ROWS).volts
    except (SignalError, SettingsError):
        return None  # The run itself will say what is wrong.
    if echoes.shape[-1] < _LEAST_ROWS:
        return None
    # Steps from block to block need no state of polarisation.
    steps = np.angle(np.sum(echoes[..., 1:] * echoes[..., :-1].conj(), axis=0)).astype(np.float64)
    powers, budget = lock.powers[lock.reported], estimator.budget
    leaked = budget.background(powers, 0.0)
    background = budget.background(powers, lock.noise.n0_v2) + leaked * (
        lock.noise.step_variance / TRIAL_VARIANCE - 1
    )
    return Pilot(steps, background.mean(axis=1) / powers, budget)
