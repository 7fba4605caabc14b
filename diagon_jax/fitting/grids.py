"""The profile likelihood on a grid: the least chi^2 with one or two quantities held at a node."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from diagon_jax.fitting.constrained import ConstrainedFit, Hold, Points
from diagon_jax.fitting.continuation import Interval, merged
from diagon_jax.fitting.quantities import Quantity

MARGIN = 0.08  # about each interval of an axis, as a share of it
LEAST_NODES = 7  # for each interval
STEPS = 200  # of the optimiser
NEAREST = 2  # known points that each node starts from
# A node is held to this share of an error, or of a sixth of its axis if that is shorter.
STIFFNESS = 1e-3
SLACKER = 100  # a first, slack hold is this many times wider
# A node counts as reached if its penalty is below this, plus a thousandth of its chi^2.
LARGEST_PENALTY = 10
WORTH_PASSING_ON = 100  # in two dimensions; a node further above the best fit is never drawn
DISTANCES_AT_ONCE = 2**20
STARTS_AT_ONCE = 2**14


def joined_across_cut(quantity: Quantity, intervals: list[Interval]) -> list[Interval]:
    """The same intervals, moved by whole turns to lie within half a turn of the best fit."""
    centre = quantity.wrapped(np.array(quantity.centre))
    turns = [round(float(centre - sum(x) / 2) / quantity.period) for x in intervals]
    shifts = [turn * quantity.period for turn in turns]
    return merged([(low + x, high + x) for (low, high), x in zip(intervals, shifts, strict=True)])


def is_short_arc_over_cut(quantity: Quantity, intervals: list[Interval]) -> bool:
    """Whether a phase lies close about its cut. Its axis then crosses the cut."""
    if not quantity.period or np.ptp(intervals) < quantity.period * (1 - 1e-12):
        return False
    return bool(np.ptp(joined_across_cut(quantity, intervals)) < quantity.period / 2)


def axis_over(quantity: Quantity, intervals: list[Interval], nodes: int) -> np.ndarray:
    """The intervals share the nodes, and each has a margin. A phase stays within one turn."""
    limits = (0.0, 1.0) if quantity.is_side else (-np.inf, np.inf)
    if is_short_arc_over_cut(quantity, intervals):
        intervals = joined_across_cut(quantity, intervals)
        limits = (-np.inf, np.inf)
    elif quantity.period:
        limits = (quantity.cut, quantity.cut + quantity.period)
    lengths = np.ptp(intervals, axis=1)
    margins = MARGIN * np.where(lengths > 0, lengths, quantity.scale)
    padded = np.clip(intervals + margins[:, None] * [-1, 1], *limits)
    spans = merged([(low, high) for low, high in padded.tolist()])
    if np.ptp(spans, axis=1).sum() > np.ptp(spans) / 2:
        spans = [(spans[0][0], spans[-1][1])]
    shares = np.diff(np.linspace(0, nodes, len(spans) + 1).round()).astype(int)
    counts = np.maximum(shares, min(nodes, LEAST_NODES))
    pieces = [np.linspace(*span, count) for span, count in zip(spans, counts, strict=True)]
    return np.unique(np.concatenate(pieces))


def nodes_of(axes: Sequence[np.ndarray]) -> np.ndarray:
    """A row for each node, and a column for each axis."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))


def neighbours(nodes: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices of the nodes next to these, and for each the one that it is next to."""
    places = np.array(np.unravel_index(nodes, shape))
    targets = []
    sources = []
    for axis, shift in itertools.product(range(len(shape)), (-1, 1)):
        moved = places + shift * (np.arange(len(shape)) == axis)[:, None]
        inside = (moved[axis] >= 0) & (moved[axis] < shape[axis])
        targets.append(np.ravel_multi_index(tuple(moved[:, inside]), shape))
        sources.append(nodes[inside])
    return np.concatenate(targets), np.concatenate(sources)


def lowest_for_each(nodes: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Of several attempts at each node, the index of the one with the lowest cost."""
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


class NodeGrid:
    """Minimises at all nodes from known points, and then from neighbours while that helps."""

    def __init__(self, fit: ConstrainedFit, axes: Sequence[np.ndarray]) -> None:
        self._fit = fit
        self._shape = tuple(map(len, axes))
        self._nodes = nodes_of(axes)
        scales = np.array([quantity.scale for quantity in fit.quantities])
        lengths = np.array([np.ptp(axis) for axis in axes])
        self._extents = np.where(lengths > 0, lengths, scales)
        self._width = STIFFNESS * np.minimum(self._extents / 6, scales)
        self._cost = np.full(len(self._nodes), np.inf)
        self.chi2 = np.full(len(self._nodes), np.inf)
        self.t = np.zeros((len(self._nodes), fit.space.size))
        self.chi2_of_t = np.full(len(self._nodes), np.inf)  # where the penalty has let t go

    def _attempt(self, nodes: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Returns the nodes that became clearly lower."""
        hold = Hold(self._nodes[nodes], self._width)
        if not all(quantity.is_side for quantity in self._fit.quantities):
            # A stiff hold would make a narrow valley of the whole way.
            slack_hold = hold._replace(width=SLACKER * self._width)
            starts = self._fit.minimise(starts, slack_hold, STEPS // 4).points.t
        points, _ = self._fit.minimise(starts, hold, STEPS)
        cost, chi2 = chi2_at_target(self._fit, points, hold)

        best = lowest_for_each(nodes, cost)
        best = best[cost[best] < self._cost[nodes[best]]]
        improved = nodes[best]
        clearly = cost[best] < self._cost[improved] * (1 - 1e-4) - 1e-3
        self._cost[improved] = cost[best]
        self.chi2[improved] = chi2[best]
        self.t[improved] = points.t[best]
        self.chi2_of_t[improved] = points.chi2[best]
        return improved[clearly]

    def _first_attempt(self, nodes: np.ndarray, known: Points, minima: np.ndarray) -> np.ndarray:
        offsets = self._fit.differences(self._nodes[nodes, None], known.q) / self._extents
        squared_cells = ((offsets * self._shape) ** 2).sum(-1)
        # The nearest point, and the lowest of those that lie within about a cell.
        chosen = np.stack([squared_cells.argmin(1), (squared_cells + known.chi2).argmin(1)], 1)
        shared = np.broadcast_to(minima, (len(nodes), *minima.shape))
        starts = np.concatenate([known.t[chosen], shared], 1)
        return self._attempt(np.repeat(nodes, starts.shape[1]), np.concatenate(starts))

    def fill(self, known: Points, minima: np.ndarray) -> np.ndarray:
        """chi^2 at every node. Each also starts from all of `minima`."""
        at_once = min(DISTANCES_AT_ONCE / len(known.t), STARTS_AT_ONCE / (len(minima) + NEAREST))
        count = len(self._nodes)
        pieces = np.array_split(np.arange(count), min(count, math.ceil(count / at_once)))
        improved = np.concatenate([self._first_attempt(nodes, known, minima) for nodes in pieces])
        for _ in range(sum(self._shape)):
            if len(self._shape) > 1:
                improved = improved[self._cost[improved] < known.chi2.min() + WORTH_PASSING_ON]
            targets, sources = neighbours(improved, self._shape)
            if not len(targets):
                break
            improved = self._attempt(targets, self.t[sources])
        return self.chi2.reshape(self._shape)
