"""Where the points of a scan come from. Each source maps an index to parameters."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.checks import require_known, whole
from diagon_jax.common.fusion import fusion_barrier
from diagon_jax.common.types import Json, Numbers
from diagon_jax.model.parameters.constants import Fixed, widened
from diagon_jax.model.parameters.coordinates import CoordinateSource
from diagon_jax.model.parameters.sampling import unit_points
from diagon_jax.model.parameters.space import Space
from diagon_jax.scanning.columns import Group, group, of_value
from diagon_jax.tracing.overflow import SAMPLE_SIZE, sample_of_cube

MAX_POINTS = 2**62


@dataclass(frozen=True)
class Grid:
    """A regular grid over a space: `Grid(50)`, or `Grid({"x": 100, "eta": 24})`.

    A range is stepped from end to end, in the logarithm for `LogUniform`; a phase leaves out
    2 pi. `Normal` and `LogNormal` take the medians of equally likely cells. A count for a matrix or
    complex parameter holds for each of its coordinates. The last coordinate changes fastest.
    `Integer` and `Choice` take all their values.

    Args:
        steps: the number of values, for all coordinates or by name. `scan` raises a ValueError if
            a continuous parameter has none.

    Example:
        >>> import diagon_jax as dj
        >>> rows = dj.scan(lambda p: {}, {"x": dj.Uniform(0, 1)}, points=dj.Grid(3))
        >>> len(rows)
        3
    """

    steps: int | Mapping[str, int]


class PointSource:
    """The points of a scan, by their index."""

    count: int
    description: dict[str, Json]

    def __init__(self, space: Space) -> None:
        self.space = space

    def identity(self) -> dict[str, Json]:
        """What tells these points from any others, for a manifest. It may read them all."""
        return self.description

    def names(self) -> list[str]:
        return self.space.names

    def largest_integer(self) -> float:
        """The largest modulus of a parameter that the model gets as an integer."""
        return self.space.largest_integer

    def extremes(self) -> Mapping[str, Array | np.ndarray]:
        """A sample of the free parameters, which includes their largest and smallest values."""
        space = self.space
        params = jax.jit(lambda t: space.build(space.physical(t)))(sample_of_cube(space.size))
        return {name: value for name, value in params.items() if name not in space.constants}

    def inputs(self, index: np.ndarray, offsets: np.ndarray | int = 0) -> dict[str, np.ndarray]:
        """What the device needs from the host for each of these indices plus each offset."""
        return {}

    def coordinates(self, index: Array, numbers: np.ndarray) -> Array:
        """Return these coordinates of each point, along a new last axis."""
        raise NotImplementedError

    def at(self, index: Array, inputs: dict[str, Array]) -> tuple[dict[str, Array], list[Group]]:
        """The free parameters as the model takes them, and as columns."""
        space = self.space
        groups = []

        def read(at: np.ndarray) -> Array:
            numbers = at.ravel()
            x = fusion_barrier(self.coordinates(index, numbers))
            whole_numbers = space.coordinates[numbers[0]].is_whole
            groups.append(
                group((space.names[i] for i in numbers), x.astype(int) if whole_numbers else x)
            )
            return x.reshape(index.shape + at.shape)

        params = space.build(CoordinateSource(read, jnp.zeros(index.shape)), space.constants)
        return {name: x for name, x in params.items() if name not in space.constants}, groups


class RandomPoints(PointSource):
    def __init__(self, space: Space, count: int, seed: int) -> None:
        super().__init__(space)
        self.count = count
        self.seed = seed
        self.description = {"kind": "random", "seed": seed}

    def coordinates(self, index: Array, numbers: np.ndarray) -> Array:
        t = jnp.asarray(unit_points(self.seed, index, numbers))
        return self.space.physical(fusion_barrier(self.space.from_prior(t, numbers)), only=numbers)


class GridPoints(PointSource):
    def __init__(self, space: Space, grid: Grid) -> None:
        super().__init__(space)
        steps = (
            grid.steps
            if isinstance(grid.steps, Mapping)
            else dict.fromkeys(space.names, grid.steps)
        )
        require_known(steps, [*space.parameters, *space.names], "The space has no parameter")
        self.steps = []
        for parameter, part in space.slices.items():
            for name in space.names[part]:
                if cells := space.cells[space.names.index(name)]:
                    self.steps.append(int(cells))
                    continue
                if name not in steps and parameter not in steps:
                    raise ValueError(f"The grid has no number of steps for {name!r}; add one.")
                self.steps.append(whole(steps.get(name, steps.get(parameter)), f"steps of {name}"))
        self.count = math.prod(self.steps)
        if self.count > MAX_POINTS:
            raise ValueError(
                f"The grid has 10^{math.log10(self.count):.0f} points; scan at random instead."
            )
        self.description = {
            "kind": "grid",
            "steps": dict(zip(space.names, self.steps, strict=True)),
        }

    def coordinates(self, index: Array, numbers: np.ndarray) -> Array:
        space = self.space
        steps = np.array(self.steps)[numbers]
        strides = self.count // np.cumprod(self.steps)[numbers]
        place = index[:, None] // strides % steps
        intervals = np.where(space.periodic[numbers], steps, steps - 1)
        # A discrete or bell-shaped coordinate, or one with one step, lies amid its cell.
        centred = (space.discrete | space.bell_shaped)[numbers] | (intervals == 0)
        intervals = np.maximum(intervals, 1)
        quantiles = jnp.where(centred, (place + 0.5) / steps, place / intervals)
        x = space.physical(space.from_prior(quantiles, numbers), only=numbers)
        # Whole steps from the low end, so that round ends and steps give round values.
        low = space.low[numbers]
        high = space.high[numbers]
        centred |= space.coupled[numbers]
        x = jnp.where(centred | space.log[numbers], x, low + place * ((high - low) / intervals))
        x = jnp.where(~centred & (place == intervals), high, x)
        return jnp.where(~centred & (place == 0), low, x)


class GivenPoints(PointSource):
    """The user's arrays, used as they are. The space supplies only constants."""

    def __init__(self, space: Space, arrays: Mapping[str, Numbers]) -> None:
        super().__init__(space)
        self.arrays = {name: np.asarray(x) for name, x in arrays.items()}
        for name, parameter in space.parameters.items():
            if name not in arrays and not isinstance(parameter, Fixed):
                raise ValueError(
                    f"`points` has no array for {name!r}; add one, or fix it in the space."
                )
        lengths = {
            len(x) if x.ndim and x.dtype.kind in "biufc" else 0 for x in self.arrays.values()
        }
        if len(lengths) != 1 or 0 in lengths:
            raise ValueError(
                "`points` must hold arrays of numbers, all with the same non-zero length."
            )
        (self.count,) = lengths
        self.description = {"kind": "given"}

    def identity(self) -> dict[str, Json]:
        digest = hashlib.sha256()
        for name, x in self.arrays.items():
            digest.update(repr((name, x.dtype.str, x.shape)).encode())
            for start in range(0, len(x), 2**16):
                digest.update(x[start : start + 2**16].tobytes())
        return self.description | {"sha256": digest.hexdigest()}

    def names(self) -> list[str]:
        return []

    def _extreme_rows(self) -> list[int]:
        """Return the rows with the largest and the smallest entry of each integer array."""
        integers = [x for x in self.arrays.values() if x.dtype.kind in "iu" and x.size]
        return [int(at // x[0].size) for x in integers for at in (x.argmin(), x.argmax())]

    def largest_integer(self) -> float:
        rows = self.inputs(np.array(self._extreme_rows(), int)).values()
        return max([0, *(abs(1.0 * x).max() for x in rows if x.dtype.kind == "i" and x.size)])

    def extremes(self) -> Mapping[str, np.ndarray]:
        spread = np.linspace(0, self.count - 1, min(self.count, SAMPLE_SIZE))
        return self.inputs(np.concatenate([self._extreme_rows(), spread]).astype(int))

    def inputs(self, index: np.ndarray, offsets: np.ndarray | int = 0) -> dict[str, np.ndarray]:
        index = np.add.outer(index, offsets)
        return {
            name: widened(x[np.minimum(index, self.count - 1)]) for name, x in self.arrays.items()
        }

    def at(self, index: Array, inputs: dict[str, Array]) -> tuple[dict[str, Array], list[Group]]:
        return inputs, [of_value(name, inputs[name]) for name in self.arrays]


def choose_points(space: Space, points: object, seed: int) -> PointSource:
    if isinstance(points, Mapping):
        return GivenPoints(space, points)
    if not space.size:
        raise ValueError("`space` has no free parameter; add one, or pass arrays as `points`.")
    if isinstance(points, Grid):
        return GridPoints(space, points)
    return RandomPoints(space, whole(points, "points", 1, MAX_POINTS), seed)
