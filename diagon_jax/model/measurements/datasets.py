"""A dict of measurements, with its sources."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.checks import finite, require_known
from diagon_jax.common.plain_calls import is_plain_call, kept_program
from diagon_jax.common.types import Numbers
from diagon_jax.model.measurements.curves import CurveNumbers, pulls_of_curves
from diagon_jax.model.measurements.likelihoods import JointMeasurement, Measurement

Key: TypeAlias = str | tuple[str, ...]  # a tuple names correlated values
Data: TypeAlias = (
    Mapping[str, Measurement]
    | Mapping[tuple[str, ...], JointMeasurement]
    | Mapping[Key, Measurement | JointMeasurement]
)


class Source(NamedTuple):
    """Where published measurements come from, and how they are defined."""

    citation: str
    scale: str
    scheme: str
    units: str
    notes: str = ""


def _names(key: Key) -> tuple[str, ...]:
    return key if isinstance(key, tuple) else (key,)


def _check_entry(key: object, item: object) -> None:
    if isinstance(item, JointMeasurement):
        if not isinstance(key, tuple) or len(key) != len(item.marginals()):
            raise ValueError(
                f"The key {key!r} must be a tuple with a name for each correlated value."
            )
    elif not isinstance(item, Measurement) or not isinstance(key, str):
        raise TypeError(
            f"data[{key!r}] is {item!r}; give a name and a measurement such as "
            "dj.Gaussian(value, error)."
        )


class Dataset(dict):
    """Measurements by observable name. `fit` and `scan` take a plain dict just as well.

    `a | b` merges two sets, and `sources` says where published ones come from.

    Args:
        measurements: a measurement under each name, or a joint one under a tuple of names.
        sources: citations, to keep with them.

    Raises:
        TypeError: if an entry is no measurement.
        ValueError: if a name is measured twice.

    Example:
        >>> import diagon_jax as dj
        >>> data = dj.data.running_masses().select("m_e", "m_mu").with_error_floor(0.01)
        >>> float(data.chi2({"m_e": 0.00048307, "m_mu": 0.101766}))
        0.0
    """

    def __init__(self, measurements: Data, sources: Iterable[Source] = ()) -> None:
        if not isinstance(measurements, Mapping):
            raise TypeError('`data` must be a dict such as {"m_e": dj.Gaussian(value, error)}.')
        super().__init__(measurements)
        self.sources = tuple(dict.fromkeys([*getattr(measurements, "sources", ()), *sources]))
        seen: set[str] = set()
        for key, item in self.items():
            _check_entry(key, item)
            for name in _names(key):
                if name in seen:
                    raise ValueError(f"{name!r} is measured twice; drop one with `without`.")
                seen.add(name)

    def __or__(self, other: Data) -> Dataset:  # type: ignore[override]
        return Dataset(
            dict([*self.items(), *other.items()]), (*self.sources, *getattr(other, "sources", ()))
        )

    def __ror__(self, other: Data) -> Dataset:  # type: ignore[override]
        return Dataset(dict([*other.items(), *self.items()]), self.sources)

    def marginals(self) -> dict[str, Measurement]:
        """Return one measurement for each name, with correlations left out."""
        marginals: dict[str, Measurement] = {}
        for key, item in self.items():
            if isinstance(key, tuple):
                marginals.update(zip(key, item.marginals(), strict=True))
            else:
                marginals[key] = item
        return marginals

    def select(self, *names: str) -> Dataset:
        """A new set with only these observables. An unknown name raises a KeyError."""
        require_known(names, self.marginals(), "There is no measurement of")
        kept: dict[Key, Measurement | JointMeasurement] = {}
        for key, item in self.items():
            indices = [i for i, name in enumerate(_names(key)) if name in names]
            if not indices:
                continue
            part = item.subset(indices) if isinstance(key, tuple) else item
            part_names = tuple(_names(key)[i] for i in indices)
            kept[part_names if isinstance(part, JointMeasurement) else part_names[0]] = part
        return Dataset(kept, self.sources)

    def without(self, *names: str) -> Dataset:
        """Return a new set with all but these observables."""
        require_known(names, self.marginals(), "There is no measurement of")
        return self.select(*(name for name in self.marginals() if name not in names))

    def with_error_floor(self, fraction: float) -> Dataset:
        """Widen every error to at least this fraction of its value."""
        if finite(fraction, "An error floor") < 0:
            raise ValueError(f"An error floor cannot be negative, as {fraction} is.")
        return Dataset(
            {key: item.with_error_floor(fraction) for key, item in self.items()}, self.sources
        )

    def residuals(self, observables: Mapping[str, Numbers]) -> list[Array]:
        """Return the independent pulls, one for each name. Their squares add up to chi^2."""
        return residuals_from(self, (item.numbers() for item in self.values()), observables)

    def chi2(self, observables: Mapping[str, Numbers]) -> Array:
        """chi^2 of a dict of predictions. It is batched and differentiable."""
        numbers = [item.numbers() for item in self.values()]
        predictions = [observables.get(name) for key in self for name in _names(key)]
        if self and is_plain_call() and all(map(_is_double, predictions)):
            return _compiled_chi2(self, numbers, predictions)
        return _chi2(self, numbers, observables)


def _chi2(data: Dataset, numbers: Iterable[tuple], observables: Mapping[str, Numbers]) -> Array:
    return jnp.asarray(sum(pull**2 for pull in residuals_from(data, numbers, observables)))


def _is_double(prediction: object) -> bool:
    """Whether its type stays as it is beside the numbers of the data."""
    if isinstance(prediction, np.ndarray | Array):
        return prediction.dtype in (np.float64, jax.dtypes.canonicalize_dtype(np.float64))
    return isinstance(prediction, float)


def _compiled_chi2(data: Dataset, numbers: list[tuple], predictions: list) -> Array:
    """Return chi^2 from one program, which serves all data that differ only in their numbers."""
    leaves, structure = jax.tree.flatten(numbers)
    shapes = tuple(getattr(x, "shape", ()) for x in (*leaves, *predictions))

    def build() -> Callable[[Array, list[Array]], Array]:
        formulas = Dataset(data)
        names = list(formulas.marginals())
        ends = np.cumsum([math.prod(shape) for shape in shapes[: len(leaves)]])

        def chi2(packed: Array, predictions: list[Array]) -> Array:
            unpacked = map(jnp.reshape, jnp.split(packed, ends[:-1]), shapes)
            observables = dict(zip(names, predictions, strict=True))
            return _chi2(formulas, jax.tree.unflatten(structure, unpacked), observables)

        return chi2

    key = tuple(data), tuple(map(type, data.values())), structure, shapes
    return kept_program(key, build)(np.concatenate(leaves, None, dtype=float), predictions)


def numbers_of(data: Dataset) -> list[tuple]:
    """The values and errors of each entry, as arrays that a compiled function can take."""
    return jax.tree.map(lambda x: np.asarray(x, float), [item.numbers() for item in data.values()])


def _pulls_on_curves(
    entries: Mapping[Key, tuple], observables: Mapping[str, Numbers]
) -> dict[Key, Array]:
    """Return the pulls of all plain curves, found together, which compiles far faster."""
    curves = {key: own for key, own in entries.items() if isinstance(own, CurveNumbers)}
    predictions = [jnp.asarray(observables[_names(key)[0]]) for key in curves]
    if len({(x.shape, x.dtype) for x in predictions}) != 1:
        return {}
    pulls = pulls_of_curves(list(curves.values()), predictions)
    return dict(zip(curves, jnp.unstack(pulls, axis=-1), strict=True))


def residuals_from(
    data: Dataset, numbers: Iterable[tuple], observables: Mapping[str, Numbers]
) -> list[Array]:
    """The independent pulls of the data, with these numbers in place of their own."""
    names = [name for key in data for name in _names(key)]
    require_known(names, observables, "The model does not predict")
    entries = dict(zip(data, numbers, strict=True))
    on_curves = _pulls_on_curves(entries, observables)
    pulls: list[Array] = []
    for key, item in data.items():
        predictions = [jnp.asarray(observables[name]) for name in _names(key)]
        if isinstance(key, tuple):
            together = jnp.stack(jnp.broadcast_arrays(*predictions), -1)
            pulls += jnp.unstack(item.residuals_from(entries[key], together), axis=-1)
        elif key in on_curves:
            pulls.append(on_curves[key])
        else:
            pulls.append(item.pull_from(entries[key], predictions[0]))
    return pulls
