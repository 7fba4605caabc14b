"""`scan`: checks the request, splits it into parts, and sends their rows to memory or disk."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence

import jax

from diagon_jax.common.arrow import pa
from diagon_jax.common.checks import finite, warn, whole
from diagon_jax.common.rounding import divide_up
from diagon_jax.common.types import Numbers, PathLike
from diagon_jax.model.measurements.datasets import Data, Dataset
from diagon_jax.model.parameters.coordinates import Spec
from diagon_jax.model.parameters.space import Space
from diagon_jax.model.prediction import Predict
from diagon_jax.scanning import hosts, memory, resume
from diagon_jax.scanning.description import (
    ChunkResult,
    Description,
    Ranking,
    Tally,
    described,
    schema_of,
)
from diagon_jax.scanning.engine import Engine
from diagon_jax.scanning.filling import filled_folder
from diagon_jax.scanning.folder import SCAN, Folder
from diagon_jax.scanning.points import Grid, choose_points
from diagon_jax.scanning.result import ScanResult, load_scan
from diagon_jax.scanning.rows import Histograms, Keep, RowFunction, check_binning
from diagon_jax.scanning.top_k import TopK
from diagon_jax.tracing.runtime import double_precision, progress_bar

# A part is what one process takes at a time, and the most work that an interruption loses.
PARTS = 1024
MAX_PARTS = 2**18
SMALLEST_PART = 2**18
LARGEST_PART = 2**26


def scan(
    predict: Predict,
    space: Mapping[str, Spec],
    data: Data | None = None,
    *,
    points: int | Grid | Mapping[str, Numbers],
    seed: int = 0,
    keep: Keep = True,
    max_chi2: float | None = None,
    columns: Sequence[str] | None = None,
    best: int | None = None,
    by: str = "chi2",
    histograms: Histograms | None = None,
    out: PathLike | None = None,
    chunk: int | None = None,
    block: int | None = None,
    max_memory: int | None = None,
    progress: bool | None = None,
) -> ScanResult:
    """Evaluate a model on many points, in double precision, on all devices and processes.

    A row holds a point's `index`, parameters, observables and, with `data`, its `chi2`.

    Args:
        predict: the model, as for `fit`.
        space: its parameters, as for `fit`.
        data: its measurements, as for `fit`.
        points: how many random points; or a `Grid`; or a dict with an array of values for
            each free parameter.
        seed: with a point's index, it fixes a random point.
        keep: a function from a row to True or False, written with `jax.numpy`. False keeps
            no row, for a scan that only fills histograms.
        max_chi2: keep only rows with at most this chi^2. The rows are those of that cut in `keep`,
            but work on a point may stop as soon as a part of its chi^2 is above.
        columns: those to store beside `index`; by default all.
        best: keep only this many rows, those lowest in the column `by`.
        by: see `best`.
        histograms: bin edges, as `{"x": edges, ("x", "y"): (x_edges, y_edges)}`. They count
            all points, kept or not.
        out: a folder to write Parquet files to. The same call resumes an interrupted scan.
        chunk: about how many points go to the devices at a time. It changes no result.
        block: at most how many of them a device works on at once; by default what suits its
            memory. Lower it if that runs out.
        max_memory: the bytes that rows may take without `out`; by default a third of those free.
        progress: whether to show a bar; by default on a terminal or in a notebook.

    Returns:
        A `ScanResult`, with the kept rows, the histograms and the counts.

    Raises:
        ValueError: if an option, a range or a name is wrong.
        TypeError: if the model or `keep` cannot be compiled.
        OverflowError: if an observable depends on an integer that overflows.
        MemoryError: if the rows would exceed `max_memory`.
        FileExistsError: if `out` holds other files, or another scan.

    Example:
        >>> import diagon_jax as dj
        >>> rows = dj.scan(lambda p: {"y": p["x"] ** 2}, {"x": dj.Uniform(0, 4)},
        ...                points=dj.Grid(5), keep=lambda row: row["y"] > 2)
        >>> rows["y"].tolist()
        [4.0, 9.0, 16.0]
    """
    keep = checked_keep(keep)
    max_chi2 = checked_cut(max_chi2, data)
    ranking = _checked_ranking(best, by, keep, data)
    columns = [columns] if isinstance(columns, str) else columns
    if ranking is not None and columns is not None:
        columns = [*columns, by]
    chunk = None if chunk is None else whole(chunk, "chunk")
    block = None if block is None else whole(block, "block")

    def set_up() -> Engine:
        source = choose_points(Space(space), points, whole(seed, "seed", 0))
        binning = check_binning(histograms)
        also = [] if out is None else ["chi2", *itertools.chain(*binning)]
        row_function = RowFunction(
            predict, source, Dataset(data) if data else None, keep, columns, binning, also, max_chi2
        )
        return Engine(row_function, chunk, block, ranking)

    with double_precision():
        engine = hosts.together(set_up)
        source = engine.row_function.points
        description = _description(engine, ranking)
        part_size = _part_size(engine, chunk, stores_counts=out is not None)
        if out is None:
            budget = (
                memory.default_budget() if max_memory is None else whole(max_memory, "max_memory")
            )
            certain = source.count if keep is True and max_chi2 is None else 0
            memory.check_room(description, min(certain, best or certain), budget)
            result = _to_memory(engine, description, part_size, budget, progress)
        else:
            description |= {"source": source.identity(), "model": engine.fingerprint()}
            result = _to_folder(engine, description, part_size, out, progress)
    if result.failed:
        message = f"{result.failed:,} of {result.scanned:,} points gave NaN, and were left out."
        warn(message, RuntimeWarning)
    return result


def checked_keep(keep: Keep | None) -> Keep:
    if keep is None:
        return True
    if not (callable(keep) or isinstance(keep, bool)):
        raise TypeError(
            '`keep` must be a function such as lambda row: row["m_1"] < 0.03, or a bool.'
        )
    return keep


def checked_cut(max_chi2: float | None, data: Data | None) -> float | None:
    if max_chi2 is None or (isinstance(max_chi2, float) and max_chi2 == math.inf):
        return None
    if not data:
        raise ValueError("`max_chi2` needs a chi^2 to cut on: pass `data`.")
    if (cut := finite(max_chi2, "`max_chi2`")) < 0:
        raise ValueError(f"`max_chi2` is {cut}, but no chi^2 is negative.")
    return cut


def _checked_ranking(best: int | None, by: str, keep: Keep, data: Data | None) -> Ranking | None:
    if best is None:
        return None
    if keep is False or (by == "chi2" and data is None):
        raise ValueError(
            "`best` needs rows and something to rank them by: pass `data`, or a column as `by`."
        )
    return {"count": whole(best, "best"), "by": by}


def _description(engine: Engine, ranking: Ranking | None) -> Description:
    source = engine.row_function.points
    return {
        "points": source.count,
        "source": source.description,
        "space": described(source.space),
        "columns": engine.columns,
        "best": ranking,
        "max_chi2": engine.row_function.max_chi2,
        "histograms": [
            {"columns": list(key), "edges": [edges.tolist() for edges in axes]}
            for key, axes in engine.row_function.binning.items()
        ],
    }


def _part_size(engine: Engine, chunk: int | None, stores_counts: bool) -> int:
    """A whole number of chunks."""
    count = engine.row_function.points.count
    # A part that stores its counts has at least as many points as they have bins.
    bins = sum(engine.bins) if stores_counts else 0
    wanted = min(max(count // PARTS, chunk or SMALLEST_PART, bins), LARGEST_PART)
    own = engine.chunk * divide_up(max(wanted, count // MAX_PARTS), engine.chunk)
    return hosts.that_of_leader(own)  # the processes may have different chunks


def _with_progress(
    pieces: Generator[ChunkResult, None, None],
    total: int,
    progress: bool | None,
    done: int = 0,
    kept: int = 0,
) -> Generator[ChunkResult, None, None]:
    show = progress if jax.process_index() == 0 else False
    with (
        contextlib.closing(pieces),
        progress_bar(
            show, total=done + total, initial=done, unit=" points", unit_scale=True
        ) as bar,
    ):
        for piece in pieces:
            kept += len(piece.rows)
            bar.set_postfix_str(f"{kept:,} kept", refresh=False)
            bar.update(piece.tally.scanned)
            yield piece


def _only_best(pieces: Iterable[ChunkResult], description: Description) -> Iterator[ChunkResult]:
    if description["best"] is None:
        yield from pieces
        return
    empty = schema_of(description).empty_table()
    top_rows = TopK(description["best"], empty)
    for piece in pieces:
        top_rows.add(piece.rows)
        yield piece._replace(rows=empty)
    yield ChunkResult(top_rows.table(), Tally())


def _to_memory(
    engine: Engine, description: Description, part_size: int, budget: int, progress: bool | None
) -> ScanResult:
    def work() -> tuple[pa.Table, Tally]:
        spans = list(hosts.share(description["points"], part_size).values())
        pieces = _with_progress(engine.run(spans), sum(map(len, spans)), progress)
        with contextlib.closing(pieces):
            return memory.collect(
                description, _only_best(pieces, description), budget, jax.process_count()
            )

    return memory.merge(description, *hosts.together(work), jax.process_count())


def _to_folder(
    engine: Engine, description: Description, part_size: int, out: PathLike, progress: bool | None
) -> ScanResult:
    def work(folder: Folder, finished: list[int], todo: dict[int, range]) -> None:
        tally, kept = folder.totals(finished)
        spans = list(todo.values())
        witnesses = resume.witnesses_per_part(divide_up(description["points"], folder.part_size))
        run = engine.run(spans, witnesses)
        pieces = _with_progress(run, sum(map(len, spans)), progress, tally.scanned, kept)
        with contextlib.closing(pieces):
            for part, span in todo.items():
                own = itertools.islice(pieces, divide_up(len(span), engine.chunk))
                folder.part(part).write(_only_best(own, description))

    def check(folder: Folder) -> None:
        resume.require_same_scan(folder, description, engine)

    with filled_folder(out, SCAN, description, part_size, check, work) as folder:
        result = hosts.together(lambda: load_scan(out))
        if description["best"] is not None:
            hosts.by_leader(lambda: folder.write_best(result.to_table()))
    return result
