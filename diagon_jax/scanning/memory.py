"""Rows collected in memory, with a refusal before they would exhaust it."""

import contextlib
import functools
import os
from collections.abc import Iterable
from pathlib import Path

import jax
import numpy as np
import pyarrow as pa

from diagon_jax.scanning import hosts
from diagon_jax.scanning.description import Description, Piece, Tally, schema_of
from diagon_jax.scanning.leaders import lowest
from diagon_jax.scanning.result import ScanResult, assemble


def default_budget() -> int:
    """A third of the memory that is free, or that a container or batch job allows."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError, IndexError):
        limits.append(
            1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        )
    with contextlib.suppress(OSError):
        group = Path(
            "/sys/fs/cgroup", Path("/proc/self/cgroup").read_text().split(":/")[-1].strip()
        )
        for folder in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int((folder / "memory.max").read_text()))
    return min(limits, default=2**33) // 3


def on_device(device: jax.Device) -> int:
    """The bytes that a scan may work in."""
    stats = device.memory_stats() or {}
    if "bytes_limit" not in stats:
        return default_budget()
    return max(stats["bytes_limit"] - stats.get("bytes_in_use", 0), 2**24)


def check_room(scan: Description, rows: float, budget: int) -> None:
    size = rows * sum(np.dtype(kind).itemsize for kind in scan["columns"].values())
    if size > budget:
        raise MemoryError(
            f"This scan would keep {rows:,.0f} rows or more, {size / 2**20:,.0f} MiB, and may use "
            f"{budget / 2**20:,.0f} MiB. Write to a folder with `out`, keep less with `keep`, "
            "`best` or `columns` (keep=False for histograms alone), or raise `max_memory`."
        )


def collect(
    scan: Description, pieces: Iterable[Piece], budget: int, shares: int
) -> tuple[pa.Table, Tally]:
    """This process's rows, as one of `shares` processes."""
    tables, total, rows = [schema_of(scan).empty_table()], Tally(), 0
    merged = 1
    for table, tally, _ in pieces:
        total, rows = total.plus(tally), rows + len(table)
        if len(table):
            tables.append(table)
        if len(tables) > merged + 256:  # many small tables cost more than their rows
            tables[merged:] = [pa.concat_tables(tables[merged:]).combine_chunks()]
            merged += 1
        # Random points show early where the count is heading.
        foreseen = scan["source"]["kind"] == "random" and scan["best"] is None and rows > 10**4
        check_room(
            scan, max(rows * shares, 0.9 * foreseen * rows * scan["points"] / total.scanned), budget
        )
    return pa.concat_tables(tables), total


def merge(scan: Description, table: pa.Table, tally: Tally, processes: int) -> ScanResult:
    """The result, from the shares of all processes."""
    if processes > 1:
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as stream:
            stream.write_table(table)
        shares = hosts.exchange(sink.getvalue().to_pybytes())
        table = pa.concat_tables(pa.ipc.open_stream(x).read_all() for x in shares).sort_by("index")
        tally = functools.reduce(Tally.plus, map(Tally.decode, hosts.exchange(tally.encode())))
    if scan["best"] is not None:
        table = lowest(table, scan["best"])
    return assemble(scan, tally, len(table), table.select)
