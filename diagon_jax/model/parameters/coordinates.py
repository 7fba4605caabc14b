"""What all parameters share. Each is made of real coordinates, which fits and scans move."""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.types import Numbers

TAIL = 8  # the widths to either side at which a bell-shaped prior ends; 1e-15 of it lies beyond


class Coordinate(NamedTuple):
    """One real number of a parameter, with its range."""

    name: str
    # "above_circle" is linear, from the unit circle at the coordinate before it up to `high`.
    # "normal" and "lognormal" are linear and logarithmic, with a bell-shaped prior.
    scale: Literal["linear", "log", "periodic", "discrete", "above_circle", "normal", "lognormal"]
    low: float
    high: float
    choices: tuple[float, ...] = ()  # of a discrete one, if they are not all whole numbers between

    @property
    def is_whole(self) -> bool:
        """Whether the model gets it as an integer."""
        return self.scale == "discrete" and not any(isinstance(x, float) for x in self.choices)

    def levels(self) -> np.ndarray:
        """Return all values of a discrete coordinate."""
        return np.array(self.choices) if self.choices else np.arange(self.low, self.high + 1)


class CoordinateSource(NamedTuple):
    """The coordinates of a batch of points. Each kind asks for just those that it needs."""

    read: Callable[[np.ndarray], Array]  # by their numbers, whose axes follow the batch's
    zero: Array  # for each point

    @staticmethod
    def of(x: Array) -> CoordinateSource:
        """Wrap an array that has the coordinates along its last axis."""

        def read(at: np.ndarray) -> Array:
            first, last = at.ravel()[[0, -1]].tolist()
            step = (last - first) // max(at.size - 1, 1) or 1
            return x[..., first : last + 1 : step].reshape(x.shape[:-1] + at.shape)

        return CoordinateSource(read, jnp.zeros_like(x[..., :1].sum(-1)))


class Parameter(abc.ABC):
    @abc.abstractmethod
    def coordinates(self, name: str) -> list[Coordinate]:
        """Return the coordinates of this parameter, if the space calls it `name`."""

    @abc.abstractmethod
    def build(self, source: CoordinateSource, at: np.ndarray) -> Array:
        """The value, from the coordinates whose numbers lie along the last axis of `at`."""

    @abc.abstractmethod
    def coordinates_of(self, value: np.ndarray) -> list[np.ndarray]:
        """The coordinates of a value, or of a batch of them."""


Spec: TypeAlias = Parameter | Numbers  # a parameter, or a constant


class RealParameter(Parameter):
    """A parameter that is its own single coordinate."""

    def build(self, source: CoordinateSource, at: np.ndarray) -> Array:
        return source.read(at[..., 0])

    def coordinates_of(self, value: np.ndarray) -> list[np.ndarray]:
        return [np.real(value)]
