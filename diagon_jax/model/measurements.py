"""The kinds of measurement. Each turns a prediction into a signed pull, whose square is chi^2."""

from __future__ import annotations

import abc
import dataclasses
import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from statistics import NormalDist
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.checks import finite, positive
from diagon_jax.common.types import Numbers


class Summary(NamedTuple):
    """What a report shows of a measurement. An upper limit has `value` 0 and `plus` the limit."""

    value: float
    plus: float
    minus: float
    is_limit: bool = False
    period: float | None = None


class Measurement(abc.ABC):
    NUMBERS: ClassVar[tuple[str, ...]] = ()  # the attributes that `pull` can take as arguments

    @abc.abstractmethod
    def pull(self, prediction: Numbers) -> Array:
        """The signed distance from the best value, in standard deviations."""

    @abc.abstractmethod
    def summary(self) -> Summary: ...

    @abc.abstractmethod
    def with_error_floor(self, fraction: float) -> Measurement:
        """A copy whose errors are at least this fraction of its value."""

    def chi2(self, prediction: Numbers) -> Array:
        return self.pull(prediction) ** 2


def _settle(measurement: Measurement, **checks: Callable[[Numbers, str], float]) -> None:
    """Check the fields of a frozen dataclass, and store them as floats."""
    for name, check in checks.items():
        value = getattr(measurement, name)
        if value is not None or name not in ("period", "width"):
            label = f"The {name} of {type(measurement).__name__}"
            object.__setattr__(measurement, name, check(value, label))


def _check_unit(found: Summary) -> None:
    if found.period and (abs(found.value) > 2 * found.period or found.plus > found.period):
        warnings.warn(
            f"{found.value:g} +- {found.plus:g} does not suit period={found.period:.6g}. If it is "
            "in degrees, convert it with np.radians: the observables are in radians.",
            stacklevel=4,
        )


def _wrap(difference: Array, period: float | None) -> Array:
    return difference if period is None else difference - period * jnp.round(difference / period)


@dataclass(frozen=True)
class Gaussian(Measurement):
    """`value +- error`. For a phase, give `period=2 * pi`, and the shorter way round counts.

    Example:
        >>> import diagon_jax as dj
        >>> float(dj.Gaussian(1, 0.5).pull(2))
        2.0
    """

    value: float
    error: float
    _: KW_ONLY
    period: float | None = None
    NUMBERS = ("value", "error", "period")

    def __post_init__(self) -> None:
        _settle(self, value=finite, error=positive, period=positive)
        _check_unit(self.summary())

    def pull(self, prediction: Numbers) -> Array:
        return _wrap(jnp.asarray(prediction) - self.value, self.period) / self.error

    def summary(self) -> Summary:
        return Summary(self.value, self.error, self.error, period=self.period)

    def with_error_floor(self, fraction: float) -> Gaussian:
        return dataclasses.replace(self, error=max(self.error, fraction * abs(self.value)))


