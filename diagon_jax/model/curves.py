"""Tabulated Delta chi^2 curves."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.checks import positive
from diagon_jax.common.types import Numbers
from diagon_jax.model.measurements import Measurement, Summary


class Chi2Curve(Measurement):
    """Delta chi^2 on a grid, which may be uneven and may have several minima.

    The lowest entry is subtracted, and kept as `offset`. The signed square root is
    interpolated by monotone cubics, so a parabola stays one. Beyond the table it keeps
    rising in a straight line; with a `period` the table wraps around.

    Example:
        >>> import diagon_jax as dj
        >>> round(float(dj.Chi2Curve([-2, 0, 1, 2], [4, 0, 1, 4]).chi2(1.5)), 6)
        2.25
    """

    NUMBERS = ("_knots", "_pulls", "_cubics", "_slopes", "period")

    def __init__(self, x: Numbers, delta_chi2: Numbers, *, period: float | None = None) -> None:
        from scipy.interpolate import PchipInterpolator  # slow to import

        x, y = np.array(x, float), np.array(delta_chi2, float)
        if x.ndim != 1 or x.shape != y.shape or len(x) < 3 or not np.isfinite([x, y]).all():
            raise ValueError("Chi2Curve needs two finite lists of the same length, three or more.")
        order = np.argsort(x)
        x, y = x[order], y[order]
        if not (np.diff(x) > 0).all() or y.min() == y.max():
            raise ValueError("Chi2Curve needs each x once, and values that are not all equal.")
        self.x, self.offset, self.delta_chi2 = x, float(y.min()), y - y.min()
        self.period = None if period is None else positive(period, "The period of Chi2Curve")

        x, y = (
            (x, self.delta_chi2)
            if self.period is None
            else _cut_at_peak(x, self.delta_chi2, self.period)
        )
        best = int(y.argmin())
        self._knots, self._best = x, float(x[best])
        self._pulls = np.sqrt(y) * np.sign(x - x[best])
        self._cubics = PchipInterpolator(x, self._pulls).c
        # Outside, the slope of the last step or of the chord from the minimum, if steeper.
        steps = np.diff(self._pulls) / np.diff(x)
        chords = [
            self._pulls[i] / (x[i] - x[best]) if x[i] != x[best] else abs(steps).max()
            for i in (0, -1)
        ]
        self._slopes = max(steps[0], chords[0]), max(steps[-1], chords[1])

    def __repr__(self) -> str:
        return f"Chi2Curve({len(self.x)} points from {self.x[0]:g} to {self.x[-1]:g})"

    def pull(self, prediction: Numbers) -> Array:
        numbers = (getattr(self, name) for name in self.NUMBERS)
        return _interpolated(jnp.asarray(prediction), *numbers)

    def summary(self) -> Summary:
        errors = []
        for sign, slope in ((1, self._slopes[1]), (-1, self._slopes[0])):
            side = sign * (self._knots - self._best) >= 0
            distance, pull = (
                abs(self._knots[side] - self._best)[::sign],
                abs(self._pulls[side])[::sign],
            )
            past = int((pull >= 1).argmax())
            within = slice(past - 1, past + 1)
            beyond = distance[-1] + (1 - pull[-1]) / slope
            errors.append(float(np.interp(1, pull[within], distance[within]) if past else beyond))
        value = self._best if self.period is None else self._best % self.period
        return Summary(value, errors[0], errors[1], period=self.period)

    def with_error_floor(self, fraction: float) -> Chi2Curve:
        least = fraction * abs(self.summary().value)
        distance = abs(self.x - self._best)
        if self.period is not None:
            distance = np.minimum(distance % self.period, -distance % self.period)
        capped = np.minimum(self.delta_chi2, (distance / least) ** 2) if least else self.delta_chi2
        return Chi2Curve(self.x, capped + self.offset, period=self.period)


@jax.jit
def _interpolated(
    x: Array,
    knots: Array,
    pulls: Array,
    cubics: Array,
    slopes: tuple[Array, Array],
    period: Array | None,
) -> Array:
    if period is not None:
        x = knots[0] + (x - knots[0]) % period
    cell = jnp.zeros_like(x, jnp.int32)
    for bit in reversed(range((len(knots) - 2).bit_length())):
        further = jnp.minimum(cell + 2**bit, len(knots) - 2)
        cell = jnp.where(x >= _rows(knots, further), further, cell)
    a, b, c, d = jnp.unstack(_rows(cubics.T, cell), axis=-1)
    step = x - _rows(knots, cell)
    below = pulls[0] + slopes[0] * (x - knots[0])
    above = pulls[-1] + slopes[1] * (x - knots[-1])
    inside = ((a * step + b) * step + c) * step + d
    return jnp.where(x < knots[0], below, jnp.where(x > knots[-1], above, inside))


def _rows(table: Array, index: Array) -> Array:
    """`table[index]`. An explicit mesh asks how that is sharded, and refuses `searchsorted`."""
    sharding = jax.typeof(index).sharding
    spread = any(axis is not None for axis in sharding.spec)
    rows = jnp.asarray(table).at[index]
    return rows.get(mode="promise_in_bounds", out_sharding=sharding if spread else None)


def _cut_at_peak(x: np.ndarray, y: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """One whole turn from the highest point to itself, where the pull changes sign."""
    if x[-1] - x[0] > period * (1 + 1e-9):
        raise ValueError(f"The table spans more than its period, {period:g}; check the unit of x.")
    if x[-1] - x[0] > period * (1 - 1e-9):
        x, y = x[:-1], np.array([min(y[0], y[-1]), *y[1:-1]])
    peak = int(y.argmax())
    return np.r_[x[peak:], x[: peak + 1] + period], np.r_[y[peak:], y[: peak + 1]]
