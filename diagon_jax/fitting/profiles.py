"""Profile likelihoods: the least chi^2 with one or two quantities held."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from diagon_jax.fitting.quantities import Holder, Points

MAX_STEPS = 200
ORIGINS = 4  # for each node, of the nearest known points and of the lowest
STARTS_AT_ONCE = 2**13  # each holds a Jacobian, so this bounds the memory
DISTANCES_AT_ONCE = 2**20


class _Curve(NamedTuple):
    name: str
    values: np.ndarray
    delta_chi2: np.ndarray


class Profile(_Curve):
    """`delta_chi2` above the best fit at each of `values`; infinite where none was reached."""

    _whole = False  # whether no allowed value lies beyond the ends
    _angle = False

    def intervals(self, delta_chi2: float = 1.0) -> list[tuple[float, float]]:
        """Where the profile lies below this level.

        An end is NaN if the profile is still below the level where your own `values` stop.
        """
        below = np.r_[False, self.delta_chi2 <= delta_chi2, False]
        root = np.sqrt(np.maximum(self.delta_chi2, 0))

        def crossing(inner: int, outer: int) -> float:
            if not 0 <= outer < len(root):
                return float(self.values[inner] if self._whole and delta_chi2 <= 9 else np.nan)
            share = (delta_chi2**0.5 - root[inner]) / (root[outer] - root[inner])
            return float(self.values[inner] + share * (self.values[outer] - self.values[inner]))

        edges = np.flatnonzero(np.diff(below)).reshape(-1, 2)
        return [(crossing(first, first - 1), crossing(end - 1, end)) for first, end in edges]

    def interval(self, delta_chi2: float = 1.0) -> tuple[float, float]:
        """The outermost ends of `intervals`."""
        if not (found := self.intervals(delta_chi2)):
            raise ValueError(
                f"No value has Delta chi^2 <= {delta_chi2}; profile nearer the best fit."
            )
        return found[0][0], found[-1][1]


class Surface(NamedTuple):
    """`delta_chi2[i, j]` above the best fit, at `values[0][i]` and `values[1][j]`."""

    names: tuple[str, ...]
    values: tuple[np.ndarray, ...]
    delta_chi2: np.ndarray
    angles: tuple[bool, ...]  # whether each quantity is one


def _pieces(count: int, size: int) -> list[np.ndarray]:
    return np.split(np.arange(count), range(size, count, size))


def on_grid(
    holder: Holder, axes: Sequence[np.ndarray], known: Points, lowest: Points
) -> np.ndarray:
    """Minimise at all nodes at once from known points, then from neighbours while that helps."""
    shape = tuple(map(len, axes))
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))
    extents = np.array([np.ptp(x) or q.scale for x, q in zip(axes, holder.quantities, strict=True)])
    width = 1e-3 * np.minimum(extents / 6, [x.scale for x in holder.quantities])
    turns = np.array([x.turn for x in holder.quantities])
    cost, chi2 = np.full((2, len(nodes)), np.inf)
    t = np.zeros((len(nodes), known.t.shape[1]))

    def apart(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a - b - turns * np.round((a - b) / np.where(turns, turns, 1))

    def attempt(which: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """The nodes that became clearly lower."""
        # A slack hold first, as a stiff one makes a narrow valley of the whole way.
        if not all(x.is_coordinate for x in holder.quantities):
            starts = holder.fit(starts, nodes[which], 100 * width, MAX_STEPS // 4).t
        found = holder.fit(starts, nodes[which], width, MAX_STEPS)
        miss = ((apart(found.q, nodes[which]) / width) ** 2).sum(1)
        new, before = np.nan_to_num(found.chi2 + miss, nan=np.inf, posinf=np.inf), cost.copy()
        order = np.argsort(new)
        for i in order[np.unique(which[order], return_index=True)[1]]:
            if new[i] < cost[at := which[i]]:
                # Half of what the slack saves is the miss, to first order.
                reached = new[i] + miss[i] if miss[i] < 10 + 1e-3 * found.chi2[i] else np.inf
                cost[at], chi2[at], t[at] = new[i], reached, found.t[i]
        return np.flatnonzero((cost < before * (1 - 1e-4) - 1e-3) & np.isfinite(cost))

    def first_attempt(which: np.ndarray) -> np.ndarray:
        distance = ((apart(nodes[which, None], known.q) / extents) ** 2).sum(-1)
        nearest = known.t[np.argsort(distance, axis=1)[:, : ORIGINS // len(axes)]]
        shared = np.broadcast_to(lowest.t, (len(which), *lowest.t.shape))
        starts = np.concatenate([nearest, shared], 1)
        return attempt(np.repeat(which, starts.shape[1]), np.concatenate(starts))

    at_once = min(
        STARTS_AT_ONCE // (len(lowest.t) + ORIGINS), DISTANCES_AT_ONCE // (len(known.t) + 1)
    )
    better = np.concatenate([first_attempt(x) for x in _pieces(len(nodes), max(at_once, 1))])
    for _ in range(sum(shape)):
        # Far above any level that is drawn, a node is not worth passing on.
        better = better[(cost[better] < holder.lowest + 100) | (len(axes) == 1)]
        places, pairs = np.array(np.unravel_index(better, shape)), []
        for axis, shift in itertools.product(range(len(axes)), (-1, 1)):
            moved = places + shift * (np.arange(len(axes)) == axis)[:, None]
            inside = (moved[axis] >= 0) & (moved[axis] < shape[axis])
            pairs.append([np.ravel_multi_index(tuple(moved[:, inside]), shape), better[inside]])
        which, source = np.concatenate(pairs, axis=1)
        if not len(which):
            break
        starts = t[source]
        pieces = _pieces(len(which), STARTS_AT_ONCE)
        better = np.unique(np.concatenate([attempt(which[x], starts[x]) for x in pieces]))
    return chi2.reshape(shape)
