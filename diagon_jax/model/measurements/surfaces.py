"""A tabulated Delta chi^2 of two observables, as two pulls.

The table is interpolated by a bicubic spline S(x, y). One square root of S would have a cone at the
minimum, which slows an optimiser and has no Hessian. So with the profile P(x) = min over y of S,

    first pull = +-sqrt(P(x)),    second pull = +-sqrt(S(x, y) - P(x)).

Both are smooth where they vanish. There the roots would lose their digits, and the first term of
their Taylor series takes over.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diagon_jax.common.checks import positive
from diagon_jax.common.indexing import look_up
from diagon_jax.common.periods import wrapped_difference
from diagon_jax.common.types import Numbers
from diagon_jax.model.measurements.curves import Chi2Curve, cell_of
from diagon_jax.model.measurements.jumps import require_no_jump
from diagon_jax.model.measurements.likelihoods import JointMeasurement

if TYPE_CHECKING:
    from scipy.interpolate import NdPPoly

LINEAR_BELOW = 1e-7  # of a squared pull
SAMPLES_PER_CELL = 8  # for the curves of each observable alone, and for finding the minimum
NEWTON_STEPS = 8


class _Axis(NamedTuple):
    knots: np.ndarray  # with a period, the last is the first one a turn later
    period: float | None
    best: float  # at the minimum of the spline
    outer_slope: float  # of the pull, beyond the ends

    def within(self, x: Array) -> tuple[Array, Array]:
        """The nearest value within the table, and the pull that the rest of the way adds."""
        if self.period is not None:
            return self.knots[0] + (x - self.knots[0]) % self.period, jnp.zeros_like(x)
        inside = jnp.where(x < self.knots[0], self.knots[0], x)
        inside = jnp.where(x > self.knots[-1], self.knots[-1], inside)
        return inside, abs(x - inside) * self.outer_slope


class _SurfaceNumbers(NamedTuple):
    x: _Axis
    y: _Axis
    # Entry [i, j, k, l] multiplies dx^(3 - k) dy^(3 - l) in the cell (i, j).
    coefficients: np.ndarray
    slope_at_best: float  # of the first pull


def _cubic(coefficients: Array, step: Array) -> Array:
    a, b, c, d = jnp.unstack(coefficients, axis=-1)
    return ((a * step + b) * step + c) * step + d


def _derivatives(coefficients: Array, step: Array) -> tuple[Array, Array]:
    a, b, c, _ = jnp.unstack(coefficients, axis=-1)
    return (3 * a * step + 2 * b) * step + c, 6 * a * step + 2 * b


def _at_minimum(coefficients: Array, step: Array) -> Array:
    """The value at a minimum. A Newton step, of length zero, tells derivatives how that moves."""
    slope, curvature = _derivatives(coefficients, step)
    is_interior = slope**2 < LINEAR_BELOW * curvature
    gain = slope**2 / (2 * jnp.where(is_interior, curvature, 1))
    return _cubic(coefficients, step) - jnp.where(is_interior, gain, 0)


def _lowest_in_cells(cubics: Array, lengths: Array) -> tuple[Array, Array]:
    """The cell in which these cubics are lowest, and the step within it."""
    a, b, c, _ = jnp.unstack(cubics, axis=-1)
    # This root of 3 a s^2 + 2 b s + c is the local minimum, in a form that holds for a = 0 too.
    stationary = -c / (b + jnp.sqrt(b * b - 3 * a * c))
    stationary = jnp.clip(jnp.nan_to_num(stationary), 0, lengths)
    steps = jnp.stack([jnp.zeros_like(stationary), stationary, lengths + 0 * stationary], -1)
    values = _cubic(cubics[..., None, :], steps)
    lowest = values.reshape(*values.shape[:-2], -1).argmin(-1)
    return lowest // 3, _pick(steps.reshape(*steps.shape[:-2], -1, 1), lowest)[..., 0]


def _pick(rows: Array, index: Array) -> Array:
    """Select one of each point's rows. Unlike indexing, this keeps a batch on its devices."""
    chosen = jnp.arange(rows.shape[-2]) == index[..., None]
    return jnp.where(chosen[..., None], rows, 0).sum(-2)


def _signed_root(square: Array, sign_of: Array, linear: Array) -> Array:
    is_tiny = (square < LINEAR_BELOW) & (linear**2 < 2 * LINEAR_BELOW)
    root = jnp.sqrt(jnp.where(is_tiny, 1, jnp.maximum(square, LINEAR_BELOW**2)))
    return jnp.where(is_tiny, linear, jnp.where(sign_of < 0, -root, root))


