"""A map of the allowed region in a plane, by flood fill, on which a thin band stays connected.

Each allowed cell passes its point on to its neighbours, which minimise chi^2 at their node. That
puts a contour in exactly the right place. But a band that is thinner than the grid passes between
the nodes. So where chi^2 rises steeply, a cell takes the least chi^2 anywhere within it.
"""

from collections.abc import Sequence

import numpy as np

from diagon_jax.common.batches import put, take
from diagon_jax.fitting.profile.constrained import ConstrainedFit, Hold, Points
from diagon_jax.fitting.profile.continuation import Level
from diagon_jax.fitting.profile.nodes import Nodes, chi2_at_target, lowest_for_each, nodes_of
from diagon_jax.fitting.scales import FEW_STEPS, NOTABLE, SAME_SIGMAS

WIDTH = 0.02  # of the penalty, as a share of a cell
# The grid resolves the profile where that rises by less than this many sigma from cell to cell.
# The fill goes as far beyond the level, so that a contour has values on both sides.
RESOLVED = 0.3


def _half_cells(axis: np.ndarray) -> np.ndarray:
    """Half the distance from each node to its nearer neighbour."""
    steps = np.diff(axis)
    return np.minimum(np.append(steps, np.inf), np.append(np.inf, steps)) / 2


class FloodFill(Nodes):
    """Fills the cells about the nodes, from allowed points outwards, up to a level of chi^2."""

    def __init__(self, fit: ConstrainedFit, axes: Sequence[np.ndarray], level: Level) -> None:
        super().__init__(fit, axes)
        self._level = level
        self._half_cells = nodes_of([_half_cells(axis) for axis in axes])

    def _sigmas(self, chi2: np.ndarray | float) -> np.ndarray:
        return np.sqrt(np.maximum(chi2 - self._level.lowest, 0))

    def _cells_of(self, points: Points) -> np.ndarray:
        places = []
        for i, (quantity, axis) in enumerate(zip(self._fit.quantities, self._axes, strict=True)):
            places.append(abs(quantity.difference(points.q[:, i, None], axis)).argmin(1))
        return np.ravel_multi_index(tuple(places), self._shape)

    def _least_within(self, cells: np.ndarray, starts: np.ndarray) -> Points:
        half_cells = self._half_cells[cells]
        hold = Hold(self._nodes[cells], 2 * WIDTH * half_cells, half_cells)
        points, _ = self._fit.minimise(starts, hold, FEW_STEPS)
        misses = abs(self._fit.differences(points.q, hold.target)) - half_cells
        return points._replace(chi2=np.where((misses < half_cells / 2).all(1), points.chi2, np.inf))

    def _attempt(self, cells: np.ndarray, starts: np.ndarray, chi2: np.ndarray) -> np.ndarray:
        """Try each cell from a start of known chi^2, and return those that became lower."""
        hold = Hold(self._nodes[cells], 2 * WIDTH * self._half_cells[cells])
        points, _ = self._fit.minimise(starts, hold, FEW_STEPS)
        _, values = chi2_at_target(self._fit, points, hold)

        steep = np.flatnonzero(self._sigmas(values) > self._sigmas(chi2) + RESOLVED)
        least = self._least_within(cells[steep], points.t[steep])
        unresolved = self._sigmas(values[steep]) > self._sigmas(least.chi2) + RESOLVED
        values[steep[unresolved]] = least.chi2[unresolved]
        put(points, steep[unresolved], take(least, unresolved))

        clearly = values < self.chi2[cells] - NOTABLE
        lower = values < self.chi2[cells]
        self._record(cells[lower], values[lower], take(points, lower))
        return cells[clearly]

    def _twins(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pair up the cells at the two ends of an axis of a whole turn, which are the same."""
        targets = [cells[:0]]
        sources = [cells[:0]]
        for i, (quantity, axis) in enumerate(zip(self._fit.quantities, self._axes, strict=True)):
            if np.isclose(np.ptp(axis), quantity.period, atol=0):
                places = np.array(np.unravel_index(cells, self._shape))
                at_end = np.isin(places[i], (0, len(axis) - 1))
                places[i] = len(axis) - 1 - places[i]
                targets.append(np.ravel_multi_index(tuple(places[:, at_end]), self._shape))
                sources.append(cells[at_end])
        return np.concatenate(targets), np.concatenate(sources)

    def fill(self, known: Points) -> np.ndarray:
        """chi^2 for each node; infinite well outside the allowed region."""
        furthest = self._sigmas(self._level.allowed) + RESOLVED
        cells = self._cells_of(known)
        seeds = lowest_for_each(cells, known.chi2)
        improved = self._attempt(cells[seeds], known.t[seeds], known.chi2[seeds])
        while len(improved):
            improved = improved[self._sigmas(self.chi2[improved]) < furthest]
            pairs = zip(self._neighbours(improved), self._twins(improved), strict=True)
            targets, sources = map(np.concatenate, pairs)
            # A smooth profile needs no second attempt at a cell. Another branch shows as a jump.
            jump = self._sigmas(self.chi2[targets]) > self._sigmas(self.chi2[sources]) + SAME_SIGMAS
            targets = targets[jump]
            sources = sources[jump]
            chosen = lowest_for_each(targets, self.chi2[sources])
            sources = sources[chosen]
            improved = self._attempt(targets[chosen], self.t[sources], self.chi2[sources])
        return self.chi2.reshape(self._shape)
