"""The best rows so far."""

import numpy as np
import pyarrow as pa

from diagon_jax.scanning.description import Best


def lowest(table: pa.Table, best: Best) -> pa.Table:
    """The best rows; the index breaks ties."""
    order = np.lexsort((table["index"].to_numpy(), table[best["by"]].to_numpy()))
    return table.take(order[: best["count"]])


class Leaders:
    """It sorts only when the rows have doubled, so the time stays near linear."""

    def __init__(self, best: Best, empty: pa.Table) -> None:
        self._best, self._tables, self._rows = best, [empty], 0

    def add(self, table: pa.Table) -> None:
        if len(table):
            self._tables.append(table)
            self._rows += len(table)
        if self._rows >= 2 * self._best["count"]:
            self._tables = [self.table()]
            self._rows = len(self._tables[0])

    def table(self) -> pa.Table:
        return lowest(pa.concat_tables(self._tables), self._best)


class Bar:
    """What a later point must beat to be among the best, and whether there are enough yet."""

    def __init__(self, count: int, dtype: str) -> None:
        self._count, self._values, self._waiting = count, [np.zeros(0, dtype)], 0
        self.value = np.zeros((), dtype), np.False_

    def add(self, values: np.ndarray) -> None:
        if len(values):
            self._values.append(values)
            self._waiting += len(values)
        if self._waiting >= (self._count / 4 if self.value[1] else self._count):
            least = np.partition(np.concatenate(self._values), self._count - 1)[: self._count]
            self._values, self._waiting = [least], 0
            self.value = np.asarray(least[-1]), np.True_  # type: ignore[assignment]
