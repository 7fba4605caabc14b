"""The allowed intervals of one quantity.

Any point below the level of chi^2 proves its own value allowed. From such points, walkers go up
and down in the quantity, minimising chi^2 at each step, until they meet the level or a wall. Each
covers an interval. Points scattered about the ends then look for what lies beyond, such as the
other side of a phase's jump, and become new walkers.
"""

from typing import NamedTuple

import numpy as np

from diagon_jax.fitting.quantities import Holder, Points, Quantity

MOST_SEEDS = 16
STEPS = 100  # of the optimiser, for one step of a walker
STRIDES = 24  # the least number across an interval; a narrower gap may be stepped over
MOST_STRIDES = 150
# A walker ends within this share of the level, or when its step is this share of its way.
CLOSE, SHORTEST = 1e-5, 1e-6


class Region(NamedTuple):
    """In the quantity's own measure; see `Quantity`."""

    intervals: list[tuple[float, float]]
    trail: Points  # allowed points all along them
    open_ends: list[float]  # where a walker ran out of strides


def _spread(points: Points, count: int) -> Points:
    """The lowest point in each of the clusters that the widest gaps part, and the outermost two."""
    order = np.argsort(points.q[:, 0])
    gaps = np.diff(points.q[order, 0])
    cuts = np.sort(np.argsort(-gaps)[: count - 3])
    clusters = np.split(order, cuts[gaps[cuts] > 1e-6 * abs(points.q).max()] + 1)
    chosen = [x[points.chi2[x].argmin()] for x in clusters] + [*order[[0, -1]]] * (
        len(clusters) > 1
    )
    return points.take(np.unique(chosen))


def _walk(
    holder: Holder, seeds: Points, level: float, first: np.ndarray, longest: np.ndarray
) -> tuple[Points, Points, np.ndarray]:
    """The lower ends, then the upper ends; every point on the way; and who was still going."""
    count, quantity = len(seeds.chi2), holder.quantities[0]
    here, way = seeds.take(np.tile(np.arange(count), 2)), np.repeat([-1, 1], count)
    origin, step, longest = here.q[:, 0].copy(), np.tile(first, 2), np.tile(longest, 2)
    trail, going, least = [seeds], np.arange(2 * count), SHORTEST * step
    floor = min(holder.lowest, seeds.chi2.min())

    def height(chi2: np.ndarray) -> np.ndarray:
        """1 at the level, and linear about a parabola's minimum."""
        return np.sqrt(np.maximum(chi2 - floor, 0) / (level - floor))

    for stride in range(MOST_STRIDES):
        old, h = here.take(going), step[going]
        target = old.q + (way[going] * h)[:, None]
        new = holder.fit(old.t, target, 0.01 * h[:, None] / np.sqrt(level - floor), STEPS)
        moved = way[going] * (new.q - old.q)[:, 0]
        good = (new.chi2 <= level) & (moved > 0) & (moved < 2 * h)
        for whole, part in zip(here, new, strict=True):
            whole[going[good]] = part[good]
        trail.append(new.take(good))
        rise, left = height(new.chi2) - height(old.chi2), 1 - CLOSE / 2 - height(old.chi2)
        with np.errstate(all="ignore"):
            to_level = np.where(rise > 0, moved * left / rise, np.inf)
        onward = np.clip(to_level - moved, 1e-4 * h, np.where(moved > h / 2, 2 * h, h / 8))
        back = np.where(moved > h / 100, np.clip(to_level, h / 20, 0.9 * h), h / 20)
        back = np.where(np.isfinite(to_level), back, h / 8)
        step[going] = np.minimum(np.where(good, onward, back), longest[going])
        gone = abs(here.q[going, 0] - origin[going])
        done = good & (rise > 0) & (height(new.chi2) > 1 - CLOSE)
        done |= step[going] < np.maximum(least[going], SHORTEST * gone)
        done |= gone >= (quantity.turn or np.inf)
        if stride >= STRIDES // 2:  # one that creeps over ground which others have covered gives up
            at = here.q[going, 0]
            low, high = _around(at, here)
            done |= np.where(way[going] > 0, high - at, at - low) > STRIDES * step[going]
        if not len(going := going[~done]):
            break
    return here, Points.joined(*trail), going


