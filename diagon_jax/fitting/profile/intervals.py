"""The allowed intervals of one quantity, checked against points that were found in other ways.

Walkers leave from the minima, and each covers an interval. Three things may then show an allowed
point outside them: the allowed points so far, a random walk from the ends, and fits that are held
just beyond the ends and start all over the region. Each such point becomes a new walker.
"""

from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from diagon_jax.common.batches import joined, take
from diagon_jax.fitting.profile.allowed_points import MAX_ROUNDS, PROBES, AllowedPoints
from diagon_jax.fitting.profile.constrained import ConstrainedFit, Hold, Points
from diagon_jax.fitting.profile.continuation import (
    Interval,
    Level,
    Strides,
    Walk,
    merged,
    walk,
)
from diagon_jax.fitting.profile.quantities import MIN_STEPS_A_TURN, Quantity
from diagon_jax.fitting.scales import DEFAULT_STEPS, FEW_STEPS, ROUNDING

MAX_SEEDS = 32  # of walkers, at a time
MIN_SEEDS = 4
STRIDES = 24  # the least number across an interval; a narrower gap may be stepped over
# How far beyond an end the probes are held, and what counts as outside. These are shares of the
# interval, or of as many local errors as a parabola's interval has, if that is less.
PROBED = 5e-4
OUTSIDE = 1e-4


class Region(NamedTuple):
    """The allowed intervals of a quantity, in its internal values."""

    intervals: list[Interval]
    lengths: np.ndarray  # for each end, what the two shares above refer to
    doubtful_ends: list[float]  # beyond which the check could not rule out allowed points

    def with_exact_zeros(self) -> list[Interval]:
        """Return the intervals, with each end that cannot be told from zero moved out to it."""
        ends = np.array(self.intervals)
        is_near = (ends * [1, -1] > 0) & (abs(ends) < OUTSIDE * self.lengths)
        return merged([(low, high) for low, high in np.where(is_near, 0.0, ends).tolist()])


def _on_one_turn(interval: Interval, quantity: Quantity) -> list[Interval]:
    if not quantity.period:
        return [interval]
    top = quantity.cut + quantity.period
    turns = (interval[0] - quantity.cut) // quantity.period
    low, high = (end - turns * quantity.period for end in interval)
    if high <= top:
        return [(low, high)]
    return [(quantity.cut, min(high - quantity.period, top)), (low, top)]


def _outside(points: Points, region: Region, level: Level, quantity: Quantity) -> Points:
    """The allowed points that lie in none of the intervals."""
    ends = np.array(region.intervals)
    slack = OUTSIDE * region.lengths + ROUNDING * abs(ends)
    q = quantity.wrapped(points.q)
    is_covered = ((q >= ends[:, 0] - slack[:, 0]) & (q <= ends[:, 1] + slack[:, 1])).any(1)
    return take(points, ~is_covered & (points.chi2 <= level.allowed) & np.isfinite(q[:, 0]))


def _representatives(points: Points, count: int) -> Points:
    """The outermost two, and the lowest in each of the clusters that the widest gaps part."""
    order = np.argsort(points.q[:, 0])
    gaps = np.diff(points.q[order, 0])
    cuts = np.sort(np.argsort(-gaps)[: count - 3])
    clusters = np.split(order, cuts[gaps[cuts] > 0] + 1)
    lowest = [cluster[points.chi2[cluster].argmin()] for cluster in clusters]
    return take(points, np.unique([*lowest, order[0], order[-1]]))


def _walk_twice(fit: ConstrainedFit, seeds: Points, level: Level) -> tuple[Walk, Points]:
    """Long strides find the size of each interval, and short ones then miss no gap in it."""
    (quantity,) = fit.quantities
    count = len(seeds.chi2)
    period = quantity.period or np.inf
    first = np.full(count, quantity.scale * np.sqrt(level.allowed - level.lowest) / 2)
    rough = walk(fit, seeds, level, Strides(first, np.full(count, period / MIN_STEPS_A_TURN)))
    spans = np.minimum(np.ptp(rough.covered_around(seeds.q[:, 0]), axis=0), period)
    strides = np.where(spans > 0, spans / STRIDES, first)
    careful = walk(fit, seeds, level, Strides(np.minimum(strides, first), strides, 1.0))
    return careful, joined(rough.trail, careful.trail)


class _Edges(NamedTuple):
    """The ends of the intervals that have something beyond them."""

    values: np.ndarray
    t: np.ndarray  # the allowed point nearest to each
    beyond: np.ndarray  # the signed distance at which to probe


