"""What all measurements share. Each turns predictions into pulls, whose squares add up to chi^2."""

from __future__ import annotations

import abc
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from diagon_jax.common.types import Numbers

N = TypeVar("N")


class Summary(NamedTuple):
    """What a report shows of a measurement. An upper limit has `value` 0 and `plus` the limit."""

    value: float
    plus: float
    minus: float
    is_limit: bool = False
    period: float | None = None


class Measurement(abc.ABC, Generic[N]):
    """A measurement of one real observable.

    Its numbers are kept apart from its formula. A fit passes them to its compiled program as
    arguments, so that other values and errors need no new compilation.
    """

    @abc.abstractmethod
    def numbers(self) -> N:
        """Return all that `pull_from` needs, as a tuple of numbers and arrays."""

    @staticmethod
    @abc.abstractmethod
    def pull_from(numbers: N, prediction: Array) -> Array:
        """The formula of the pull."""

    @abc.abstractmethod
    def summary(self) -> Summary:
        """The central value and the errors."""

    @abc.abstractmethod
    def with_error_floor(self, fraction: float) -> Measurement:
        """A copy whose errors are at least this fraction of its value."""

    def pull(self, prediction: Numbers) -> Array:
        """The signed distance of each prediction from the best value, in standard deviations."""
        return self.pull_from(self.numbers(), jnp.asarray(prediction))

    def chi2(self, prediction: Numbers) -> Array:
        """The square of the pull."""
        return self.pull(prediction) ** 2


class JointMeasurement(abc.ABC, Generic[N]):
    """A measurement of several observables. Its key in `data` is the tuple of their names."""

    @abc.abstractmethod
    def numbers(self) -> N:
        """Return all that `residuals_from` needs, as a tuple of numbers and arrays."""

    @staticmethod
    @abc.abstractmethod
    def residuals_from(numbers: N, predictions: Array) -> Array:
        """The formula of `residuals`."""

    @abc.abstractmethod
    def marginals(self) -> Sequence[Measurement]:
        """A measurement of each observable alone."""

    @abc.abstractmethod
    def subset(self, indices: list[int]) -> JointMeasurement | Measurement:
        """Return the measurement of only the observables with these indices."""

    @abc.abstractmethod
    def with_error_floor(self, fraction: float) -> JointMeasurement:
        """A copy whose errors are at least this fraction of their values."""

    def residuals(self, predictions: Array) -> Array:
        """Return the independent pulls along the last axis. Their squares add up to chi^2."""
        return self.residuals_from(self.numbers(), predictions)
