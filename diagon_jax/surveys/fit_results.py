"""What `fit_each` returns."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import overload

import numpy as np

from diagon_jax.common.arrow import pa
from diagon_jax.common.entries import Columns, named_columns
from diagon_jax.fitting.multistart.agreement import about_as_low, is_established
from diagon_jax.fitting.result import FitResult
from diagon_jax.model.parameters.constants import widened
from diagon_jax.surveys.storage import Reader, reader_of

MAX_PRINTED = 200
MAX_KEPT = 1024  # of the results that were asked for
VERDICT = "index", "chi2", "dof", "converged"


def real_scalars(batches: Mapping[str, np.ndarray]) -> Columns:
    return {k: widened(x) for k, x in batches.items() if x.ndim == 1 and x.dtype.kind != "c"}


def table_columns(verdict: Columns, inputs: Columns, observables: Columns) -> Columns:
    """Name the columns. `established` and `failed` come last, and give way to the user's names."""
    columns = named_columns({name: verdict[name] for name in VERDICT}, inputs, observables)
    for name in ("established", "failed"):
        columns[f"fit({name})" if name in columns else name] = verdict[name]
    return columns


def _table_of(fits: Sequence[FitResult], over: Sequence[str]) -> pa.Table:
    """Make the table for a pickle of 0.2.0 or 0.3.0, which holds only the whole results."""

    def stacked(of_fit: Callable[[FitResult], Mapping[str, object]]) -> Columns:
        rows = list(map(of_fit, fits))
        return real_scalars({name: np.array([row[name] for row in rows]) for name in rows[0]})

    def verdict(fit: FitResult) -> dict[str, object]:
        agreeing = fit.agreeing or int(about_as_low(fit.starts.chi2, fit.chi2).sum())
        established = is_established(
            fit.chi2, fit.converged, agreeing, len(fit.starts.chi2), bool(fit.search)
        )
        own = {name: getattr(fit, name) for name in ("chi2", "dof", "converged", "failed")}
        return own | {"established": established}

    if not fits:
        return pa.table({})
    inputs = stacked(lambda fit: {name: fit.params[name] for name in over} | fit.coordinates)
    numbered = stacked(verdict) | {"index": np.arange(len(fits))}
    return pa.table(table_columns(numbered, inputs, stacked(lambda fit: fit.observables)))


class FitResults(Sequence[FitResult]):
    """What `fit_each` returns: the fits, in the order of the entries.

    The table is there at once. A whole `FitResult` is made when it is asked for.
    """

    def __init__(self, read: Reader, make: Callable[[int], FitResult]) -> None:
        """`make` takes the number of a row of the table."""
        self._read = read
        self._make = functools.lru_cache(MAX_KEPT)(make)
        self._count = len(read(["index"]))

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, index: int) -> FitResult: ...
    @overload
    def __getitem__(self, index: slice) -> FitResults: ...
    def __getitem__(self, index: int | slice) -> FitResult | FitResults:
        if not isinstance(index, slice):
            return self._make(range(len(self))[index])
        rows = range(len(self))[index]
        table = self.to_table().take(np.array(rows, int))
        table = table.set_column(0, "index", [np.arange(len(rows))])
        return FitResults(reader_of(table), lambda row: self._make(rows[row]))

    def __repr__(self) -> str:
        table = self.to_table()
        established = (
            "fit(established)" if "fit(established)" in table.schema.names else "established"
        )
        lines = ["index        chi2  dof"]
        for row in table.select([*VERDICT, established]).slice(0, MAX_PRINTED).to_pylist():
            doubt = "" if row[established] else "  not established"
            doubt = doubt if row["converged"] else "  NOT converged"
            lines.append(f"{row['index']:5}  {row['chi2']:10.4g}  {row['dof']:3}{doubt}")
        if len(self) > MAX_PRINTED:
            lines.append(f"and {len(self) - MAX_PRINTED:,} more; see to_table()")
        return "\n".join(lines)

    def to_table(self) -> pa.Table:
        """A row a fit: its verdict, the scalars of `over`, its coordinates and its observables.

        Returns:
            An Arrow table. It begins with `index`, `chi2`, `dof` and `converged`. It ends with
            `established`, which is False if a lower minimum may well have been missed, and
            `failed`, the number of starts that gave NaN.
        """
        return self._read(None)

    def __getstate__(self) -> dict[str, object]:
        """A pickle holds every whole result, as it cannot hold what makes them."""
        return {"_fits": list(self), "_table": self.to_table()}

    def __setstate__(self, state: dict) -> None:
        fits = state["_fits"]
        table = state["_table"] if "_table" in state else _table_of(fits, state["_over"])
        self._read = reader_of(table)
        self._make = functools.lru_cache(MAX_KEPT)(fits.__getitem__)
        self._count = len(fits)
