"""A dict of parameters as a unit cube.

Fits and scans move points t in [0, 1]^d. Each coordinate x follows from its t, linearly or
logarithmically, so parameters of any size look alike to an optimiser.
"""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.checks import require_known
from diagon_jax.common.types import AnyArray, Numbers
from diagon_jax.model.parameters import Coordinate, Fixed, Spec, as_parameter


class Space:
    def __init__(self, space: Mapping[str, Spec]) -> None:
        if not isinstance(space, Mapping) or not all(isinstance(name, str) for name in space):
            raise TypeError(
                '`space` must be a dict from names to parameters: {"x": dj.Uniform(0, 1)}.'
            )
        self.parameters = {name: as_parameter(spec) for name, spec in space.items()}
        self.slices: dict[str, slice] = {}
        self.coordinates: list[Coordinate] = []
        for name, parameter in self.parameters.items():
            start = len(self.coordinates)
            self.coordinates += parameter.coordinates(name)
            self.slices[name] = slice(start, len(self.coordinates))
        self.names = [c.name for c in self.coordinates]
        if len(set(self.names)) < len(self.names):
            twice = next(name for name in self.names if self.names.count(name) > 1)
            raise ValueError(f"Two parameters have a coordinate called {twice!r}; rename one.")

        self.size = len(self.names)
        self.low, self.high = (np.array([c[i] for c in self.coordinates], float) for i in (2, 3))
        self.log = np.array([c.scale == "log" for c in self.coordinates], bool)
        self.periodic = np.array([c.scale == "periodic" for c in self.coordinates], bool)
        self._start = self._warp(self.low)
        self._span = self._warp(self.high) - self._start

    def _warp(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.log, np.log(abs(np.where(self.log, x, 1))), x)

    def physical(self, t: Array) -> Array:
        """Coordinates x from t. Phases wrap, and rounding never takes x out of its range."""
        if self.periodic.any():
            t = jnp.where(self.periodic, t - jnp.floor(t), t)
        x = self._start + t * self._span
        if self.log.any():
            x = jnp.where(self.log, np.sign(self.low) * jnp.exp(jnp.where(self.log, x, 0)), x)
        return _inside(x, self.low, np.where(self.periodic, np.nextafter(self.high, 0), self.high))

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """dx / dt."""
        return self._span * np.where(self.log, x, 1)

    def unit(self, x: np.ndarray) -> np.ndarray:
        """t from x; it refuses points outside the ranges."""
        slack = 1e-12 * np.where(self.log, abs(x), self.high - self.low)
        inside = np.isfinite(x) & (
            self.periodic | ((x >= self.low - slack) & (x <= self.high + slack))
        )
        if not inside.all():
            at = tuple(np.argwhere(~inside)[0])
            name, _, low, high = self.coordinates[at[-1]]
            raise ValueError(
                f"{name} = {x[at]:g} lies outside its range, {low:g} to {high:g}. "
                "Move the point, or widen the range."
            )
        t = (self._warp(x) - self._start) / self._span
        return np.where(self.periodic, t % 1, np.clip(t, 0, 1))

    def build(self, x: Array) -> dict[str, Array]:
        """The dict that a model takes."""
        return {name: p.build(x[..., self.slices[name]]) for name, p in self.parameters.items()}

    def locate(self, params: Mapping[str, Numbers]) -> np.ndarray:
        """t, of shape (points, d), for parameter values that may have one leading axis."""
        require_known(params, self.parameters, "The space has no parameter")
        free = {name: p for name, p in self.parameters.items() if not isinstance(p, Fixed)}
        columns = []
        for name, parameter in free.items():
            if name not in params:
                raise ValueError(f"The point has no value for {name!r}; give every free parameter.")
            value, shape = np.asarray(params[name]), getattr(parameter, "shape", ())
            if shape not in (value.shape, value.shape[1:]) or value.dtype.kind not in "iufc":
                raise ValueError(f"{name!r} must be numbers of shape {shape}, or a batch of them.")
            parts = parameter.take_apart(value.reshape(-1, *shape))
            rebuilt = parameter.build(jnp.stack(parts, -1).astype(float)) if parts else value
            if np.isfinite(value).all() and abs(rebuilt - value).max(initial=0) > 1e-5 * abs(
                value
            ).max(initial=0):
                raise ValueError(f"The value of {name!r} does not have the form of {parameter}.")
            columns += parts
        if len({len(column) for column in columns} - {1}) > 1:
            raise ValueError("The parameters have different numbers of points; give each as many.")
        return self.unit(np.stack(np.broadcast_arrays(*columns), axis=-1).astype(float))


@jax.custom_jvp
def _inside(x: Array, low: AnyArray, high: AnyArray) -> Array:
    """A clip that keeps the full derivative, which an optimiser needs to leave a limit."""
    return jnp.clip(x, low, high)


_inside.defjvp(lambda primals, tangents: (_inside(*primals), tangents[0]))
