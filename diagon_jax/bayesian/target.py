"""The densities on the way to the posterior:

    prior(x) exp(-beta chi^2 / 2 - spring D^2 / 2),

where D is the distance to the nearest anchor. From the prior, beta rises from 0 to 1. From the
minima, beta is 1, and the spring is released to 0.
"""

from typing import NamedTuple

import numpy as np

from diagon_jax.bayesian.landscape import Landscape, squared


class Tether(NamedTuple):
    """How points hang on their nearest anchors."""

    anchor: np.ndarray  # its number
    stretch: np.ndarray  # D^2 / 2
    gradient: np.ndarray  # of that


class Anchors:
    """Points that particles are tied to. The distance between two phases is the chord.

    They also keep note of which anchors a particle has passed between, as those are one mode.
    """

    def __init__(self, landscape: Landscape, x: np.ndarray) -> None:
        self.x = x
        self._periodic = landscape.periodic
        self._embedded = self._embed(x)
        self._is_linked = np.eye(len(x), dtype=bool)

    def _embed(self, x: np.ndarray) -> np.ndarray:
        return np.hstack([np.where(self._periodic, np.cos(x), x), np.sin(x[:, self._periodic])])

    def tether(self, x: np.ndarray) -> Tether:
        embedded = self._embed(x)
        nearest = np.argmax(embedded @ self._embedded.T - squared(self._embedded) / 2, 1)
        offset = x - self.x[nearest]
        gradient = np.where(self._periodic, np.sin(offset), offset)
        return Tether(nearest, squared(embedded - self._embedded[nearest]) / 2, gradient)

    def link(self, first: np.ndarray, second: np.ndarray) -> None:
        self._is_linked[first, second] = True

    def modes(self) -> np.ndarray:
        """Return a number for each anchor, which is the same for those that are linked."""
        from scipy.sparse.csgraph import connected_components  # slow to import

        return connected_components(self._is_linked, directed=False)[1]


class Target(NamedTuple):
    """One of those densities."""

    beta: float = 1.0
    spring: float = 0.0
    anchors: Anchors | None = None

    def tether(self, x: np.ndarray) -> Tether:
        if self.anchors is None:
            return Tether(np.zeros(len(x), int), np.zeros(len(x)), np.zeros_like(x))
        return self.anchors.tether(x)
