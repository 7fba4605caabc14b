"""What a scan returns, and the way back to it from a folder."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from diagon_jax.common.arrow import pa
from diagon_jax.common.checks import require_known, warn
from diagon_jax.common.types import PathLike
from diagon_jax.model.measurements.datasets import Key
from diagon_jax.scanning.description import Description, Tally
from diagon_jax.scanning.folder import Folder
from diagon_jax.scanning.top_k import TopK


class Histogram(NamedTuple):
    counts: np.ndarray  # one axis for each column
    edges: tuple[np.ndarray, ...]


@dataclass(frozen=True, repr=False, eq=False)
class ScanResult:
    """The kept rows, in order of index or best first. `result["m_1"]` is a NumPy array.

    Rows in a folder are read only when asked for, a column at a time.

    Attributes:
        points: the size of the whole scan.
        scanned: how many of them are done; fewer only for a folder that was interrupted.
        failed: how many gave NaN in an observable. They are in no row and no histogram. With
            `max_chi2` and no histogram, those that their other pulls rule out are not counted.
        kept: the number of rows.
        columns: their names.
        histograms: `counts` and `edges`, under the keys that `scan` was given.

    Example:
        >>> import diagon_jax as dj
        >>> rows = dj.scan(lambda p: {}, {"x": dj.Uniform(0, 1)}, points=dj.Grid(3))
        >>> print(rows)
        Scan of 3 points: 3 rows kept, 0 points gave NaN.
        Columns: index, x
    """

    points: int
    scanned: int
    failed: int
    kept: int
    columns: tuple[str, ...]
    histograms: dict[Key, Histogram]
    _read: Callable[[list[str]], pa.Table]

    def __len__(self) -> int:
        return self.kept

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.to_table([name]).column(0).to_numpy()

    def to_table(self, columns: Iterable[str] | None = None) -> pa.Table:
        """The rows as an Arrow table; `.to_pandas()` converts it.

        Args:
            columns: the names to read; by default all. An unknown one raises a KeyError.
        """
        names = list(self.columns if columns is None else columns)
        require_known(names, self.columns, "The scan has no column")
        return self._read(names)

    def __repr__(self) -> str:
        done = (
            f"{self.points:,}"
            if self.scanned == self.points
            else f"{self.scanned:,} of {self.points:,}"
        )
        counts = f"{self.kept:,} rows kept, {self.failed:,} points gave NaN"
        return f"Scan of {done} points: {counts}.\nColumns: {', '.join(self.columns)}"


def assemble(
    scan: Description, tally: Tally, kept: int, read: Callable[[list[str]], pa.Table]
) -> ScanResult:
    histograms: dict[Key, Histogram] = {}
    for i, entry in enumerate(scan["histograms"]):
        names = entry["columns"]
        edges = tuple(map(np.array, entry["edges"]))
        shape = [len(axis) - 1 for axis in edges]
        counts = tally.counts[i].reshape(shape) if tally.counts else np.zeros(shape, np.int64)
        histograms[names[0] if len(names) == 1 else tuple(names)] = Histogram(counts, edges)
    return ScanResult(
        scan["points"], tally.scanned, tally.failed, kept, tuple(scan["columns"]), histograms, read
    )


def load_scan(folder: PathLike) -> ScanResult:
    """Open what `scan(..., out=folder)` wrote, finished or not.

    It warns if parts are missing. A damaged part raises a ValueError that names the file, here or
    when its rows are read.

    Args:
        folder: the path that was given as `out`.

    Returns:
        A `ScanResult`, which reads its rows when they are asked for.

    Raises:
        FileNotFoundError: if the folder holds no scan.
        ValueError: if it is damaged, or is from a later release.

    Example:
        >>> import diagon_jax as dj
        >>> _ = dj.scan(lambda p: {}, {"x": dj.Uniform(0, 1)}, points=5, out="run")
        >>> len(dj.load_scan("run"))
        5
    """
    stored = Folder.open(folder)
    parts = stored.finished_parts()
    tally, kept = stored.totals(parts)
    if tally.scanned < stored.scan["points"]:
        warn(
            f"{stored.path} holds only {tally.scanned:,} of {stored.scan['points']:,} points: the "
            "scan is unfinished, or parts are missing. The call that began it completes it."
        )
    if stored.scan["best"] is None:
        return assemble(stored.scan, tally, kept, functools.partial(stored.read, parts))
    names = list(stored.scan["columns"])
    top_rows = TopK(stored.scan["best"], stored.read([], names))
    for part in parts:
        top_rows.add(stored.read([part], names))
    table = top_rows.table()
    return assemble(stored.scan, tally, len(table), table.select)
