"""The profile likelihood on a grid: the least chi^2 with one or two quantities held at a node."""

import math
from collections.abc import Sequence

import numpy as np

from diagon_jax.common.batches import take
from diagon_jax.fitting.profile.axes import spans_decades
from diagon_jax.fitting.profile.constrained import ConstrainedFit, Hold, Points
from diagon_jax.fitting.profile.continuation import SHORTEST
from diagon_jax.fitting.profile.nodes import Nodes, chi2_at_target, lowest_for_each, nodes_of
from diagon_jax.fitting.scales import HOPELESS, MANY_STEPS
from diagon_jax.model.evaluator import NUMBERS_AT_ONCE

# A node is held to this share of the local error, or of a sixth of its axis if that is shorter.
STIFFNESS = 1e-3
SLACKER = 100  # a first, slack hold is this many times wider
MAX_APPROACHES = 32


def _lengths(axis: np.ndarray, scale: float) -> np.ndarray:
    """Return the length of the axis, as seen from each node. `scale` stands in for a single one."""
    if spans_decades(axis):
        return abs(axis) * np.ptp(np.log(abs(axis)))
    return np.full(len(axis), np.ptp(axis) or scale)


class NodeGrid(Nodes):
    """Minimises at all nodes from known points, and then from neighbours while that helps."""

    def __init__(self, fit: ConstrainedFit, axes: Sequence[np.ndarray]) -> None:
        super().__init__(fit, axes)
        pairs = zip(axes, fit.quantities, strict=True)
        self._lengths = nodes_of([_lengths(axis, quantity.scale) for axis, quantity in pairs])
        self._cost = np.full(len(self._nodes), np.inf)

    def _hold(self, nodes: np.ndarray, near: np.ndarray) -> Hold:
        """Hold each node as tightly as the quantities vary `near` it."""
        targets = self._nodes[nodes]
        lengths = self._lengths[nodes] / 6
        if not self._fit.holds_only_coordinates:
            lengths = np.minimum(lengths, self._fit.slopes_at(near).local_errors)
        return Hold(targets, STIFFNESS * np.maximum(lengths, SHORTEST * abs(targets)))

    def _approached(self, nodes: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, Hold]:
        """Draw the starts near their nodes, and return them with the hold that suits them there.

        A stiff hold would make a narrow valley of the whole way, so this one is slack. It is
        renewed for as long as the local error changes much, as it does over decades.
        """
        starts = starts.copy()
        hold = self._hold(nodes, starts)
        going = np.arange(0 if self._fit.holds_only_coordinates else len(nodes))
        for _ in range(MAX_APPROACHES):
            if not len(going):
                break
            slack_hold = Hold(hold.target[going], SLACKER * hold.width[going])
            starts[going] = self._fit.minimise(starts[going], slack_hold, MANY_STEPS // 4).points.t
            width = self._hold(nodes[going], starts[going]).width
            has_changed = (abs(np.log(width / hold.width[going])) > 1).any(1)
            hold.width[going] = width
            going = going[has_changed]
        return starts, hold

    def _attempt(self, nodes: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Try each node from its start, and return the nodes that became clearly lower."""
        starts, hold = self._approached(nodes, starts)
        points, _ = self._fit.minimise(starts, hold, MANY_STEPS)
        cost, chi2 = chi2_at_target(self._fit, points, hold)

        best = lowest_for_each(nodes, cost)
        best = best[cost[best] < self._cost[nodes[best]]]
        improved = nodes[best]
        clearly = cost[best] < self._cost[improved] * (1 - 1e-4) - 1e-3
        self._cost[improved] = cost[best]
        self._record(improved, chi2[best], take(points, best))
        return improved[clearly]

    def _first_attempt(self, nodes: np.ndarray, known: Points, minima: np.ndarray) -> np.ndarray:
        offsets = self._fit.differences(self._nodes[nodes, None], known.q)
        offsets /= self._lengths[nodes, None]
        squared_cells = ((offsets * self._shape) ** 2).sum(-1)
        # The nearest point, and the lowest of those that lie within about a cell.
        chosen = np.stack([squared_cells.argmin(1), (squared_cells + known.chi2).argmin(1)], 1)
        shared = np.broadcast_to(minima, (len(nodes), *minima.shape))
        starts = np.concatenate([known.t[chosen], shared], 1)
        return self._attempt(np.repeat(nodes, starts.shape[1]), np.concatenate(starts))

    def fill(self, known: Points, minima: np.ndarray) -> np.ndarray:
        """chi^2 at every node. Each also starts from all of `minima`."""
        # A node has its distance to each known point, and its starts.
        at_once = NUMBERS_AT_ONCE / (known.q.size + minima.size * self._fit.space.size)
        count = len(self._nodes)
        pieces = np.array_split(np.arange(count), min(count, math.ceil(count / at_once)))
        improved = np.concatenate([self._first_attempt(nodes, known, minima) for nodes in pieces])
        for _ in range(sum(self._shape)):
            if len(self._shape) > 1:  # such nodes are never drawn
                improved = improved[self._cost[improved] < known.chi2.min() + HOPELESS]
            targets, sources = self._neighbours(improved)
            if not len(targets):
                break
            improved = self._attempt(targets, self.t[sources])
        return self.chi2.reshape(self._shape)
