"""The part of a scan that runs on the device: from indices to rows and histogram counts."""

from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diagon_jax.common.checks import require_known
from diagon_jax.common.types import Numbers
from diagon_jax.model.datasets import Dataset, Key
from diagon_jax.model.model import Predict, observe
from diagon_jax.scanning.points import Points, scalar_columns

MOST_BINS = 10**7
Histograms = Mapping[str, Numbers] | Mapping[tuple[str, str], Numbers] | Mapping[Key, Numbers]
Binning = dict[tuple[str, ...], tuple[np.ndarray, ...]]


class Block(NamedTuple):
    columns: dict[str, Array]
    kept: Array
    failed: Array
    bins: list[Array]  # for each histogram, a point's flat bin, or else one past the last


class _Row(dict):
    def __missing__(self, name: str) -> None:
        require_known([name], self, "`keep` asks for the unknown column")


def check_binning(histograms: Histograms | None) -> Binning:
    if not isinstance(histograms, Mapping | None):
        raise TypeError('`histograms` must be a dict such as {"m_1": edges}.')
    binning = {}
    for key, edges in (histograms or {}).items():
        names, edges = ((key,), (edges,)) if isinstance(key, str) else (tuple(key), edges)
        axes = tuple(np.asarray(axis, float) for axis in edges) if np.iterable(edges) else ()
        proper = all(
            x.ndim == 1 and len(x) > 1 and np.isfinite(x).all() and (np.diff(x) > 0).all()
            for x in axes
        )
        if len(names) not in (1, 2) or len(axes) != len(names) or not proper:
            raise ValueError(
                f"The histogram of {key!r} needs finite, rising bin edges for each of one or two "
                'columns: {"x": edges} or {("x", "y"): (x_edges, y_edges)}.'
            )
        if np.prod([len(x) - 1 for x in axes]) > MOST_BINS:
            raise ValueError(f"The histogram of {key!r} has more than {MOST_BINS} bins; use fewer.")
        binning[names] = axes
    return binning


@dataclass(frozen=True)
class Recipe:
    predict: Predict
    points: Points
    data: Dataset | None
    keep: Callable[[dict[str, Array]], Numbers] | bool
    columns: Sequence[str] | None
    binning: Binning

    def block(self, index: Array, inputs: dict[str, Array]) -> Block:
        params, coordinates = self.points.at(index, inputs)
        found = jax.vmap(lambda _, p: OrderedDict(observe(self.predict, p, self.data)))(
            index, params
        )
        outputs = {k: v for name, x in found.items() for k, v in scalar_columns(name, x).items()}
        own = {"index": index} | ({} if self.data is None else {"chi2": self.data.chi2(found)})
        if clash := [name for name in own if name in outputs or name in coordinates]:
            raise ValueError(f"The scan itself writes the column {clash[0]!r}; rename yours.")
        # A model may report a quantity under the name of a parameter; both are kept.
        coordinates = {
            f"param({name})" if name in outputs else name: x for name, x in coordinates.items()
        }
        columns = {"index": index} | coordinates | outputs | own

        failed = jnp.zeros(index.shape, bool)
        for x in (outputs | own).values():
            failed |= jnp.isnan(x)
        wanted = list(columns) if self.columns is None else ["index", *self.columns]
        require_known(
            [*wanted, *(name for key in self.binning for name in key)],
            columns,
            "The scan has no column",
        )
        return Block(
            OrderedDict((name, columns[name]) for name in (wanted if self.keep else ["index"])),
            self._kept({**params, **found, **columns}, index) & ~failed,
            failed,
            [
                _bin([columns[name] for name in key], axes, failed)
                for key, axes in self.binning.items()
            ],
        )

    def _kept(self, rows: dict[str, Array], index: Array) -> Array:
        keep = self.keep
        if not callable(keep):
            return jnp.full(index.shape, keep)
        try:
            kept = jax.vmap(lambda row: jnp.asarray(keep(_Row(row))))(rows)
        except jax.errors.JAXTypeError as error:
            raise TypeError(
                "`keep` cannot be compiled. Join conditions with & and |, as in "
                "(a < x) & (x < b), in place of `and`, `or` and a < x < b."
            ) from error
        if kept.dtype != bool or kept.shape != index.shape:
            raise TypeError(
                f"`keep` must return one True or False for a row, "
                f"not {kept.dtype}{list(kept.shape[1:])}."
            )
        return kept


def _bin(values: list[Array], axes: tuple[np.ndarray, ...], failed: Array) -> Array:
    """As in numpy.histogram, the last bin includes its upper edge."""
    flat, inside, size = jnp.zeros(failed.shape, jnp.int32), ~failed, 1
    for x, edges in zip(values, axes, strict=True):
        inside &= (x >= edges[0]) & (x <= edges[-1])
        cell = (
            jnp.searchsorted(edges[:-1], x.astype(float), side="right", method="scan_unrolled") - 1
        )
        flat, size = flat * (len(edges) - 1) + cell, size * (len(edges) - 1)
    return jnp.where(inside, flat, size)


def over_blocks(
    block: Callable[[Array, dict], Block], size: int, binning: Binning
) -> Callable[..., Block]:
    """A function that runs `block` from each of `starts`, and ignores indices from `stops` on.

    Blocks have one size and start at its multiples, so a point meets the same instructions
    whatever the chunk size and the number of devices. In the result, `failed` is a count
    for each block, and `bins` holds counts.
    """

    def one(counts: list[Array], item: tuple) -> tuple[list[Array], tuple]:
        start, stop, inputs = item
        index = start + jnp.arange(size)
        found, valid = block(index, inputs), index < stop
        counts = [
            c.at[b].add(valid.astype(c.dtype), mode="drop")
            for c, b in zip(counts, found.bins, strict=True)
        ]
        return counts, (found.columns, found.kept & valid, (found.failed & valid).sum())

    def run(starts: Array, stops: Array, inputs: dict[str, Array]) -> Block:
        empty = [jnp.zeros(np.prod([len(x) - 1 for x in axes]), int) for axes in binning.values()]
        counts, (columns, kept, failed) = lax.scan(one, empty, (starts, stops, inputs))
        return Block(columns, kept, failed, [c[None] for c in counts])

    return run
