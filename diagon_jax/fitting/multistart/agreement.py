"""When two values of chi^2 count as the same, and how many starts must agree."""

import numpy as np

# So many independent starts must agree: the first number after a search, and without one half of
# the starts, within these bounds.
WELL_ESTABLISHED = 3
BEYOND_CHANCE = 8


def same_depth(chi2: np.ndarray, reference: np.ndarray | float) -> np.ndarray:
    """Return whether chi^2 differs from the reference only by what an optimiser leaves."""
    return abs(chi2 - reference) <= 2e-3 + 1e-5 * reference


def about_as_low(chi2: np.ndarray | float, lowest: float) -> np.ndarray:
    """Return whether chi^2 lies too little above the lowest value to change a conclusion."""
    return np.asarray(chi2 <= lowest + 0.1 + 0.01 * lowest)


def enough_to_agree(starts: int) -> float:
    """Return how many starts must agree without a search.

    Three of a dozen starts can meet in a minimum that is not the lowest.
    """
    return max(WELL_ESTABLISHED, min(starts / 2, BEYOND_CHANCE))
