"""What a profile and a map share: a grid, with the lowest point found for each of its nodes."""

import itertools
from collections.abc import Sequence

import numpy as np

from diagon_jax.fitting.profile.constrained import ConstrainedFit, Hold, Points

# A node counts as reached if its penalty is below this, plus a thousandth of its chi^2.
LARGEST_PENALTY = 10


def nodes_of(axes: Sequence[np.ndarray]) -> np.ndarray:
    """A row for each node, and a column for each axis."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))


def lowest_for_each(nodes: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Return, of several attempts at each node, the index of the one with the lowest cost."""
    order = np.argsort(costs)
    return order[np.unique(nodes[order], return_index=True)[1]]


def chi2_at_target(
    fit: ConstrainedFit, points: Points, hold: Hold
) -> tuple[np.ndarray, np.ndarray]:
    """The penalised chi^2, and the chi^2 at the target itself; infinite if that was not reached."""
    penalty = ((fit.differences(points.q, hold.target) / hold.width) ** 2).sum(1)
    cost = np.nan_to_num(points.chi2 + penalty, nan=np.inf, posinf=np.inf)
    reached = penalty < LARGEST_PENALTY + 1e-3 * points.chi2
    # To first order, a miss saves twice its penalty.
    return cost, np.where(reached, cost + penalty, np.inf)


class Nodes:
    """A grid of one or two quantities, flattened.

    Attributes:
        chi2: the value of the profile likelihood at each node, so far.
        t: the point that gave it.
        chi2_of_t: chi^2 at that point, which a penalty lets lie a little off its node.
    """

    def __init__(self, fit: ConstrainedFit, axes: Sequence[np.ndarray]) -> None:
        self._fit = fit
        self._axes = axes
        self._shape = tuple(map(len, axes))
        self._nodes = nodes_of(axes)
        self.chi2 = np.full(len(self._nodes), np.inf)
        self.t = np.zeros((len(self._nodes), fit.space.size))
        self.chi2_of_t = np.full(len(self._nodes), np.inf)

    def _record(self, nodes: np.ndarray, chi2: np.ndarray, points: Points) -> None:
        self.chi2[nodes] = chi2
        self.t[nodes] = points.t
        self.chi2_of_t[nodes] = points.chi2

    def _neighbours(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes next to these, and for each of them the node that it is next to."""
        shape = self._shape
        places = np.array(np.unravel_index(nodes, shape))
        targets = []
        sources = []
        for axis, shift in itertools.product(range(len(shape)), (-1, 1)):
            moved = places + shift * (np.arange(len(shape)) == axis)[:, None]
            inside = (moved[axis] >= 0) & (moved[axis] < shape[axis])
            targets.append(np.ravel_multi_index(tuple(moved[:, inside]), shape))
            sources.append(nodes[inside])
        return np.concatenate(targets), np.concatenate(sources)
