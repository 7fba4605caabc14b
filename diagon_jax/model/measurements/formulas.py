"""The kinds of measurement that a few numbers describe."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from statistics import NormalDist
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.checks import finite, positive, warn
from diagon_jax.common.periods import wrapped_difference
from diagon_jax.common.types import Numbers
from diagon_jax.model.measurements.likelihoods import JointMeasurement, Measurement, Summary


def _check_fields(measurement: Measurement, **checks: Callable[[Numbers, str], float]) -> None:
    """Check the fields of a frozen dataclass, and store them as floats."""
    for name, check in checks.items():
        value = getattr(measurement, name)
        if value is not None or name not in ("period", "width"):
            label = f"The {name} of {type(measurement).__name__}"
            object.__setattr__(measurement, name, check(value, label))


def _check_unit(summary: Summary) -> None:
    if summary.period and (
        abs(summary.value) > 2 * summary.period or summary.plus > summary.period
    ):
        warn(
            f"{summary.value:g} +- {summary.plus:g} does not suit period={summary.period:.6g}. "
            "If it is in degrees, convert it with np.radians: the observables are in radians."
        )


class _GaussianNumbers(NamedTuple):
    value: float
    error: float
    period: float | None


class _Side(NamedTuple):
    """The distances from a central value to its 1 and 3 sigma edges, on one side."""

    one_sigma: float
    three_sigma: float | None

    def pull(self, distance: Array) -> Array:
        inner = distance / self.one_sigma
        if self.three_sigma is None:
            return inner
        outer = 1 + 2 * (distance - self.one_sigma) / (self.three_sigma - self.one_sigma)
        return jnp.where(distance <= self.one_sigma, inner, outer)


class _AsymmetricNumbers(NamedTuple):
    value: float
    above: _Side
    below: _Side
    period: float | None


@dataclass(frozen=True)
class Gaussian(Measurement[_GaussianNumbers]):
    """`value +- error`. For a phase, give `period=2 * pi`, and the shorter way round counts.

    Args:
        value: the central value, in the unit of the observable.
        error: the standard deviation.
        period: of an observable that wraps around.

    Raises:
        ValueError: if the value is not finite, or the error or the period is not positive.

    Example:
        >>> import diagon_jax as dj
        >>> float(dj.Gaussian(1, 0.5).pull(2))
        2.0
    """

    value: float
    error: float
    _: KW_ONLY
    period: float | None = None

    def __post_init__(self) -> None:
        _check_fields(self, value=finite, error=positive, period=positive)
        _check_unit(self.summary())

    def numbers(self) -> _GaussianNumbers:
        return _GaussianNumbers(self.value, self.error, self.period)

    @staticmethod
    def pull_from(numbers: _GaussianNumbers, prediction: Array) -> Array:
        return wrapped_difference(prediction - numbers.value, numbers.period) / numbers.error

    def summary(self) -> Summary:
        return Summary(self.value, self.error, self.error, period=self.period)

    def with_error_floor(self, fraction: float) -> Gaussian:
        return dataclasses.replace(self, error=max(self.error, fraction * abs(self.value)))


@dataclass(frozen=True)
class Asymmetric(Measurement[_AsymmetricNumbers]):
    """`value + plus - minus`, both errors positive.

    With `three_sigma=(low, high)` the pull is linear between the 1 and 3 sigma edges, so
    chi^2 is 1 and 9 there, and it goes on at that slope. With a `period`, the way round
    with the smaller chi^2 counts.

    Args:
        value: the central value, in the unit of the observable.
        plus: the error upwards.
        minus: the error downwards.
        three_sigma: the lower and the upper end of the 3 sigma range.
        period: of an observable that wraps around.

    Raises:
        ValueError: if an error is not positive, or the 3 sigma range lies within the errors.

    Example:
        >>> import diagon_jax as dj
        >>> dj.Asymmetric(1, 0.5, 0.25).pull([0.5, 1.5]).tolist()
        [-2.0, 1.0]
    """

    value: float
    plus: float
    minus: float
    _: KW_ONLY
    three_sigma: tuple[float, float] | None = None
    period: float | None = None

    def __post_init__(self) -> None:
        _check_fields(self, value=finite, plus=positive, minus=positive, period=positive)
        _check_unit(self.summary())
        if self.three_sigma is not None:
            low, high = (finite(x, "A 3 sigma edge") for x in self.three_sigma)
            if not (low < self.value - self.minus and self.value + self.plus < high):
                raise ValueError(f"three_sigma={self.three_sigma} must enclose the 1 sigma range.")
            object.__setattr__(self, "three_sigma", (low, high))

    def numbers(self) -> _AsymmetricNumbers:
        low, high = self.three_sigma or (None, None)
        above = _Side(self.plus, None if high is None else high - self.value)
        below = _Side(self.minus, None if low is None else self.value - low)
        return _AsymmetricNumbers(self.value, above, below, self.period)

    @staticmethod
    def pull_from(numbers: _AsymmetricNumbers, prediction: Array) -> Array:
        value, above, below, period = numbers
        difference = prediction - value
        if period is None:
            return jnp.where(difference >= 0, above.pull(difference), -below.pull(-difference))
        forward = difference % period
        up = above.pull(forward)
        down = below.pull(period - forward)
        return jnp.where(up <= down, up, -down)

    def summary(self) -> Summary:
        return Summary(self.value, self.plus, self.minus, period=self.period)

    def with_error_floor(self, fraction: float) -> Asymmetric:
        least = fraction * abs(self.value)
        edges = self.three_sigma
        if edges is not None:
            edges = (min(edges[0], self.value - 3 * least), max(edges[1], self.value + 3 * least))
        return dataclasses.replace(
            self, plus=max(self.plus, least), minus=max(self.minus, least), three_sigma=edges
        )


@dataclass(frozen=True)
class UpperLimit(Measurement[_GaussianNumbers]):
    """A bound on a non-negative quantity.

    By default it is a half Gaussian about zero, of which the share `confidence` lies below
    `limit`. With `width` it is a wall: no pull up to the limit, and one more sigma for each
    width above it.

    Args:
        limit: in the unit of the observable.
        confidence: the confidence level, as a fraction.
        width: of the wall, in the same unit.

    Raises:
        ValueError: if a number is not positive, or the confidence is 1 or more.

    Example:
        >>> import diagon_jax as dj
        >>> round(float(dj.UpperLimit(0.12, 0.95).pull(0.12)), 2)
        1.96
    """

    limit: float
    confidence: float = 0.9
    _: KW_ONLY
    width: float | None = None

    def __post_init__(self) -> None:
        _check_fields(self, limit=positive, confidence=positive, width=positive)
        if self.confidence >= 1:
            raise ValueError(
                f"confidence={self.confidence} must be a fraction, such as 0.9 or 0.95."
            )

    def numbers(self) -> _GaussianNumbers:
        if self.width is not None:
            return _GaussianNumbers(self.limit, self.width, None)
        sigmas = NormalDist().inv_cdf((1 + self.confidence) / 2)
        return _GaussianNumbers(0.0, self.limit / sigmas, None)

    @staticmethod
    def pull_from(numbers: _GaussianNumbers, prediction: Array) -> Array:
        return jnp.maximum(prediction - numbers.value, 0) / numbers.error

    def summary(self) -> Summary:
        return Summary(0.0, self.limit, 0.0, is_limit=True)

    def with_error_floor(self, fraction: float) -> UpperLimit:
        return self


class Correlated(JointMeasurement[tuple[np.ndarray, ...]]):
    """Several values with a covariance matrix. Its key in `data` is the tuple of their names.

    Args:
        values: the k central values.
        covariance: of shape (k, k).

    Raises:
        ValueError: unless the covariance matrix is finite, symmetric and positive definite.

    Example:
        >>> import diagon_jax as dj
        >>> data = {("a", "b"): dj.Correlated([1, 2], [[0.01, 0.005], [0.005, 0.04]])}
    """

    def __init__(self, values: Numbers, covariance: Numbers) -> None:
        self.values = np.array(values, float)
        self.covariance = np.array(covariance, float)
        if self.values.ndim != 1 or self.covariance.shape != self.values.shape * 2:
            raise ValueError("Correlated needs k values and a k x k covariance matrix.")
        variances = np.diag(self.covariance)
        finite_numbers = np.isfinite(self.values).all() and np.isfinite(self.covariance).all()
        if not (finite_numbers and (variances > 0).all()):
            raise ValueError("Correlated needs finite numbers, and positive variances.")
        self.errors = np.sqrt(variances)
        self._correlation = self.covariance / np.outer(self.errors, self.errors)
        if not np.allclose(self._correlation, self._correlation.T, atol=1e-8):
            raise ValueError("The covariance matrix is not symmetric; fill both triangles.")
        try:
            self._whiten = np.linalg.inv(np.linalg.cholesky(self._correlation))
        except np.linalg.LinAlgError:
            raise ValueError(
                "The covariance matrix is not positive definite; drop a redundant quantity."
            ) from None

    def __repr__(self) -> str:
        return f"Correlated({self.values.tolist()}, {self.covariance.tolist()})"

    def numbers(self) -> tuple[np.ndarray, ...]:
        return self.values, self.errors, self._whiten

    @staticmethod
    def residuals_from(numbers: tuple[np.ndarray, ...], predictions: Array) -> Array:
        """The pulls times the inverse Cholesky factor of the correlation matrix."""
        values, errors, whiten = numbers
        return (whiten * ((predictions - values) / errors)[..., None, :]).sum(-1)

    def marginals(self) -> list[Gaussian]:
        return [
            Gaussian(value, error) for value, error in zip(self.values, self.errors, strict=True)
        ]

    def subset(self, indices: list[int]) -> Correlated:
        return Correlated(self.values[indices], self.covariance[np.ix_(indices, indices)])

    def with_error_floor(self, fraction: float) -> Correlated:
        errors = np.maximum(self.errors, fraction * abs(self.values))
        return Correlated(self.values, self._correlation * np.outer(errors, errors))
