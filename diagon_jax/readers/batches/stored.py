"""Parquet files and scan folders, of which only the columns of one matrix are read."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import IO

import numpy as np

from diagon_jax.common.arrow import pa, pq
from diagon_jax.readers.batches import entry_columns
from diagon_jax.readers.options import ReadOptions
from diagon_jax.readers.text.accounting import Ledger
from diagon_jax.scanning.result import ScanResult

PARQUET = b"PAR1"


def _batch(
    headings: Sequence[str],
    read: Callable[[list[str]], pa.Table],
    options: ReadOptions,
    ledger: Ledger,
    origin: int | None = None,
) -> np.ndarray:
    matrices = entry_columns.matrices_in(headings, options.name)
    chosen = entry_columns.choose(matrices, options, origin)
    table = read([headings[number] for number in chosen.columns])

    def column(number: int) -> np.ndarray:
        heading = headings[number]
        cells = table.column(heading)
        if not (pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type)):
            raise ValueError(f"the column {heading!r} holds {cells.type}; save it as numbers")
        if cells.null_count:
            ledger.doubt(None, f"The column {heading!r} has empty cells, which are read as NaN")
        return cells.to_numpy().astype(float, copy=False)

    return entry_columns.assemble(chosen, headings, column, ledger)


def read_parquet(file: IO[bytes], options: ReadOptions, ledger: Ledger) -> np.ndarray:
    try:
        stored = pq.ParquetFile(file, page_checksum_verification=True)
        headings = stored.schema_arrow.names
        if stored.metadata.num_rows > entry_columns.MAX_NUMBERS // 4:
            raise ValueError("its matrices would take more than 2 GiB; split the table")
        return _batch(headings, stored.read, options, ledger)
    except pa.ArrowException as error:
        raise ValueError(f"the Parquet file is damaged ({error}); write it again") from None


def read_scan(rows: ScanResult, options: ReadOptions, ledger: Ledger) -> np.ndarray:
    return _batch(rows.columns, rows.to_table, options, ledger, origin=0)