@dataclass(frozen=True)
class Asymmetric(Measurement):
    """`value + plus - minus`, both errors positive.

    With `three_sigma=(low, high)` the pull is linear between the 1 and 3 sigma edges, so
    chi^2 is 1 and 9 there, and it goes on at that slope. With a `period`, the way round
    with the smaller chi^2 counts.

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
    NUMBERS = ("value", "plus", "minus", "three_sigma", "period")

    def __post_init__(self) -> None:
        _settle(self, value=finite, plus=positive, minus=positive, period=positive)
        _check_unit(self.summary())
        if self.three_sigma is not None:
            low, high = (finite(x, "A 3 sigma edge") for x in self.three_sigma)
            if not (low < self.value - self.minus and self.value + self.plus < high):
                raise ValueError(f"three_sigma={self.three_sigma} must enclose the 1 sigma range.")
            object.__setattr__(self, "three_sigma", (low, high))

    def _side(self, distance: Array, error: float, edge: int) -> Array:
        if self.three_sigma is None:
            return distance / error
        outer = abs(self.three_sigma[edge] - self.value) - error
        return jnp.where(distance <= error, distance / error, 1 + 2 * (distance - error) / outer)

    def pull(self, prediction: Numbers) -> Array:
        difference = jnp.asarray(prediction) - self.value
        if self.period is None:
            up, down = self._side(difference, self.plus, 1), self._side(-difference, self.minus, 0)
            return jnp.where(difference >= 0, up, -down)
        forward = difference % self.period
        up, down = (
            self._side(forward, self.plus, 1),
            self._side(self.period - forward, self.minus, 0),
        )
        return jnp.where(up <= down, up, -down)

    def summary(self) -> Summary:
        return Summary(self.value, self.plus, self.minus, period=self.period)

    def with_error_floor(self, fraction: float) -> Asymmetric:
        least, edges = fraction * abs(self.value), self.three_sigma
        if edges is not None:
            edges = (min(edges[0], self.value - 3 * least), max(edges[1], self.value + 3 * least))
        return dataclasses.replace(
            self, plus=max(self.plus, least), minus=max(self.minus, least), three_sigma=edges
        )


@dataclass(frozen=True)
class UpperLimit(Measurement):
    """A bound on a non-negative quantity.

    By default it is a half Gaussian about zero, of which the share `confidence` lies below
    `limit`. With `width` it is a wall: no pull up to the limit, and one more sigma for each
    width above it.

    Example:
        >>> import diagon_jax as dj
        >>> round(float(dj.UpperLimit(0.12, 0.95).pull(0.12)), 2)
        1.96
    """

    limit: float
    confidence: float = 0.9
    _: KW_ONLY
    width: float | None = None
    NUMBERS = ("limit", "width", "_sigmas")

    def __post_init__(self) -> None:
        _settle(self, limit=positive, confidence=positive, width=positive)
        if self.confidence >= 1:
            raise ValueError(
                f"confidence={self.confidence} must be a fraction, such as 0.9 or 0.95."
            )
        object.__setattr__(self, "_sigmas", NormalDist().inv_cdf((1 + self.confidence) / 2))

    def pull(self, prediction: Numbers) -> Array:
        if self.width is not None:
            return jnp.maximum(jnp.asarray(prediction) - self.limit, 0) / self.width
        return jnp.maximum(jnp.asarray(prediction), 0) * (vars(self)["_sigmas"] / self.limit)

    def summary(self) -> Summary:
        return Summary(0.0, self.limit, 0.0, is_limit=True)

    def with_error_floor(self, fraction: float) -> UpperLimit:
        return self


class Correlated:
    """Several values with a covariance matrix. Its key in `data` is the tuple of their names.

    Example:
        >>> import diagon_jax as dj
        >>> data = {("a", "b"): dj.Correlated([1, 2], [[0.01, 0.005], [0.005, 0.04]])}
    """

    NUMBERS = ("values", "errors", "_whiten")

    def __init__(self, values: Numbers, covariance: Numbers) -> None:
        self.values, self.covariance = np.array(values, float), np.array(covariance, float)
        if self.values.ndim != 1 or self.covariance.shape != self.values.shape * 2:
            raise ValueError("Correlated needs k values and a k x k covariance matrix.")
        variances = np.diag(self.covariance)
        if not (
            np.isfinite(self.values).all()
            and np.isfinite(self.covariance).all()
            and (variances > 0).all()
        ):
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

    def residuals(self, predictions: Array) -> Array:
        """Independent pulls, whose squares add up to chi^2."""
        return (self._whiten * ((predictions - self.values) / self.errors)[..., None, :]).sum(-1)

    def marginals(self) -> list[Gaussian]:
        return [
            Gaussian(value, error) for value, error in zip(self.values, self.errors, strict=True)
        ]

    def subset(self, indices: list[int]) -> Correlated:
        return Correlated(self.values[indices], self.covariance[np.ix_(indices, indices)])

    def with_error_floor(self, fraction: float) -> Correlated:
        errors = np.maximum(self.errors, fraction * abs(self.values))
        return Correlated(self.values, self._correlation * np.outer(errors, errors))