@jax.jit
def _pulls(numbers: _SurfaceNumbers, predictions: Array) -> Array:
    x, beyond_x = numbers.x.within(predictions[..., 0])
    y, beyond_y = numbers.y.within(predictions[..., 1])
    x_knots = jnp.asarray(numbers.x.knots)
    y_knots = jnp.asarray(numbers.y.knots)
    row = cell_of(x_knots, x)
    dx = x - look_up(x_knots, row)
    patches = jnp.asarray(numbers.coefficients).mT

    def cubic_in_y(column: Array) -> Array:
        patch = look_up(patches.reshape(-1, 4, 4), row * patches.shape[1] + column)
        return _cubic(patch, dx[..., None])

    all_cubics = _cubic(look_up(patches, row), lax.stop_gradient(dx)[..., None, None])
    lowest_column, lowest_step = _lowest_in_cells(all_cubics, jnp.diff(y_knots))
    profile = _at_minimum(cubic_in_y(lowest_column), lowest_step)
    from_best = wrapped_difference(predictions[..., 0] - numbers.x.best, numbers.x.period)
    first = _signed_root(profile, from_best, numbers.slope_at_best * from_best)

    column = cell_of(y_knots, y)
    dy = y - look_up(y_knots, column)
    cubic = cubic_in_y(column)
    slope, curvature = _derivatives(cubic, dy)
    linear = jnp.where(
        curvature > 0, slope / jnp.sqrt(2 * jnp.where(curvature > 0, curvature, 1)), 1
    )
    lowest_y = look_up(y_knots, lowest_column) + lowest_step
    from_lowest = wrapped_difference(predictions[..., 1] - lowest_y, numbers.y.period)
    second = _signed_root(_cubic(cubic, dy) - profile, from_lowest, linear)

    first += jnp.sign(from_best) * beyond_x
    second += jnp.sign(from_lowest) * beyond_y
    return jnp.stack([first, second], -1)


def _closed(knots: np.ndarray, table: np.ndarray, period: float | None) -> tuple[np.ndarray, ...]:
    """Sort the table along its first axis. With a period, repeat the first row a turn later."""
    order = np.argsort(knots)
    knots = knots[order]
    table = table[order]
    if not (np.diff(knots) > 0).all():
        raise ValueError("Chi2Surface needs each x and each y once.")
    if period is None:
        return knots, table
    if np.ptp(knots) > period * (1 + 1e-9):
        raise ValueError(f"The table spans more than its period, {period:g}; check the unit.")
    count = len(knots) - (np.ptp(knots) > period * (1 - 1e-9))
    return np.append(knots[:count], knots[0] + period), np.vstack([table[:count], table[:1]])


def _finer(knots: np.ndarray) -> np.ndarray:
    places = np.arange((len(knots) - 1) * SAMPLES_PER_CELL + 1) / SAMPLES_PER_CELL
    return np.interp(places, np.arange(len(knots)), knots)