def _region_and_edges(
    fit: ConstrainedFit, intervals: list[Interval], reached: Points, level: Level
) -> tuple[Region, _Edges]:
    (quantity,) = fit.quantities
    values = np.ravel(intervals)
    is_edge = np.isfinite(values)
    distances = abs(quantity.difference(reached.q[:, 0], np.where(is_edge, values, 0)[:, None]))
    t = reached.t[distances.argmin(1)]
    widths = np.repeat(np.ptp(intervals, axis=1), 2)
    local = 2 * np.sqrt(level.allowed - level.lowest) * fit.slopes_at(t).local_errors[:, 0]
    lengths = np.minimum(np.where(widths > 0, widths, quantity.scale), local)
    lengths = np.where(np.isfinite(lengths), lengths, quantity.scale)
    lengths = np.maximum(lengths, ROUNDING / OUTSIDE * abs(np.where(is_edge, values, 0)))
    beyond = PROBED * lengths * np.resize([-1, 1], len(values))
    if quantity.period and np.ptp(values) >= quantity.period * (1 - 1e-12):
        is_edge[[0, -1]] = False  # one interval crosses the cut
    return Region(intervals, lengths.reshape(-1, 2), []), take(_Edges(values, t, beyond), is_edge)


def _probe(
    fit: ConstrainedFit, t: np.ndarray, edges: _Edges, steps: int
) -> tuple[Points, np.ndarray]:
    """Minimise with the quantity held beyond the edges, which the starts take in turn."""
    which = np.resize(np.arange(len(edges.values)), len(t))
    target = (edges.values + edges.beyond)[which, None]
    distance = abs(edges.beyond[which, None])
    if len(t) > len(edges.values):
        # A slack hold first, as a stiff one makes a narrow valley of the whole way.
        t = fit.minimise(t, Hold(target, distance / np.sqrt(PROBED)), steps // 4).points.t
    return fit.minimise(t, Hold(target, distance), steps)


def allowed_region(
    fit: ConstrainedFit,
    allowed_points: AllowedPoints,
    level: Level,
    bar: tqdm,
    earlier: Region | None,
) -> Region:
    """An `earlier` answer is given again, if no allowed point lies outside it."""
    (quantity,) = fit.quantities
    most_seeds = max(MIN_SEEDS, allowed_points.share_of(MAX_SEEDS))
    allowed_points.spread(level.allowed, bar)
    witnesses = fit.locate(*allowed_points.below(level.allowed))
    if earlier and not len(_outside(witnesses, earlier, level, quantity).chi2):
        return earlier
    if (abs(witnesses.q) < quantity.noise).all():
        return Region([(0.0, 0.0)], np.full((1, 2), quantity.noise / OUTSIDE), [])
    minima = allowed_points.distinct_minima(level.allowed, most_seeds)
    seeds = fit.locate(allowed_points.t[minima], allowed_points.chi2[minima])
    seeds = take(seeds, np.isfinite(seeds.q[:, 0]))
    if not len(seeds.chi2):
        raise ValueError(f"The model gives NaN for {quantity.name} at the best fit.")
    reached = take(seeds, np.zeros(0, int))
    intervals: list[Interval] = []

    for _ in range(MAX_ROUNDS):
        careful, trail = _walk_twice(fit, seeds, level)
        new = [piece for x in careful.intervals() for piece in _on_one_turn(x, quantity)]
        intervals = merged(intervals + new)
        reached = joined(reached, careful.ends)
        allowed_points.add(trail.t, trail.chi2)
        region, edges = _region_and_edges(fit, intervals, reached, level)
        if not len(edges.values):
            return region

        from_ends, converged = _probe(fit, edges.t, edges, DEFAULT_STEPS)
        starts = allowed_points.sample(
            level.allowed, allowed_points.share_of(PROBES) + len(edges.values)
        )
        from_afar, _ = _probe(fit, starts, edges, FEW_STEPS)
        walkers = np.resize(edges.t, (allowed_points.share_of(MAX_SEEDS), fit.space.size))
        scattered = fit.locate(*allowed_points.random_walk(walkers, level.allowed, bar))
        checks = joined(from_ends, from_afar, scattered)
        allowed_points.add(checks.t, checks.chi2)

        witnesses = _outside(joined(witnesses, trail, checks), region, level, quantity)
        if not len(witnesses.chi2):
            return region._replace(doubtful_ends=edges.values[~converged].tolist())
        seeds = _representatives(witnesses, most_seeds)
    intervals, doubtful_ends = _widened(intervals, witnesses, quantity)
    region, _ = _region_and_edges(fit, intervals, joined(reached, witnesses), level)
    return region._replace(doubtful_ends=doubtful_ends)


def _widened(
    intervals: list[Interval], witnesses: Points, quantity: Quantity
) -> tuple[list[Interval], list[float]]:
    """Stretch the intervals to the allowed points that the walkers failed to reach.

    The ends that were moved are returned too.
    """
    values = quantity.wrapped(witnesses.q[:, 0])
    nearest = abs(values[:, None] - np.ravel(intervals)).argmin(1)
    ends = np.ravel(intervals)
    for value, i in zip(values, nearest, strict=True):
        ends[i] = max(ends[i], value) if i % 2 else min(ends[i], value)
    widened = merged([(low, high) for low, high in ends.reshape(-1, 2).tolist()])
    return widened, ends[np.unique(nearest)].tolist()
