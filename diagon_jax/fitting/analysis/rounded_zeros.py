"""Finds the predictions that are zero but for rounding, such as the mass of a massless state.

A real prediction hardly moves when the point does by a hair, and one that passes through zero there
grows with the move. Rounding noise scatters by its own size, however short the move is.
"""

import numpy as np

from diagon_jax.model.evaluator import Evaluator

HAIRS = 1e-13, 1e-7  # two moves, in the unit cube
PROBES = 16  # for each
MARGIN = 100  # noise stays below this many times its scatter


def noise_levels(evaluator: Evaluator, t: np.ndarray) -> np.ndarray:
    """Return a bound on each entry of `ModelOutputs.values` that is noise at t, and 0 otherwise."""
    space = evaluator.model.space
    directions = np.random.default_rng(0).normal(size=(PROBES, space.size)) * ~space.discrete
    points = np.concatenate([space.inside(t + hair * directions) for hair in HAIRS])
    values = evaluator.outputs(points).values
    with np.errstate(invalid="ignore"):
        gaps = np.sort(np.diff(np.sort(values[:PROBES], axis=0), axis=0), axis=0)
    # A step, or the cut of a phase, makes one wide gap. Noise makes more.
    bounds = MARGIN * gaps[-2]
    is_noise = (abs(values).max(0) < bounds) & (bounds < np.inf)
    return np.where(is_noise, bounds, 0)
