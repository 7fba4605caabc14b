"""Where the nodes of a profile lie along its axis."""

from typing import Literal, TypeAlias

import numpy as np

from diagon_jax.fitting.profile.continuation import Interval, merged
from diagon_jax.fitting.profile.quantities import Quantity

MARGIN = 0.08  # about each interval of an axis, as a share of it
MIN_NODES = 7  # for each interval
# An observable whose ends have one sign and differ by this factor gets a logarithmic axis. An axis
# towards a pole stops at this factor beyond the finite ends.
WIDE = 100
# So does one that reaches zero, if a quarter of its region lies this far below its largest size.
# Its axis then goes on by the same factor.
LOPSIDED = 20
# An axis that is asked to be logarithmic goes this far below the lowest of the typical values.
BELOW_TYPICAL = 3

Log: TypeAlias = bool | Literal["x", "y"] | None  # which axes are logarithmic; None for a choice


def log_of_each(log: Log) -> tuple[bool | None, bool | None]:
    if log is None or isinstance(log, bool):
        return log, log
    if not isinstance(log, str) or log not in ("x", "y"):
        raise ValueError(f'log={log!r} is unknown; use True, False, "x", "y" or None.')
    return log == "x", log == "y"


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


def spans_decades(values: np.ndarray) -> bool:
    """Whether these values have one sign, and are better shown on a logarithmic axis."""
    has_one_sign = (values > 0).all() or (values < 0).all()
    return bool(has_one_sign and abs(values).max() > WIDE * abs(values).min())


def _short_of_zero(ends: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Move an end at zero out to a small size, if the typical values spread over decades."""
    quartile = np.quantile(abs(typical), 1 / 4) if len(typical) else 0
    has_one_sign = (ends >= 0).all() or (ends <= 0).all()
    if not (has_one_sign and (ends == 0).any() and 0 < LOPSIDED * quartile < abs(ends).max()):
        return ends
    return np.sign(ends.sum()) * np.maximum(abs(ends), quartile / LOPSIDED)


def axis_over(
    quantity: Quantity, intervals: list[Interval], typical: np.ndarray, nodes: int
) -> np.ndarray:
    """Return the internal values of the nodes, which cover the intervals.

    `typical` has the quantity's values at points that are spread over the allowed region.
    """
    ends = np.array(_finite(quantity, intervals))
    is_linear = quantity.is_coordinate or quantity.period
    ends = ends if is_linear else _short_of_zero(ends, typical[np.isfinite(typical)])
    if is_linear or not spans_decades(ends):
        return _even_axis(quantity, [(low, high) for low, high in ends.tolist()], nodes)
    logarithms = merged([(low, high) for low, high in np.sort(np.log(abs(ends))).tolist()])
    return np.sort(np.sign(ends[0, 0]) * np.exp(_spread(logarithms, 1.0, (-np.inf, np.inf), nodes)))


def asked_axis(
    quantity: Quantity, intervals: list[Interval], typical: np.ndarray, nodes: int, log: bool
) -> np.ndarray:
    """The same, with nodes that are even in the values that users see, or in their logarithms."""
    if not log and (quantity.period or not quantity.is_coordinate):
        return _even_axis(quantity, _finite(quantity, intervals), nodes)
    ends = quantity.from_internal(np.array(_finite(quantity, intervals)))
    limits = (-np.inf, np.inf)
    if quantity.is_coordinate:
        limits = tuple(quantity.from_internal(np.array([0.0, 1.0])))
    if not log:
        spans = [(low, high) for low, high in ends.tolist()]
        return quantity.to_internal(_spread(spans, MARGIN * abs(ends).max(), limits, nodes))
    if ends.min() < 0 or ends.max() <= 0:
        raise ValueError(
            f"{quantity.name} is allowed at {ends.min():.3g}, which no logarithmic axis shows. "
            'Pass log=False, or name the other axis with "x" or "y".'
        )
    values = quantity.from_internal(typical[np.isfinite(typical)])
    least = min(values[values > 0].min(initial=np.inf) / BELOW_TYPICAL, ends.max() / WIDE)
    logarithms = merged([(a, b) for a, b in np.log(np.where(ends > 0, ends, least)).tolist()])
    with np.errstate(divide="ignore"):
        lowest, highest = np.log(np.maximum(limits, 0))
    axis = np.exp(_spread(logarithms, 1.0, (lowest, highest), nodes))
    return quantity.to_internal(np.clip(axis, *limits))


def _finite(quantity: Quantity, intervals: list[Interval]) -> list[Interval]:
    """Stop the intervals short of a pole."""
    ends = np.array(intervals)
    furthest = WIDE * max(abs(ends[np.isfinite(ends)]).max(initial=0), quantity.scale)
    return [(low, high) for low, high in np.clip(ends, -furthest, furthest).tolist()]


def _even_axis(quantity: Quantity, intervals: list[Interval], nodes: int) -> np.ndarray:
    """A phase stays within one turn, and no margin changes the sign of an observable."""
    limits = (0.0, 1.0) if quantity.is_coordinate else (-np.inf, np.inf)
    if is_short_arc_over_cut(quantity, intervals):
        intervals = joined_across_cut(quantity, intervals)
        limits = (-np.inf, np.inf)
    elif quantity.period:
        limits = (quantity.cut, quantity.cut + quantity.period)
    elif not quantity.is_coordinate and np.any(intervals):
        limits = (0 if np.min(intervals) >= 0 else -np.inf, 0 if np.max(intervals) <= 0 else np.inf)
    return _spread(intervals, quantity.scale, limits, nodes)


def _spread(intervals: list[Interval], scale: float, limits: Interval, nodes: int) -> np.ndarray:
    """The intervals share the nodes, and each has a margin. `scale` stands in for a zero length."""
    lengths = np.ptp(intervals, axis=1)
    margins = MARGIN * np.where(lengths > 0, lengths, scale)
    padded = np.clip(intervals + margins[:, None] * [-1, 1], *limits)
    spans = merged([(low, high) for low, high in padded.tolist()])
    if np.ptp(spans, axis=1).sum() > np.ptp(spans) / 2:
        spans = [(spans[0][0], spans[-1][1])]
    shares = np.diff(np.linspace(0, nodes, len(spans) + 1).round()).astype(int)
    counts = np.maximum(shares, min(nodes, MIN_NODES))
    pieces = [np.linspace(*span, count) for span, count in zip(spans, counts, strict=True)]
    return np.unique(np.concatenate(pieces))
