"""The entries of a space that do not vary."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.types import Numbers
from diagon_jax.model.parameters.coordinates import (
    Coordinate,
    CoordinateSource,
    Parameter,
)


class Fixed(Parameter):
    """A constant number or array. A bare number or array in a space means the same.

    Args:
        value: real or complex, of any shape. The model gets it in floating point.

    Raises:
        TypeError: if it holds no numbers.
        ValueError: if it is not finite.

    Example:
        >>> import diagon_jax as dj
        >>> space = {"v": dj.Fixed(174), "y": dj.Uniform(0, 1)}
        >>> dj.scan(lambda p: {"m": p["y"] * p["v"]}, space, points=dj.Grid(2))["m"].tolist()
        [0.0, 174.0]
    """

    def __init__(self, value: Numbers) -> None:
        array = np.asarray(value)
        if array.dtype.kind not in "biufc":
            raise TypeError(
                f"{value!r} is neither a number nor a parameter such as dj.Uniform(low, high)."
            )
        if not np.isfinite(array).all():
            raise ValueError(f"A fixed value must be finite, not {value!r}.")
        self.value = array.astype(np.result_type(array, float))

    def __repr__(self) -> str:
        return f"Fixed({self.value.tolist()})"

    def coordinates(self, name: str) -> list[Coordinate]:
        return []

    def build(self, source: CoordinateSource, at: np.ndarray) -> Array:
        return jnp.broadcast_to(self.value, source.zero.shape + at.shape[:-1] + self.value.shape)

    def coordinates_of(self, value: np.ndarray) -> list[np.ndarray]:
        return []


class Given(Fixed):
    """A constant that stays an integer or a truth value, if it is one. It need not be finite."""

    def __init__(self, value: Numbers) -> None:
        self.value = widened(np.asarray(value))


def widened(array: np.ndarray) -> np.ndarray:
    """Convert an array to 64 bits. Integers and truth values keep their kind."""
    if array.dtype.kind == "u" and array.max(initial=0) > np.iinfo(np.int64).max:
        raise OverflowError(f"{array.max()} is too large for an integer; write it as a float.")
    return array.astype({"b": bool, "f": float, "c": complex}.get(array.dtype.kind, np.int64))
