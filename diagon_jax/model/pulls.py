"""The pulls of all measurements of a fit, as one vector.

Measurements that follow one formula are computed together, on arrays. So a thousand of them take
no longer to trace and to compile than one.
"""

from collections.abc import Hashable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.model.measurements.datasets import Dataset, numbers_of, residuals_from

PullNumbers = tuple[list[tuple], list[tuple]]  # those of each group, and of each other measurement


class Pulls:
    """The formulas of a set of measurements.

    Attributes:
        numbers: their values and errors, which a compiled function takes as arguments.
    """

    def __init__(self, data: Dataset) -> None:
        own_numbers = dict(zip(data, numbers_of(data), strict=True))
        groups: dict[Hashable, list[str]] = {}
        others = {}
        for key, measurement in data.items():
            leaves, structure = jax.tree.flatten(own_numbers[key])
            if isinstance(key, str) and not any(leaf.ndim for leaf in leaves):
                groups.setdefault((type(measurement), structure), []).append(key)
            else:
                others[key] = measurement
        self._data = data
        self._groups = list(groups.values())
        self._others = Dataset(others)

        def stacked(names: list[str]) -> tuple:
            return jax.tree.map(lambda *x: np.stack(x), *(own_numbers[name] for name in names))

        self.numbers = list(map(stacked, self._groups)), [own_numbers[key] for key in others]
        computed = [name for names in self._groups for name in names] + list(
            self._others.marginals()
        )
        places = {name: place for place, name in enumerate(computed)}
        self._order = np.array([places[name] for name in data.marginals()])

    def __call__(self, numbers: PullNumbers, observables: Mapping[str, Array]) -> Array:
        """Return the independent pulls, in the order of the data."""
        of_groups, of_others = numbers
        pieces = []
        for names, own in zip(self._groups, of_groups, strict=True):
            predictions = jnp.stack([observables[name] for name in names], dtype=float)
            pieces.append(self._data[names[0]].pull_from(own, predictions))
        if self._others:
            pieces.append(jnp.stack(residuals_from(self._others, of_others, observables)))
        pulls = jnp.concatenate(pieces).astype(float)
        is_in_order = (np.diff(self._order) == 1).all()
        return pulls if is_in_order else pulls[self._order]
