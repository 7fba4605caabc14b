"""When two ends of the optimiser count as the same, and how many starts must agree."""

import numpy as np

from diagon_jax.fitting.scales import HOPELESS, NEGLIGIBLE, NOTABLE

# So many independent starts must agree: the first number after a search, and without one half of
# the starts, within these bounds.
WELL_ESTABLISHED = 3
BEYOND_CHANCE = 8


SAME_PULLS = 0.5  # ends whose pulls are closer than this stand for one minimum, or its copies


def same_depth(chi2: np.ndarray, reference: np.ndarray | float, lowest: float) -> np.ndarray:
    """Return whether chi^2 differs from the reference only by what an optimiser leaves.

    It leaves more in a minimum that lies far above the lowest one.
    """
    return abs(chi2 - reference) <= NEGLIGIBLE * (2 + (reference - lowest) / HOPELESS)


def same_pulls(pulls: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return np.linalg.norm(pulls - reference, axis=-1) < SAME_PULLS


def about_as_low(chi2: np.ndarray | float, lowest: float) -> np.ndarray:
    """Return whether chi^2 lies too little above the lowest value to change a conclusion."""
    return np.asarray(chi2 <= lowest + NOTABLE)


def enough_to_agree(starts: int) -> float:
    """Return how many starts must agree without a search.

    Three of a dozen starts can meet in a minimum that is not the lowest.
    """
    return max(WELL_ESTABLISHED, min(starts / 2, BEYOND_CHANCE))


def is_established(
    chi2: float, converged: bool, agreeing: int, starts: int, has_searched: bool
) -> bool:
    """Return whether a notably lower minimum is impossible, or unlikely to have been missed."""
    needed = WELL_ESTABLISHED if has_searched else enough_to_agree(starts)
    return bool(about_as_low(chi2, 0.0)) or (converged and agreeing >= needed)
