"""Parameters that take one of a list of values."""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.checks import whole
from diagon_jax.common.types import Numbers
from diagon_jax.model.parameters.constants import widened
from diagon_jax.model.parameters.coordinates import (
    Coordinate,
    CoordinateSource,
    Parameter,
    RealParameter,
)


@dataclass(frozen=True)
class Integer(RealParameter):
    """A whole number from `low` to `high`, both included, such as a Froggatt-Nielsen charge.

    Args:
        low: the least value, from -10^9 on.
        high: the largest, up to 10^9.

    Raises:
        ValueError: unless both are whole numbers, with low <= high.

    Example:
        >>> import diagon_jax as dj
        >>> model = lambda p: {"y": 0.2 ** p["q"]}
        >>> dj.fit(model, {"q": dj.Integer(0, 9)}, {"y": dj.Gaussian(0.01, 0.001)}).params
        {'q': 3}
    """

    low: int
    high: int

    def __post_init__(self) -> None:
        for end in ("low", "high"):
            object.__setattr__(self, end, whole(getattr(self, end), end, -(10**9), 10**9))
        if self.low > self.high:
            raise ValueError(f"{self} needs low <= high.")

    def coordinates(self, name: str) -> list[Coordinate]:
        return [Coordinate(name, "discrete", self.low, self.high)]

    def build(self, source: CoordinateSource, at: np.ndarray) -> Array:
        return source.read(at[..., 0]).astype(int)


class Choice(Parameter):
    """One of several numbers, or of several arrays of one shape.

    The coordinate of a real number is its value. That of anything else is its place in
    `values`, and is called `choice(name)`.

    Args:
        values: a list of finite numbers or arrays. Whole numbers reach the model as integers.

    Raises:
        TypeError: if it holds anything else.
        ValueError: if it is empty, a value comes twice, or the shapes differ.

    Example:
        >>> import diagon_jax as dj
        >>> rows = dj.scan(lambda p: {}, {"sign": dj.Choice([-1, 1])}, points=dj.Grid(2))
        >>> rows["sign"].tolist()
        [-1, 1]
    """

    def __init__(self, values: Numbers) -> None:
        try:
            array = np.asarray(values)
        except ValueError:
            raise ValueError("The arrays of a Choice must all have one shape.") from None
        if array.dtype.kind not in "biufc" or not array.ndim or not np.isfinite(array).all():
            raise TypeError(
                f"A Choice takes a list of finite numbers or arrays, not {values!r}. Choose among "
                "other things by an Integer, and jax.lax.switch in the model."
            )
        if not array.size or len(np.unique(array, axis=0)) < len(array):
            raise ValueError("A Choice needs at least one value, and each only once.")
        self.values = widened(array)
        self.shape = array.shape[1:]
        self.is_real = array.ndim == 1 and not np.iscomplexobj(array)

    def __repr__(self) -> str:
        return f"Choice({self.values.tolist()})"

    def coordinates(self, name: str) -> list[Coordinate]:
        if not self.is_real:
            return [Coordinate(f"choice({name})", "discrete", 0, len(self.values) - 1)]
        choices = tuple(sorted(self.values.tolist()))
        return [Coordinate(name, "discrete", choices[0], choices[-1], choices)]

    def build(self, source: CoordinateSource, at: np.ndarray) -> Array:
        x = source.read(at[..., 0])
        if self.is_real:
            return x.astype(jax.dtypes.canonicalize_dtype(self.values.dtype))
        return jnp.asarray(self.values)[x.astype(int)]

    def coordinates_of(self, value: np.ndarray) -> list[np.ndarray]:
        if self.is_real:
            return [np.real(value)]
        misses = abs(value[:, None] - 1.0 * self.values).reshape(len(value), len(self.values), -1)
        return [misses.max(-1).argmin(-1)]