class Chi2Surface(JointMeasurement[_SurfaceNumbers]):
    """Delta chi^2 of two observables on a grid. Its key in `data` is the pair of their names.

    It is interpolated by a bicubic spline, and measured from the minimum of that. Beyond the table
    the pulls keep rising in a straight line.

    Args:
        x: four or more values of the first observable, in its unit.
        y: the same for the second.
        delta_chi2: of shape (len(x), len(y)).
        period: of each observable, or None for one that does not wrap around.

    Attributes:
        offset: the minimum that was subtracted.

    Raises:
        ValueError: if the shapes differ, a number is not finite, an axis spans over a period, or
            the table jumps, as to a filler of 999, so that the spline would ring.

    Example:
        >>> import diagon_jax as dj, numpy as np
        >>> x = y = np.linspace(-3, 3, 7)
        >>> table = x[:, None] ** 2 + (y - x[:, None]) ** 2
        >>> data = dj.Dataset({("a", "b"): dj.Chi2Surface(x, y, table)})
        >>> round(float(data.chi2({"a": 0.5, "b": 1.5})), 4)
        1.25
    """

    def __init__(
        self,
        x: Numbers,
        y: Numbers,
        delta_chi2: Numbers,
        period: tuple[float | None, float | None] = (None, None),
    ) -> None:
        from scipy.interpolate import CubicSpline, NdPPoly  # slow to import

        x, y, table = (np.array(values, float) for values in (x, y, delta_chi2))
        if x.ndim != 1 or y.ndim != 1 or table.shape != (len(x), len(y)) or min(table.shape) < 4:
            raise ValueError(
                "Chi2Surface needs four or more values of x and of y, and a table of shape "
                f"(len(x), len(y)), not {table.shape}. It may need transposing."
            )
        if not all(np.isfinite(values).all() for values in (x, y, table)) or not np.ptp(table):
            raise ValueError("Chi2Surface needs finite numbers, and values that are not all equal.")
        if not isinstance(period, tuple | list) or len(period) != 2:
            raise TypeError("`period` must be a pair, such as (None, 2 * np.pi).")
        self.period = tuple(None if p is None else positive(p, "A period") for p in period)
        self.x, table = _closed(x, table, self.period[0])
        self.y, table = _closed(y, table.T, self.period[1])
        table = table.T

        ends = ["not-a-knot" if p is None else "periodic" for p in self.period]
        require_no_jump((self.x, self.y), table, ends)
        along_y = CubicSpline(self.y, table, axis=1, bc_type=ends[1]).c  # [l, j, i]
        both = CubicSpline(self.x, along_y, axis=2, bc_type=ends[0]).c  # [k, i, l, j]
        spline = NdPPoly(both.transpose(0, 2, 1, 3), (self.x, self.y))

        fine = [_finer(self.x), _finer(self.y)]
        samples = spline(np.stack(np.meshgrid(*fine, indexing="ij"), -1))
        i, j = np.unravel_index(samples.argmin(), samples.shape)
        best, hessian = self._minimum(spline, np.array([fine[0][i], fine[1][j]]))
        self.offset = float(spline([best])[0])
        self.delta_chi2 = table - self.offset
        self._curves = [
            self._curve(fine[k], samples.min(1 - k) - self.offset, best[k], self.period[k])
            for k in (0, 1)
        ]

        coefficients = both.transpose(1, 3, 0, 2).copy()
        coefficients[..., -1, -1] -= self.offset
        axes = [
            _Axis(knots, self.period[k], best[k], max(self._curves[k].numbers().slopes))
            for k, knots in enumerate((self.x, self.y))
        ]
        # The curvature of the profile is the Schur complement of the Hessian.
        along_valley = hessian[0, 0] - (hessian[0, 1] ** 2 / hessian[1, 1] if hessian[1, 1] else 0)
        self._numbers = _SurfaceNumbers(
            axes[0], axes[1], coefficients, max(along_valley / 2, 0) ** 0.5
        )

    def _minimum(self, spline: NdPPoly, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the spline's minimum by Newton's method, and return its place and Hessian."""
        lows = [self.x[0], self.y[0]]
        highs = [self.x[-1], self.y[-1]]
        periods = np.array([period or np.inf for period in self.period])
        for _ in range(NEWTON_STEPS):
            gradient = [spline([point], nu=order)[0] for order in ((1, 0), (0, 1))]
            orders = (((2, 0), (1, 1)), ((1, 1), (0, 2)))
            hessian = np.array([[spline([point], nu=order)[0] for order in row] for row in orders])
            if np.linalg.eigvalsh(hessian)[0] <= 0:
                break
            moved = point - np.linalg.solve(hessian, gradient)
            moved = np.where(np.isfinite(periods), lows + (moved - lows) % periods, moved)
            moved = np.clip(moved, lows, highs)
            point = moved if spline([moved])[0] <= spline([point])[0] + 1e-12 else point
        return point, hessian

    @staticmethod
    def _curve(
        knots: np.ndarray, profile: np.ndarray, best: float, period: float | None
    ) -> Chi2Curve:
        """The profile of one observable, whose knot nearest to the minimum is moved onto it."""
        if period is not None:
            knots = knots[:-1]
            profile = profile[:-1]
        is_nearest = np.arange(len(knots)) == abs(knots - best).argmin()
        return Chi2Curve(
            np.where(is_nearest, best, knots), np.where(is_nearest, 0, profile), period=period
        )

    def __repr__(self) -> str:
        return f"Chi2Surface({len(self.x)} x {len(self.y)} points)"

    def numbers(self) -> _SurfaceNumbers:
        return self._numbers

    @staticmethod
    def residuals_from(numbers: _SurfaceNumbers, predictions: Array) -> Array:
        return _pulls(numbers, predictions.astype(float))

    def marginals(self) -> list[Chi2Curve]:
        return list(self._curves)

    def subset(self, indices: list[int]) -> Chi2Surface | Chi2Curve:
        return self if len(indices) == 2 else self._curves[indices[0]]

    def with_error_floor(self, fraction: float) -> Chi2Surface:
        """Return a copy with errors of at least this fraction.

        Where a floor exceeds an error, the paraboloid of the new errors caps the table.
        """
        summaries = [curve.summary() for curve in self._curves]
        floors = [fraction * abs(summary.value) for summary in summaries]
        errors = [min(summary.plus, summary.minus) for summary in summaries]
        if all(np.less_equal(floors, errors)):
            return self
        pulls = []
        for knots, summary, floor in zip((self.x, self.y), summaries, floors, strict=True):
            distance = wrapped_difference(knots - summary.value, summary.period)
            pulls.append(
                distance / np.maximum(np.where(distance > 0, summary.plus, summary.minus), floor)
            )
        capped = np.minimum(self.delta_chi2, pulls[0][:, None] ** 2 + pulls[1] ** 2)
        return Chi2Surface(self.x, self.y, capped + self.offset, (self.period[0], self.period[1]))
