"""The pulls of all measurements of a fit, as one vector.

Measurements that follow one formula are computed together, on arrays. So a thousand of them take
no longer to trace and to compile than one.
"""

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
        groups: dict[tuple, list[str]] = {}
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
        places = {name: place for place, name in enumerate(data.marginals())}
        self._places = [np.array([places[name] for name in names]) for names in self._groups]
        self._other_places = {name: places[name] for name in self._others.marginals()}
        self._order = np.argsort(np.concatenate([*self._places, list(self._other_places.values())]))

    def __call__(self, numbers: PullNumbers, predictions: Array) -> Array:
        """Return the independent pulls. Both they and the predictions are in the data's order."""
        of_groups, of_others = numbers
        pieces = []
        for names, places, own in zip(self._groups, self._places, of_groups, strict=True):
            pieces.append(self._data[names[0]].pull_from(own, _taken(predictions, places)))
        if self._others:
            named = {name: predictions[place] for name, place in self._other_places.items()}
            pieces.append(jnp.stack(residuals_from(self._others, of_others, named)))
        return _taken(jnp.concatenate(pieces), self._order)


def _taken(vector: Array, places: np.ndarray) -> Array:
    """Return these entries, by a slice if they follow each other, as that compiles faster."""
    return vector[places[0] : places[-1] + 1] if (np.diff(places) == 1).all() else vector[places]
