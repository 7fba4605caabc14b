"""Where the nodes of a profile lie along its axis."""

import numpy as np

from diagon_jax.fitting.profile.continuation import Interval, merged
from diagon_jax.fitting.profile.quantities import Quantity

MARGIN = 0.08  # about each interval of an axis, as a share of it
MIN_NODES = 7  # for each interval


def joined_across_cut(quantity: Quantity, intervals: list[Interval]) -> list[Interval]:
    """Move the intervals by whole turns, so that they lie within half a turn of the best fit."""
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
    limits = (0.0, 1.0) if quantity.is_coordinate else (-np.inf, np.inf)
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
    counts = np.maximum(shares, min(nodes, MIN_NODES))
    pieces = [np.linspace(*span, count) for span, count in zip(spans, counts, strict=True)]
    return np.unique(np.concatenate(pieces))
