"""The k best rows of a scan, as they come in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from diagon_jax.common.arrow import pa
from diagon_jax.common.types import AnyArray
from diagon_jax.scanning.description import Ranking


def lowest(table: pa.Table, best: Ranking) -> pa.Table:
    """The best rows; the index breaks ties."""
    order = np.lexsort((table["index"].to_numpy(), table[best["by"]].to_numpy()))
    return table.take(order[: best["count"]])


class TopK:
    """Keeps the best rows. It sorts only when they have doubled, so the time stays near linear."""

    def __init__(self, best: Ranking, empty: pa.Table) -> None:
        self._best = best
        self._tables = [empty]
        self._rows = 0

    def add(self, table: pa.Table) -> None:
        if len(table):
            self._tables.append(table)
            self._rows += len(table)
        if self._rows >= 2 * self._best["count"]:
            self._tables = [self.table()]
            self._rows = len(self._tables[0])

    def table(self) -> pa.Table:
        return lowest(pa.concat_tables(self._tables), self._best)


class Cut(NamedTuple):
    """What a later point must lie below, to be among the best."""

    value: AnyArray
    applies: AnyArray  # only once there are enough points


class RankThreshold:
    """Follows the k-th lowest value, so that the devices can drop the rows above it."""

    def __init__(self, count: int, dtype: str) -> None:
        self._count = count
        self._values = [np.zeros(0, dtype)]
        self._waiting = 0
        self.cut = Cut(np.zeros((), dtype), np.array(False))

    def add(self, values: np.ndarray) -> None:
        if len(values):
            self._values.append(values)
            self._waiting += len(values)
        # Each update costs a pass over k values, so it waits for a good share of new ones.
        if self._waiting >= (self._count / 4 if self.cut.applies else self._count):
            least = np.partition(np.concatenate(self._values), self._count - 1)[: self._count]
            self._values = [least]
            self._waiting = 0
            self.cut = Cut(np.asarray(least[-1]), np.array(True))
