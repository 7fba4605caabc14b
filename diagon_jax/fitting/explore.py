"""From a fit's end points to its ranges and profiles."""

import warnings
from collections.abc import Sequence

import numpy as np

from diagon_jax.fitting import profiles, regions
from diagon_jax.fitting.quantities import Holder, Points, Quantity
from diagon_jax.fitting.record import FitRecord
from diagon_jax.model.model import Model
from diagon_jax.model.sampling import unit_points

FRESH_STARTS = 128  # for minima that the fit did not meet, as when it had given starts
GRID_LEVEL = {1: 9.0, 2: 11.83}  # 3 sigma, by the number of quantities
MARGIN = 0.08


class Explorer:
    def __init__(
        self, model: Model, record: FitRecord, ends: np.ndarray, names: Sequence[str]
    ) -> None:
        self._model, self._chi2 = model, record.chi2
        self.quantities = [Quantity(model, record, name) for name in names]
        self._holder = Holder(model, self.quantities, record.chi2)
        fresh = unit_points(1, 2**40 + np.arange(FRESH_STARTS), np.arange(model.space.size))
        found = self._holder.minimise(np.asarray(fresh), profiles.MAX_STEPS)
        if found.chi2.min() < record.chi2 - 0.1:
            warnings.warn(
                f"There is a point with chi^2 = {found.chi2.min():.4g}, below this fit's "
                f"{record.chi2:.4g}. Fit again, with random starts or more of them.",
                stacklevel=3,
            )
        self._known = Points.joined(self._holder.evaluate(ends), found)
        if not np.isfinite(self._known.chi2[0]):
            raise ValueError(f"The model gives NaN for {' or '.join(names)} at the best fit.")

    def _region(self, i: int, delta_chi2: float) -> regions.Region:
        holder = self._holder.only(i)
        known = self._known._replace(q=self._known.q[:, [i]])
        return regions.allowed(holder, known, max(self._chi2, known.chi2[0]) + delta_chi2)

    def ranges(self, delta_chi2: float) -> list[tuple[float, float]]:
        (quantity,) = self.quantities
        if quantity.discrete:
            (values,), found = self.profile([None], 0)
            edges = np.flatnonzero(np.diff(np.r_[False, found <= delta_chi2, False])).reshape(-1, 2)
            return [(float(values[first]), float(values[end - 1])) for first, end in edges]
        region = self._region(0, delta_chi2)
        for end in quantity.values(np.array(region.open_ends)).tolist():
            warnings.warn(
                f"{quantity.name} may be allowed beyond {end:.4g}, along a valley that is too "
                "narrow to follow. Add a limit to the data, or narrow the ranges.",
                stacklevel=3,
            )
        ends = quantity.values(np.array(region.intervals))
        return [(low, high) for low, high in ends.tolist()]

    def profile(
        self, values: Sequence[np.ndarray | None], points: int
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """The values along each axis, and Delta chi^2 on their grid."""
        known, shown, axes = [self._known], [], []
        for i, (quantity, given) in enumerate(zip(self.quantities, values, strict=True)):
            given = quantity.levels() if given is None and quantity.discrete else given
            if given is None:
                region = self._region(i, GRID_LEVEL[len(values)])
                known.append(self._holder.evaluate(region.trail.t))
                axes.append(_grid(quantity, region.intervals, points))
            else:
                axes.append(quantity.measure(given))
            shown.append(quantity.values(axes[-1]) if given is None else given)
        every = Points.joined(*known)
        every = every.take(every.chi2 < self._chi2 + 25)
        most = 64 if any(x.discrete for x in self.quantities) else profiles.ORIGINS * 2 // len(axes)
        lowest = self._distinct(most, np.inf if most == 64 else 25)
        return shown, profiles.on_grid(self._holder, axes, every, lowest) - self._chi2

    def _distinct(self, count: int, reach: float) -> Points:
        """The lowest of the minima that differ in the quantities."""
        known, scales = self._known, np.array([x.scale for x in self.quantities])
        chosen = [0]
        for i in np.argsort(known.chi2):
            if len(chosen) == count or not known.chi2[i] < self._chi2 + reach:
                break
            alike = (abs(known.q[chosen] - known.q[i]) < scales).all(1)
            if (
                reach == np.inf
                or not (alike & (abs(known.chi2[chosen] - known.chi2[i]) < 0.1)).any()
            ):
                chosen.append(int(i))
        return known.take(np.array(chosen))


def _grid(quantity: Quantity, intervals: list[tuple[float, float]], points: int) -> np.ndarray:
    """The intervals share the points, and each has a margin."""
    turn, cut = quantity.turn, quantity.cut
    spans = np.array(intervals)
    limits = (0.0, 1.0) if quantity.is_coordinate and not turn else (-np.inf, np.inf)
    if turn and len(spans) > 1 and spans[0, 0] <= cut and spans[-1, 1] >= cut + turn:
        # One interval crosses the cut. Join it on the side of the best fit.
        if quantity.wrapped(np.array(quantity.centre)) <= spans[0, 1]:
            spans = np.r_[[[spans[-1, 0] - turn, spans[0, 1]]], spans[1:-1]]
        else:
            spans = np.r_[spans[1:-1], [[spans[-1, 0], spans[0, 1] + turn]]]
    if turn:
        middle = (spans[0, 0] + spans[-1, 1]) / 2
        limits = middle - turn / 2, middle + turn / 2
    margins = MARGIN * np.where(np.ptp(spans, axis=1) > 0, np.ptp(spans, axis=1), quantity.scale)
    spans = np.clip(spans + margins[:, None] * [-1, 1], *limits)
    if np.ptp(spans, axis=1).sum() > (spans.max() - spans.min()) / 2:
        spans = np.array([[spans.min(), spans.max()]])
    counts = np.maximum(np.diff(np.linspace(0, points, len(spans) + 1).round()), min(points, 7))
    return np.unique(
        np.concatenate(
            [np.linspace(x[0], x[1], int(n)) for x, n in zip(spans, counts, strict=True)]
        )
    )
