"""Real columns, kept in groups so that an array of any size costs one operation."""

import collections
from collections.abc import Collection, Iterable, Mapping
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.checks import require_known
from diagon_jax.common.entries import entry_name

# Under the names of its columns, an array of shape (points, columns), or (points,) for one.
Groups: TypeAlias = dict[tuple[str, ...], Array]
Group: TypeAlias = tuple[tuple[str, ...], Array]

LARGEST_LISTED = 256  # `keep` gets the columns of a larger group only by asking for them


def group(names: Iterable[str], values: Array) -> Group:
    names = tuple(names)
    if len(names) == 1:
        return names, values.reshape(len(values))
    return names, values.reshape(len(values), len(names))


def of_value(name: str, value: Array) -> Group:
    """Make the columns of a batch of values, which may be arrays, or complex."""
    places = np.ndindex(value.shape[1:])
    labels = [entry_name(name, at) for at in places]
    if not jnp.iscomplexobj(value):
        return group(labels, value)
    parts = (f"{part}({label})" for label in labels for part in ("re", "im"))
    return group(parts, jnp.stack([value.real, value.imag], -1))


def checked(groups: Iterable[Group]) -> Groups:
    groups = [(names, x) for names, x in groups if names]
    counts = collections.Counter(name for names, _ in groups for name in names)
    if twice := [name for name, count in counts.items() if count > 1]:
        raise ValueError(
            f"Two columns would be called {twice[0]!r}; rename your parameter or observable. The "
            "scan itself writes 'index', 'chi2', and names such as 're(z)' and 'y[0]'."
        )
    return collections.OrderedDict(groups)


def only(groups: Groups, wanted: Collection[str]) -> Groups:
    kept = []
    for names, x in groups.items():
        places = [i for i, name in enumerate(names) if name in wanted]
        if places:
            part = x if len(places) == len(names) else x[:, np.array(places)]
            kept.append(group((names[i] for i in places), part))
    return collections.OrderedDict(kept)


def on_host(groups: Groups, rows: np.ndarray | slice) -> dict[str, np.ndarray]:
    """Some rows of groups that have crossed, a column at a time."""
    columns: dict[str, np.ndarray] = {}
    for names, x in groups.items():
        columns |= zip(names, np.array(x.reshape(-1, len(names))[rows].T, order="C"), strict=True)
    return columns


class NamedColumns(dict):
    """The columns of one point or of a batch, and other values, by name."""

    def __init__(self, groups: Groups, others: Mapping[str, Array], complaint: str) -> None:
        super().__init__(others)
        self._complaint = complaint
        self._places: dict[str, tuple[Array, int, int]] = {}
        for names, values in groups.items():
            for i, name in enumerate(names):
                self._places[name] = (values, len(names), i)
                if len(names) <= LARGEST_LISTED:
                    self[name] = self.__missing__(name)

    def __missing__(self, name: str) -> Array:
        if name not in self._places:
            require_known([name], [*self, *self._places], self._complaint)
        x, count, i = self._places[name]
        return x if count == 1 else x[..., i]
