"""A dict of parameters as a unit cube.

Fits and scans move points t in [0, 1]^d. Each coordinate x follows from its t, linearly or
logarithmically, so parameters of any size look alike to an optimiser. A discrete coordinate cuts
its side of the cube into equal cells.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from diagon_jax.common.checks import require_known, warn
from diagon_jax.common.periods import wrapped_difference
from diagon_jax.common.types import A, AnyArray, Numbers
from diagon_jax.model.parameters.constants import Fixed
from diagon_jax.model.parameters.continuous import as_parameter
from diagon_jax.model.parameters.coordinates import (
    TAIL,
    Coordinate,
    CoordinateSource,
    Parameter,
    Spec,
)
from diagon_jax.model.parameters.discrete import Choice
from diagon_jax.model.parameters.elementary import exp
from diagon_jax.model.parameters.sampling import unit_points

EDGE_SLACK = 1e-12  # rounding may put a point this share beyond its range
SAME_VALUE = 1e-5  # a value that was typed in has about this many digits


class Ranges(NamedTuple):
    """The numbers of a space. A fit passes them as arguments, so others need no compiling."""

    start: AnyArray
    span: AnyArray
    low: AnyArray
    top: AnyArray
    choices: AnyArray  # a row for each coordinate


class Space:
    """The parameters of a model, and the map between their coordinates and the unit cube."""

    def __init__(self, space: Mapping[str, Spec]) -> None:
        if not isinstance(space, Mapping) or not all(isinstance(name, str) for name in space):
            raise TypeError(
                '`space` must be a dict from names to parameters: {"x": dj.Uniform(0, 1)}.'
            )
        self.parameters = {name: as_parameter(spec) for name, spec in space.items()}
        self.constants = {k: p.value for k, p in self.parameters.items() if isinstance(p, Fixed)}
        self.slices: dict[str, slice] = {}
        self.coordinates: list[Coordinate] = []
        for name, parameter in self.parameters.items():
            start = len(self.coordinates)
            self.coordinates += parameter.coordinates(name)
            self.slices[name] = slice(start, len(self.coordinates))
        self.names = [coordinate.name for coordinate in self.coordinates]
        if len(set(self.names)) < len(self.names):
            twice = next(name for name in self.names if self.names.count(name) > 1)
            raise ValueError(f"Two parameters have a coordinate called {twice!r}; rename one.")
        self.size = len(self.names)

        # Each of these arrays has an entry for each coordinate.
        self.low = np.array([coordinate.low for coordinate in self.coordinates], float)
        self.high = np.array([coordinate.high for coordinate in self.coordinates], float)
        scales = np.array([coordinate.scale for coordinate in self.coordinates], str)
        self.log = np.isin(scales, ["log", "lognormal"])
        self.bell_shaped = np.isin(scales, ["normal", "lognormal"])
        self.periodic = scales == "periodic"
        self.discrete = scales == "discrete"
        self.coupled = scales == "above_circle"  # its lower end depends on the one before it
        counts = np.array([len(coordinate.choices) for coordinate in self.coordinates], int)
        self._listed = counts > 0

        # x, or its logarithm, is start + t * span. A discrete one spans its number of values.
        self._start = self._log_where_needed(self.low)
        length = self._log_where_needed(self.high) - self._start
        self._span = np.where(self._listed, counts, length + self.discrete)
        self.cells = np.where(self.discrete, self._span, 0).astype(int)

        choices = np.full((self.size, counts.max(initial=0)), np.inf)
        for row, coordinate in zip(choices, self.coordinates, strict=True):
            row[: len(coordinate.choices)] = coordinate.choices
        top = np.where(self.periodic, np.nextafter(self.high, 0), self.high)
        self.ranges = Ranges(self._start, self._span, self.low, top, choices)

    @property
    def largest_integer(self) -> float:
        """The largest modulus of a free parameter that the model gets as an integer."""
        ends = [abs(end) for c in self.coordinates if c.is_whole for end in (c.low, c.high)]
        listed = [p.values for p in self.parameters.values() if isinstance(p, Choice)]
        return max([0, *ends, *(abs(1.0 * x).max() for x in listed if x.dtype.kind == "i")])

    def _log_where_needed(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.log, np.log(abs(np.where(self.log, x, 1))), x)

    def physical(
        self, t: Array, ranges: Ranges | None = None, only: np.ndarray | None = None
    ) -> Array:
        """Coordinates x from t, all or `only` some. Phases wrap, and x never leaves its range."""

        def chosen(x: AnyArray) -> AnyArray:
            return x if only is None else x[only]

        start, span, low, top, choices = map(chosen, ranges or self.ranges)
        log = chosen(self.log)
        discrete = chosen(self.discrete)
        listed = chosen(self._listed)

        def signed_exponential(x: Array) -> Array:
            return jnp.sign(low) * exp(_apply_where(~log, x, jnp.zeros_like))

        wrapped = _apply_where(chosen(self.periodic), t, lambda t: t - jnp.floor(t))
        x = _apply_where(log, wrapped * span + start, signed_exponential)
        coupled = chosen(self.coupled)
        if coupled.any():
            before = jnp.where(coupled, jnp.roll(x, 1, -1), 0)
            circle = jnp.sqrt(1 - before**2)
            x = jnp.where(coupled, circle + t * (top - circle), x)
        if discrete.any():
            cell = jnp.clip(jnp.floor(t * span), 0, span - 1)
            x = jnp.where(discrete, start + cell, x)
        if listed.any():
            cell = jnp.where(listed, cell, 0).astype(int)
            x = jnp.where(listed, jnp.asarray(choices)[np.arange(len(listed)), cell], x)
        return _clipped(x, low, top)

    def from_prior(self, quantiles: A, only: np.ndarray | None = None) -> A:
        """Return the points t at which the prior of each coordinate has these quantiles."""
        bell_shaped = self.bell_shaped if only is None else self.bell_shaped[only]
        if not bell_shaped.any():
            return quantiles
        if isinstance(quantiles, np.ndarray):
            from scipy import special  # slow to import

            return np.where(bell_shaped, _from_widths(special.ndtri(quantiles)), quantiles)
        return jnp.where(bell_shaped, _from_widths(ndtri(quantiles)), quantiles)

    def random_points(self, seed: int, index: np.ndarray) -> np.ndarray:
        """Return the points with these indices, of those that the seed draws from the prior."""
        return self.from_prior(np.asarray(unit_points(seed, index, np.arange(self.size))))

    def log_prior(self, t: A) -> A:
        """The logarithm of the prior's density in the unit cube, which integrates to 1."""
        widths = 2 * TAIL * (t[..., self.bell_shaped] - 0.5)
        return (math.log(2 * TAIL / math.sqrt(math.tau)) - widths**2 / 2).sum(-1)

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """dx / dt."""
        return self._span * np.where(self.log, x, 1)

    def unit(self, x: np.ndarray) -> np.ndarray:
        """Return the point t of the unit cube for coordinates x, which must be in range."""
        slack = EDGE_SLACK * np.where(self.log, abs(x), self.high - self.low)
        before = np.clip(np.where(self.coupled, np.roll(x, 1, -1), 0), -0.5, 0.5)
        lows = np.where(self.coupled, np.sqrt(1 - before**2), self.low)
        within = (x >= lows - slack) & (x <= self.high + slack)
        inside = np.isfinite(x) & (self.periodic | within)
        if not inside.all():
            at = tuple(np.argwhere(~inside)[0])
            name, _, _, high, _ = self.coordinates[at[-1]]
            raise ValueError(
                f"{name} = {x[at]:g} lies outside its range, {lows[at]:g} to {high:g}. "
                "Move the point, or widen the range."
            )
        t = (self._log_where_needed(x) - self._start) / self._span
        t = np.where(self.coupled, (x - lows) / np.where(self.coupled, self.high - lows, 1), t)
        for i in np.flatnonzero(self.discrete).tolist():
            t[..., i] = (self._cell(i, x[..., i]) + 0.5) / self.cells[i]
        return np.where(self.periodic, t % 1, np.clip(t, 0, 1))

    def _cell(self, i: int, x: np.ndarray) -> np.ndarray:
        name, _, low, _, choices = self.coordinates[i]
        cell = abs(x[..., None] - choices).argmin(-1) if choices else np.round(x - low)
        if not np.allclose(np.take(choices, cell) if choices else low + cell, x, 1e-9, 1e-300):
            raise ValueError(f"{name} must be {f'one of {choices}' if choices else 'whole'}.")
        return cell

    def inside(self, t: np.ndarray) -> np.ndarray:
        return np.where(self.periodic, t, np.clip(t, 0, 1))

    def offset(self, t: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Return t - origin, the shorter way round for a phase."""
        return wrapped_difference(t - origin, self.periodic.astype(float))

    def centred(self, t: np.ndarray) -> np.ndarray:
        """Return the points with each discrete coordinate in the middle of its cell."""
        cells = np.maximum(self.cells, 1)
        return np.where(
            self.discrete, (np.clip(np.floor(t * cells), 0, cells - 1) + 0.5) / cells, t
        )

    def coordinate(self, i: int, t: np.ndarray) -> np.ndarray:
        """Return the coordinate of this number from its t, on the host. A phase does not wrap."""
        if self.discrete[i]:
            cell = np.clip(np.floor(t * self.cells[i]), 0, self.cells[i] - 1).astype(int)
            if self._listed[i]:
                return np.asarray(self.ranges.choices)[i, cell]
            return self.low[i] + cell
        x = self._start[i] + t * self._span[i]
        if self.periodic[i]:
            return x
        if self.log[i]:
            x = np.sign(self.low[i]) * np.exp(x)
        return np.select([t <= 0, t >= 1], [self.low[i], self.high[i]], x)

    def build(
        self, x: Array | CoordinateSource, constants: Mapping[str, AnyArray] | None = None
    ) -> dict[str, Array]:
        """The dict that a model takes. Given `constants` are used as they are, with no batch."""
        source = x if isinstance(x, CoordinateSource) else CoordinateSource.of(x)
        numbers = np.arange(self.size)
        return {
            name: jnp.asarray(constants[name])
            if constants and name in constants
            else p.build(source, numbers[self.slices[name]])
            for name, p in self.parameters.items()
        }

    def locate(self, params: Mapping[str, Numbers]) -> np.ndarray:
        """Return points t of shape (points, d), for values with at most one batch axis."""
        require_known(params, self.parameters, "The space has no parameter")
        free = {name: p for name, p in self.parameters.items() if not isinstance(p, Fixed)}
        for name in params.keys() & self.constants.keys():
            if not _agree(np.asarray(params[name]), self.constants[name]):
                warn(
                    f"{name!r} is a constant of the space, so the other value that this point "
                    "gives it is ignored. Change it in the space, or make it a parameter."
                )
        columns = []
        for name, parameter in free.items():
            if name not in params:
                raise ValueError(f"The point has no value for {name!r}; give every free parameter.")
            columns += _coordinates_of(name, parameter, np.asarray(params[name]))
        if len({len(column) for column in columns} - {1}) > 1:
            raise ValueError("The parameters have different numbers of points; give each as many.")
        return self.unit(np.stack(np.broadcast_arrays(*columns), axis=-1).astype(float))


def _from_widths(widths: A) -> A:
    """Return the t that lies so many widths from the centre of a bell."""
    return (0.5 + widths / (2 * TAIL)).clip(0, 1)


def _coordinates_of(name: str, parameter: Parameter, value: np.ndarray) -> list[np.ndarray]:
    """Return the coordinates of a value or a batch, which the parameter must be able to take."""
    shape = getattr(parameter, "shape", ())
    if shape not in (value.shape, value.shape[1:]) or value.dtype.kind not in "iufc":
        raise ValueError(f"{name!r} must be numbers of shape {shape}, or a batch of them.")
    columns = parameter.coordinates_of(value.reshape(-1, *shape))
    if columns and np.isfinite(value).all():
        source = CoordinateSource.of(jnp.asarray(np.transpose(columns), float))
        rebuilt = parameter.build(source, np.arange(len(columns)))
        if abs(rebuilt - value).max(initial=0) > SAME_VALUE * abs(value).max(initial=0):
            raise ValueError(f"The value of {name!r} does not have the form of {parameter}.")
    return columns


def _apply_where(where: AnyArray, x: Array, change: Callable[[Array], Array]) -> Array:
    if not where.any():
        return x
    return change(x) if where.all() else jnp.where(where, change(x), x)


def _agree(given: np.ndarray, constant: np.ndarray) -> bool:
    alike = constant.shape in (given.shape, given.shape[1:]) and given.dtype.kind in "biufc"
    return alike and np.allclose(given, constant, 1e-6, 0)


@jax.custom_jvp
def _clipped(x: Array, low: AnyArray, high: AnyArray) -> Array:
    """A clip that keeps the full derivative, which an optimiser needs to leave a limit."""
    return jnp.clip(x, low, high)


_clipped.defjvp(lambda primals, tangents: (_clipped(*primals), tangents[0]))