def _merged(intervals: list[tuple[float, float]]) -> list[tuple[float, float]]:
    found: list[tuple[float, float]] = []
    for low, high in sorted(intervals):
        if found and low <= found[-1][1] + 1e-9 * max(abs(low), high - low):
            found[-1] = found[-1][0], max(found[-1][1], high)
        else:
            found.append((low, high))
    return found


def _around(q: np.ndarray, ends: Points) -> np.ndarray:
    """The limits of the covered ground about each q, from the walkers' lower and upper ends."""
    covered = np.array(_merged(list(zip(*ends.q.reshape(2, -1).tolist(), strict=True))))
    return covered[np.searchsorted(covered[:, 0], q, "right") - 1].T


def _on_one_turn(low: float, high: float, quantity: Quantity) -> list[tuple[float, float]]:
    turn, cut = quantity.turn, quantity.cut
    if not turn:
        return [(low, high)]
    low, high = low - turn * ((low - cut) // turn), high - turn * ((low - cut) // turn)
    if high <= cut + turn:
        return [(low, high)]
    return [(cut, min(high - turn, cut + turn)), (low, cut + turn)]


def _uncovered(points: Points, intervals: list[tuple[float, float]], quantity: Quantity) -> Points:
    low, high = np.array(intervals).T
    slack = 1e-4 * (high - low) + 1e-9 * np.maximum(abs(low), abs(high))
    q = quantity.wrapped(points.q)
    return points.take(~((q >= low - slack) & (q <= high + slack)).any(1))


def _beyond(holder: Holder, ends: Points, widths: np.ndarray, rng: np.random.Generator) -> Points:
    """Points about the ends as they fall, and minimised a little further out."""
    scales = np.repeat(10.0 ** -np.arange(0.5, 7), 2)
    which = np.repeat(np.arange(len(ends.chi2)), len(scales))
    shifts = np.resize(scales, len(which))[:, None] * rng.normal(size=ends.t[which].shape)
    t = holder.space.inside(ends.t[which] + shifts)
    widths = widths[which, None]
    further = holder.fit(t, ends.q[which] + 0.01 * widths, 1e-4 * abs(widths), STEPS)
    return Points.joined(holder.evaluate(t), further)


def allowed(holder: Holder, known: Points, level: float) -> Region:
    """`known` holds the minima. The lowest of them is at or below the level."""
    quantity, rng = holder.quantities[0], np.random.default_rng(0)
    known = known.take((known.chi2 <= level) & np.isfinite(known.q[:, 0]))
    intervals: list[tuple[float, float]] = []
    trail, tired = known.take(np.zeros(0, int)), list[np.ndarray]()
    for _ in range(8):
        seeds = _spread(known, MOST_SEEDS)
        count = len(seeds.chi2)
        first = np.full(count, quantity.scale * np.sqrt(level - holder.lowest) / 2)
        rough, passed, _ = _walk(
            holder, seeds, level, first, np.full(count, quantity.turn / 8 or np.inf)
        )
        spans = np.minimum(np.ptp(_around(seeds.q[:, 0], rough), axis=0), quantity.turn or np.inf)
        stride = np.where(spans > 0, spans / STRIDES, first)
        ends, careful, going = _walk(holder, seeds, level, stride, stride)
        for low, high in ends.q.reshape(2, -1).T.tolist():
            intervals += _on_one_turn(low, high, quantity)
        intervals, trail = _merged(intervals), Points.joined(trail, careful)
        if len(going):
            tired.append(quantity.wrapped(ends.q[going, 0]))
        _, distinct = np.unique(np.round(ends.q[:, 0] / stride.max(), 1), return_index=True)
        outward = STRIDES * np.concatenate([-stride, stride])
        found = Points.joined(
            known, passed, _beyond(holder, ends.take(distinct), outward[distinct], rng)
        )
        found = found.take((found.chi2 <= level) & np.isfinite(found.q[:, 0]))
        if not len((known := _uncovered(found, intervals, quantity)).chi2) or len(tired) == 2:
            break
    stops = np.concatenate([np.zeros(0), *tired])
    return Region(intervals, trail, [x for x in np.ravel(intervals).tolist() if x in stops])
