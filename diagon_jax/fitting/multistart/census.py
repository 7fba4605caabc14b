"""A census of minima, which says whether the starts are likely to have missed one.

The share of starts that would find something new is about that of the minima which only one start
has hit (I. J. Good, Biometrika 40 (1953) 237). A spell without news proves little, so a census is
complete only when every minimum that matters has been hit a few times.

Minima are told apart by their pulls. So the points along a flat direction are one minimum, and so
are the copies that a symmetry makes.
"""

import numpy as np

from diagon_jax.fitting.multistart.agreement import WELL_ESTABLISHED, same_pulls


class Census:
    """The minima met so far, by their pulls, and how many independent starts have hit each."""

    def __init__(self, measurements: int) -> None:
        self._pulls = np.zeros((0, measurements))
        self._hits = np.zeros(0, int)

    def count(self, pulls: np.ndarray, hits: np.ndarray | int = 1) -> None:
        """Count these ends of the optimiser, each of which stands for so many starts."""
        hits = np.broadcast_to(hits, len(pulls))
        left = np.argsort((pulls**2).sum(1))  # so the lowest end stands for a new minimum
        number = 0
        while len(left):
            if number == len(self._hits):
                self._pulls = np.vstack([self._pulls, pulls[left[0]]])
                self._hits = np.append(self._hits, 0)
            is_same = same_pulls(pulls[left], self._pulls[number])
            self._hits[number] += hits[left[is_same]].sum()
            left = left[~is_same]
            number += 1

    def rare(self, level: float) -> int:
        """How many of the minima with chi^2 up to this level have been hit too seldom."""
        is_allowed = (self._pulls**2).sum(1) <= level
        return int((is_allowed & (self._hits < WELL_ESTABLISHED)).sum())
