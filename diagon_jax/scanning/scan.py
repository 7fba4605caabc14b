"""`scan`: checks the request, splits it into parts, and sends their rows to memory or disk."""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence

import jax
import pyarrow as pa

from diagon_jax.common.checks import require_known, whole
from diagon_jax.common.types import Numbers, PathLike
from diagon_jax.model.datasets import Data, Dataset
from diagon_jax.model.model import Predict
from diagon_jax.model.parameters import Spec
from diagon_jax.model.runtime import double_precision, progress_bar
from diagon_jax.model.space import Space
from diagon_jax.scanning import hosts, memory
from diagon_jax.scanning.engine import Engine
from diagon_jax.scanning.folder import Best, Description, Folder, Tally
from diagon_jax.scanning.points import Grid, choose_points
from diagon_jax.scanning.result import ScanResult, load_scan, lowest
from diagon_jax.scanning.rows import Histograms, Recipe, check_binning
from diagon_jax.version import __version__

Piece = tuple[pa.Table, Tally]

# A part is what one process takes at a time, and the most work that an interruption loses.
PARTS, MOST_PARTS = 1024, 2**18
SMALLEST_PART, LARGEST_PART = 2**18, 2**26


def scan(
    predict: Predict,
    space: Mapping[str, Spec],
    data: Data | None = None,
    *,
    points: int | Grid | Mapping[str, Numbers],
    seed: int = 0,
    keep: Callable[[dict[str, jax.Array]], Numbers] | bool = True,
    columns: Sequence[str] | None = None,
    best: int | None = None,
    by: str = "chi2",
    histograms: Histograms | None = None,
    out: PathLike | None = None,
    chunk: int | None = None,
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
        columns: those to store beside `index`; by default all.
        best: keep only this many rows, those lowest in the column `by`.
        by: see `best`.
        histograms: bin edges, as `{"x": edges, ("x", "y"): (x_edges, y_edges)}`. They count
            all points, kept or not.
        out: a folder to write Parquet files to. The same call resumes an interrupted scan.
        chunk: about how many points go to the devices at a time. It changes no result.
        max_memory: the bytes that rows may take without `out`; by default a third of those free.
        progress: whether to show a bar; by default only on a terminal.

    Example:
        >>> import diagon_jax as dj
        >>> rows = dj.scan(lambda p: {"y": p["x"] ** 2}, {"x": dj.Uniform(0, 4)},
        ...                points=dj.Grid(5), keep=lambda row: row["y"] > 2)
        >>> rows["y"].tolist()
        [4.0, 9.0, 16.0]
    """
    keep = True if keep is None else keep
    if not (callable(keep) or isinstance(keep, bool)):
        raise TypeError(
            '`keep` must be a function such as lambda row: row["m_1"] < 0.03, or a bool.'
        )
    columns = [columns] if isinstance(columns, str) else columns
    if best is not None and (keep is False or (by == "chi2" and data is None)):
        raise ValueError(
            "`best` needs rows and something to rank them by: pass `data`, or a column as `by`."
        )
    if best is not None and columns is not None:
        columns = [*columns, by]
    chunk = None if chunk is None else whole(chunk, "chunk")

    with double_precision():
        source = choose_points(Space(space), points, whole(seed, "seed", 0))
        recipe = Recipe(
            predict,
            source,
            Dataset(data) if data else None,
            keep,
            columns,
            check_binning(histograms),
        )
        engine = Engine(recipe, chunk)
        require_known([] if best is None else [by], engine.columns, "The scan has no column")
        description: Description = {
            "points": source.count,
            "source": source.description,
            "space": [list(coordinate) for coordinate in source.space.coordinates],
            "columns": engine.columns,
            "best": None if best is None else {"count": whole(best, "best"), "by": by},
            "histograms": [
                {"columns": list(key), "edges": [x.tolist() for x in axes]}
                for key, axes in recipe.binning.items()
            ],
        }
        wanted = min(max(source.count // PARTS, chunk or SMALLEST_PART), LARGEST_PART)
        part_size = engine.chunk * -(-max(wanted, source.count // MOST_PARTS) // engine.chunk)
        if out is None:
            budget = (
                memory.default_budget() if max_memory is None else whole(max_memory, "max_memory")
            )
            certain = source.count if keep is True else 0
            memory.check_room(description, min(certain, best or certain), budget)
            result = _to_memory(engine, description, part_size, budget, progress)
        else:
            description |= {"source": source.identity(), "model": engine.fingerprint()}
            result = _to_folder(engine, description, part_size, out, progress)
    if result.failed:
        message = f"{result.failed:,} of {result.scanned:,} points gave NaN, and were left out."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return result


def _share(description: Description, part_size: int) -> dict[int, range]:
    """This process's parts, and their indices."""
    everything = range(description["points"])
    parts = range(jax.process_index(), -(-len(everything) // part_size), jax.process_count())
    return {part: everything[part * part_size : (part + 1) * part_size] for part in parts}


def _pieces(
    engine: Engine, spans: Iterable[range], progress: bool | None, done: int = 0, kept: int = 0
) -> Generator[Piece, None, None]:
    spans = list(spans)
    show = progress if jax.process_index() == 0 else False
    with progress_bar(
        show, total=done + sum(map(len, spans)), initial=done, unit=" points", unit_scale=True
    ) as bar:
        for table, tally in engine.run(chunk for span in spans for chunk in engine.chunks(span)):
            kept += len(table)
            bar.set_postfix_str(f"{kept:,} kept", refresh=False)
            bar.update(tally.scanned)
            yield table, tally


def _only_best(pieces: Iterable[Piece], best: Best | None) -> Iterator[Piece]:
    if best is None:
        yield from pieces
        return
    leaders, total = None, Tally()
    for table, tally in pieces:
        total = total.plus(tally)
        if leaders is not None and len(leaders) == best["count"]:
            table = table.filter(table[best["by"]].to_numpy() < leaders[best["by"]][-1].as_py())
        if leaders is None or len(table):
            leaders = lowest(table if leaders is None else pa.concat_tables([leaders, table]), best)
    if leaders is not None:
        yield leaders, total


def _to_memory(
    engine: Engine, description: Description, part_size: int, budget: int, progress: bool | None
) -> ScanResult:
    def work() -> Piece:
        pieces = _pieces(engine, _share(description, part_size).values(), progress)
        with contextlib.closing(pieces):
            return memory.collect(
                description, _only_best(pieces, description["best"]), budget, jax.process_count()
            )

    return memory.merge(description, *hosts.together(work), jax.process_count())


def _to_folder(
    engine: Engine, description: Description, part_size: int, out: PathLike, progress: bool | None
) -> ScanResult:
    leader = jax.process_index() == 0
    software = {"diagon_jax": __version__, "jax": jax.__version__}

    def prepare() -> Folder:
        return Folder.prepare(out, description, part_size, software)

    def work() -> None:
        folder = prepare()
        share, finished = _share(description, folder.part_size), set(folder.finished_parts())
        todo = {part: span for part, span in share.items() if part not in finished}
        tally, kept = folder.totals(finished & share.keys())
        pieces = _pieces(engine, todo.values(), progress, tally.scanned, kept)
        with contextlib.closing(pieces):
            for part, span in todo.items():
                own = itertools.islice(pieces, -(-len(span) // engine.chunk))
                folder.write_part(part, _only_best(own, description["best"]))

    try:
        with contextlib.ExitStack() as stack:
            hosts.together(lambda: leader and stack.enter_context(prepare().claimed()))
            hosts.together(work)
            result = load_scan(out)
            if description["best"] is not None:
                hosts.together(
                    lambda: Folder.open(out).write_best(result.to_table()) if leader else None
                )
    except OSError as error:
        if error.errno is None:
            raise
        advice = "The finished parts are safe: mend this, and the same call resumes."
        raise OSError(
            error.errno, f"Cannot write the scan to {out}: {error.strerror}. {advice}"
        ) from error
    return result
