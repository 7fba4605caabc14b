"""A dict of measurements, with its sources."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.checks import finite, require_known
from diagon_jax.common.types import AnyArray, Numbers
from diagon_jax.model.measurements import Correlated, Measurement

Key: TypeAlias = str | tuple[str, ...]  # a tuple names correlated values
Data: TypeAlias = (
    Mapping[str, Measurement]
    | Mapping[tuple[str, ...], Correlated]
    | Mapping[Key, Measurement | Correlated]
)


class Source(NamedTuple):
    citation: str
    scale: str
    scheme: str
    units: str
    notes: str = ""


class Dataset(dict):
    """Measurements by observable name. `fit` and `scan` take a plain dict just as well.

    `a | b` merges two sets, and `sources` says where published ones come from.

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
            if isinstance(item, Correlated):
                if not isinstance(key, tuple) or len(key) != len(item.values):
                    raise ValueError(
                        f"The key {key!r} must be a tuple with a name for each correlated value."
                    )
            elif not isinstance(item, Measurement) or not isinstance(key, str):
                raise TypeError(
                    f"data[{key!r}] is {item!r}; give a name and a measurement such as "
                    "dj.Gaussian(value, error)."
                )
            for name in key if isinstance(key, tuple) else [key]:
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
        """One measurement for each name, with correlations left out."""
        found: dict[str, Measurement] = {}
        for key, item in self.items():
            found |= (
                zip(key, item.marginals(), strict=True) if isinstance(key, tuple) else [(key, item)]
            )
        return found

    def select(self, *names: str) -> Dataset:
        """Only these observables."""
        require_known(names, self.marginals(), "There is no measurement of")
        kept: dict[Key, Measurement | Correlated] = {}
        for key, item in self.items():
            if isinstance(key, tuple):
                if indices := [i for i, name in enumerate(key) if name in names]:
                    kept[tuple(key[i] for i in indices)] = item.subset(indices)
            elif key in names:
                kept[key] = item
        return Dataset(kept, self.sources)

    def without(self, *names: str) -> Dataset:
        """All but these observables."""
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
        """Independent pulls, one for each name. Their squares add up to chi^2."""
        names = [name for key in self for name in (key if isinstance(key, tuple) else [key])]
        require_known(names, observables, "The model does not predict")
        found: list[Array] = []
        for key, item in self.items():
            if isinstance(key, tuple):
                together = jnp.stack(
                    jnp.broadcast_arrays(*(jnp.asarray(observables[name]) for name in key)), -1
                )
                found += jnp.unstack(item.residuals(together), axis=-1)
            else:
                found.append(item.pull(observables[key]))
        return found

    def chi2(self, observables: Mapping[str, Numbers]) -> Array:
        """chi^2 of a dict of predictions. It is batched and differentiable."""
        return jnp.asarray(sum(pull**2 for pull in self.residuals(observables)))


def numbers_of(data: Dataset) -> list[np.ndarray]:
    """The values and errors, for `with_numbers` to put back inside a compiled function."""
    return [np.asarray(x, float) for x in jax.tree.leaves(_fields(data))]


def with_numbers(data: Dataset, numbers: list[AnyArray], correlated: bool = True) -> Dataset:
    copies = Dataset({key: copy.copy(item) for key, item in data.items()})
    fields = jax.tree.unflatten(jax.tree.structure(_fields(data)), numbers)
    for item, own in zip(copies.values(), fields, strict=True):
        if isinstance(item, Correlated) and not correlated:
            own["_whiten"] = np.eye(len(item.values))
        vars(item).update(own)
    return copies


def _fields(data: Dataset) -> list[dict[str, object]]:
    return [{name: getattr(item, name) for name in item.NUMBERS} for item in data.values()]
