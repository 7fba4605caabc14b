"""Rows collected in memory, with a refusal before they would exhaust it."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import jax
import numpy as np

from diagon_jax.common.arrow import pa
from diagon_jax.scanning import hosts
from diagon_jax.scanning.description import ChunkResult, Description, Tally, schema_of
from diagon_jax.scanning.result import ScanResult, assemble
from diagon_jax.scanning.top_k import lowest

ASSUMED_MEMORY = 2**33  # bytes, where the system does not tell
MIN_DEVICE_MEMORY = 2**24
MAX_LOOSE_TABLES = 256  # many small tables cost more than their rows
# From this many random rows on, their rate predicts at least this share of the final count.
ROWS_TO_FORESEE = 10**4
FORESEEN_SHARE = 0.9


def _memory_limits() -> Iterator[int]:
    """Find the limits on this process's memory in bytes, as far as the system tells them."""
    with contextlib.suppress(AttributeError, ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with contextlib.suppress(OSError, IndexError):
        kibibytes = Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]
        yield 1024 * int(kibibytes)
    with contextlib.suppress(OSError):
        own_group = Path("/proc/self/cgroup").read_text().split(":/")[-1].strip()
        group = Path("/sys/fs/cgroup", own_group)
        for folder in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):
                yield int((folder / "memory.max").read_text())


def default_budget() -> int:
    """A third of the memory that is free, or that a container or batch job allows."""
    return min(_memory_limits(), default=ASSUMED_MEMORY) // 3


def on_device(device: jax.Device) -> int:
    """The bytes that a scan may work in."""
    stats = device.memory_stats() or {}
    if "bytes_limit" not in stats:
        return default_budget()
    return max(stats["bytes_limit"] - stats.get("bytes_in_use", 0), MIN_DEVICE_MEMORY)


def check_room(scan: Description, rows: float, budget: int) -> None:
    size = rows * sum(np.dtype(kind).itemsize for kind in scan["columns"].values())
    if size > budget:
        raise MemoryError(
            f"This scan would keep {rows:,.0f} rows or more, {size / 2**20:,.0f} MiB, and may use "
            f"{budget / 2**20:,.0f} MiB. Write to a folder with `out`, keep less with `keep`, "
            "`best` or `columns` (keep=False for histograms alone), or raise `max_memory`."
        )


def collect(
    scan: Description, pieces: Iterable[ChunkResult], budget: int, shares: int
) -> tuple[pa.Table, Tally]:
    """Gather this process's rows in memory. The budget is shared among `shares` processes."""
    tables = [schema_of(scan).empty_table()]
    total = Tally()
    rows = 0
    merged = 1
    for table, tally, _ in pieces:
        total = total.plus(tally)
        rows = rows + len(table)
        if len(table):
            tables.append(table)
        if len(tables) > merged + MAX_LOOSE_TABLES:
            tables[merged:] = [pa.concat_tables(tables[merged:]).combine_chunks()]
            merged += 1
        expected: float = rows * shares
        if scan["source"]["kind"] == "random" and scan["best"] is None and rows > ROWS_TO_FORESEE:
            expected = max(expected, FORESEEN_SHARE * rows * scan["points"] / total.scanned)
        check_room(scan, expected, budget)
    return pa.concat_tables(tables), total


def merge(scan: Description, table: pa.Table, tally: Tally, processes: int) -> ScanResult:
    """The result, from the shares of all processes."""
    if processes > 1:
        table = hosts.all_rows(table)
        tally = functools.reduce(Tally.plus, map(Tally.decode, hosts.exchange(tally.encode())))
    if scan["best"] is not None:
        table = lowest(table, scan["best"])
    return assemble(scan, tally, len(table), table.select)
