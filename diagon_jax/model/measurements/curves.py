"""Tabulated Delta chi^2 curves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.checks import positive
from diagon_jax.common.indexing import look_up
from diagon_jax.common.periods import wrapped_difference
from diagon_jax.common.types import Numbers
from diagon_jax.model.measurements.likelihoods import Measurement, Summary


class CurveNumbers(NamedTuple):
    knots: np.ndarray
    pulls: np.ndarray  # at the knots
    cubics: np.ndarray  # a column of four coefficients for each interval
    slopes: tuple[float, float]  # of the pull, below and above the table
    period: float | None


class Chi2Curve(Measurement[CurveNumbers]):
    """Delta chi^2 on a grid, which may be uneven and may have several minima.

    The lowest entry is subtracted, and kept as `offset`. The signed square root is
    interpolated by monotone cubics (Fritsch and Butland, SIAM J. Sci. Stat. Comput. 5 (1984) 300),
    so a parabola stays one. Beyond the table it keeps rising in a straight line.

    Args:
        x: three or more values of the observable, in its unit.
        delta_chi2: one for each.
        period: of an observable that wraps around, as the table then does.

    Raises:
        ValueError: if the lists differ in length, are not finite, or span more than the period.

    Example:
        >>> import diagon_jax as dj
        >>> round(float(dj.Chi2Curve([-2, 0, 1, 2], [4, 0, 1, 4]).chi2(1.5)), 6)
        2.25
    """

    def __init__(self, x: Numbers, delta_chi2: Numbers, *, period: float | None = None) -> None:
        from scipy.interpolate import PchipInterpolator  # slow to import

        self.x, chi2 = _sorted_table(x, delta_chi2)
        self.offset = float(chi2.min())
        self.delta_chi2 = chi2 - self.offset
        self.period = None if period is None else positive(period, "The period of Chi2Curve")

        knots = self.x
        heights = self.delta_chi2
        if self.period is not None:
            knots, heights = _cut_at_peak(knots, heights, self.period)
        self._knots = knots
        self._best = float(knots[heights.argmin()])
        self._pulls = np.sqrt(heights) * np.sign(knots - self._best)
        self._cubics = PchipInterpolator(knots, self._pulls).c
        self._slopes = self._outer_slope(0), self._outer_slope(-1)

    def _outer_slope(self, end: int) -> float:
        """Return the slope of the pull beyond this end of the table.

        It is that of the last step, or of the chord from the minimum if that is steeper.
        """
        steps = np.diff(self._pulls) / np.diff(self._knots)
        distance = self._knots[end] - self._best
        chord = self._pulls[end] / distance if distance else abs(steps).max()
        return max(steps[end], chord)

    def __repr__(self) -> str:
        return f"Chi2Curve({len(self.x)} points from {self.x[0]:g} to {self.x[-1]:g})"

    def numbers(self) -> CurveNumbers:
        return CurveNumbers(self._knots, self._pulls, self._cubics, self._slopes, self.period)

    @staticmethod
    def pull_from(numbers: CurveNumbers, prediction: Array) -> Array:
        return pulls_of_curves([numbers], [prediction])[..., 0]

    def _error(self, sign: int) -> float:
        """The distance to where the pull first reaches 1, upwards for sign = 1."""
        on_side = sign * (self._knots - self._best) >= 0
        distances = abs(self._knots[on_side] - self._best)[::sign]
        pulls = abs(self._pulls[on_side])[::sign]
        if pulls.max() < 1:
            return float(distances[-1] + (1 - pulls[-1]) / self._slopes[sign > 0])
        past = int((pulls >= 1).argmax())
        return float(np.interp(1, pulls[past - 1 : past + 1], distances[past - 1 : past + 1]))

    def summary(self) -> Summary:
        value = self._best if self.period is None else self._best % self.period
        return Summary(value, self._error(1), self._error(-1), period=self.period)

    def with_error_floor(self, fraction: float) -> Chi2Curve:
        least = fraction * abs(self.summary().value)
        distance = wrapped_difference(self.x - self._best, self.period)
        capped = np.minimum(self.delta_chi2, (distance / least) ** 2) if least else self.delta_chi2
        return Chi2Curve(self.x, capped + self.offset, period=self.period)


def _on_turn_of_table(curve: CurveNumbers, x: Array) -> Array:
    return x if curve.period is None else curve.knots[0] + (x - curve.knots[0]) % curve.period


@jax.jit
def pulls_of_curves(curves: Sequence[CurveNumbers], predictions: Sequence[Array]) -> Array:
    """The pull on each curve, along a last axis. One search in their joined tables serves all."""
    x = jnp.stack(list(map(_on_turn_of_table, curves, predictions)), -1)
    lengths = np.array([len(curve.knots) for curve in curves]).reshape((1,) * (x.ndim - 1) + (-1,))
    last = lengths.cumsum(-1) - 1
    first = last + 1 - lengths
    knots = jnp.concatenate([curve.knots for curve in curves])
    pulls = jnp.concatenate([curve.pulls for curve in curves])
    cubics = jnp.concatenate([curve.cubics.T for curve in curves])
    slopes = jnp.array([curve.slopes for curve in curves]).T.reshape(2, *lengths.shape)

    cell = _cell_between(knots, first, last, x)
    # Each curve has one cubic fewer than it has knots.
    earlier_curves = np.arange(len(curves), dtype=np.int32).reshape(lengths.shape)
    a, b, c, d = jnp.unstack(look_up(cubics, cell - earlier_curves), axis=-1)
    step = x - look_up(knots, cell)
    inside = ((a * step + b) * step + c) * step + d
    below = pulls[first] + slopes[0] * (x - knots[first])
    above = pulls[last] + slopes[1] * (x - knots[last])
    return jnp.where(x < knots[first], below, jnp.where(x > knots[last], above, inside))


def _cell_between(knots: Array, first: np.ndarray, last: np.ndarray, x: Array) -> Array:
    """A binary search among the knots with the numbers `first` to `last`."""
    cell = jnp.zeros_like(x, jnp.int32) + first.astype(np.int32)
    last_cell = (last - 1).astype(np.int32)
    for bit in reversed(range(int((last_cell - first).max()).bit_length())):
        further = jnp.minimum(cell + 2**bit, last_cell)
        cell = jnp.where(x >= look_up(knots, further), further, cell)
    return cell


def cell_of(knots: Array, x: Array) -> Array:
    """The interval between the knots that holds x, or the nearest one."""
    return _cell_between(knots, np.array(0), np.array(len(knots) - 1), x)


def _sorted_table(x: Numbers, delta_chi2: Numbers) -> tuple[np.ndarray, np.ndarray]:
    knots = np.array(x, float)
    chi2 = np.array(delta_chi2, float)
    well_shaped = knots.ndim == 1 and knots.shape == chi2.shape and len(knots) >= 3
    if not well_shaped or not np.isfinite([knots, chi2]).all():
        raise ValueError("Chi2Curve needs two finite lists of the same length, three or more.")
    order = np.argsort(knots)
    if not (np.diff(knots[order]) > 0).all() or chi2.min() == chi2.max():
        raise ValueError("Chi2Curve needs each x once, and values that are not all equal.")
    return knots[order], chi2[order]


def _cut_at_peak(x: np.ndarray, y: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Return one whole turn of the table, from its peak to itself. The pull changes sign there."""
    if x[-1] - x[0] > period * (1 + 1e-9):
        raise ValueError(f"The table spans more than its period, {period:g}; check the unit of x.")
    if x[-1] - x[0] > period * (1 - 1e-9):
        x = x[:-1]  # the two ends are one point
        y = np.array([min(y[0], y[-1]), *y[1:-1]])
    peak = int(y.argmax())
    return np.r_[x[peak:], x[: peak + 1] + period], np.r_[y[peak:], y[: peak + 1]]
