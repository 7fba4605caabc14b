"""The work of `scan_each`: the same points for each entry, counted on the devices."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from tqdm import tqdm

from diagon_jax.common.batches import take
from diagon_jax.common.entries import Columns, named_columns
from diagon_jax.common.rounding import divide_up
from diagon_jax.common.types import Json
from diagon_jax.model.parameters.space import Space
from diagon_jax.scanning import engine, memory
from diagon_jax.scanning.columns import Group, Groups, NamedColumns, on_host
from diagon_jax.scanning.points import GivenPoints, PointSource
from diagon_jax.scanning.rows import BlockResult, RowFunction
from diagon_jax.surveys.entries import Entries
from diagon_jax.surveys.storage import Survey
from diagon_jax.tracing.fingerprint import fingerprint
from diagon_jax.tracing.overflow import require_no_overflow
from diagon_jax.tracing.runtime import CompiledFunction, Devices, in_pieces, to_host

CHUNKS_A_PART = 32
MAX_ENTRIES_A_PART = 2**16
COUNTS = "index", "scanned", "failed", "kept", "chi2"  # the names of the table's own columns


class EntryPoints(PointSource):
    """The points of another source, whose inputs also hold the constants of each point's entry."""

    def __init__(self, source: PointSource, entries: Entries) -> None:
        super().__init__(Space(entries.space))
        self.source = source
        self.count = source.count
        self.description = source.description
        self._entries = entries
        self._table = GivenPoints(Space({}), entries.constants)

    def identity(self) -> dict[str, Json]:
        return self.source.identity()

    def largest_integer(self) -> float:
        return max(self.source.largest_integer(), self._table.largest_integer())

    def extremes(self) -> Mapping[str, Array | np.ndarray]:
        params = {**self.source.extremes(), **self._table.extremes()}
        count = max(map(len, params.values()))
        spread = {name: x[np.arange(count) * len(x) // count] for name, x in params.items()}
        return jax.vmap(self._entries.arranged)(jax.tree.map(jnp.asarray, spread))

    def inputs(self, index: np.ndarray, offsets: np.ndarray | int = 0) -> dict[str, np.ndarray]:
        """Those of the first entry."""
        return self.source.inputs(index, offsets) | self._table.inputs(0 * index, 0 * offsets)

    def at(self, index: Array, inputs: dict[str, Array]) -> tuple[dict[str, Array], list[Group]]:
        constants = {name: inputs[name] for name in self._entries.constants}
        others = {name: x for name, x in inputs.items() if name not in constants}
        params, groups = self.source.at(index, others)
        return jax.vmap(self._entries.arranged)(params | constants), groups


class _Counts(NamedTuple):
    """What is counted for each entry, along the first axis."""

    counts: Array  # of the points that failed, that were kept, and that passed each test
    least: Array  # chi^2


class ScanSurvey(Survey):
    """A scan for each entry. All their points are numbered through, and cut into chunks."""

    def __init__(self, entries: Entries, rows: RowFunction, tests: list[str]) -> None:
        assert isinstance(rows.points, EntryPoints)
        self.entries = entries
        self._rows = rows
        self._tests = tests
        self._source = rows.points.source
        self._points = rows.points.count
        self._devices = Devices()
        largest = rows.points.largest_integer()
        require_no_overflow(rows.snapshot, rows.example, largest, rows.points.extremes)

        on_cpu = self._devices.on_cpu
        self._size = engine.BLOCK_ON_CPU if on_cpu else engine.BLOCK_ELSEWHERE
        wanted = divide_up(entries.count * self._points, self._size * self._devices.count)
        self._blocks = min(wanted, engine.BLOCKS_A_CHUNK_ON_CPU if on_cpu else 1)
        room = memory.on_device(self._devices.members[0]) // (self._devices.threads + 2)
        while (program := self._compiled()).memory() > room and self._size > 1:
            self._size //= 2
        self._count_chunk = program
        each_process = max(1, entries.count // jax.process_count())
        in_part = CHUNKS_A_PART * self._chunk // self._points
        self.part_size = int(np.clip(in_part, 1, min(MAX_ENTRIES_A_PART, each_process)))

    @property
    def _chunk(self) -> int:
        return self._size * self._blocks * self._devices.count

    @property
    def _reach(self) -> int:
        """How many entries the points of one chunk can belong to."""
        return min(self._chunk // self._points + 2, self.entries.count)

    def _arguments(self, first: int, point: int, stop: int) -> tuple:
        """Those of the chunk that begins at this point of the entry `first`, up to entry `stop`."""
        rows, index = np.divmod(point + np.arange(self._chunk), self._points)
        rows[first + rows >= stop] = self._reach  # which no count takes in
        numbers = np.minimum(first + np.arange(self._reach), self.entries.count - 1)
        return take(self.entries.constants, numbers), rows, index, self._source.inputs(index)

    def _block(
        self, table: Columns, rows: Array, index: Array, inputs: dict, nudge: Array | None = None
    ) -> BlockResult:
        constants = {name: jnp.take(x, rows, axis=0, mode="clip") for name, x in table.items()}
        return self._rows.block(index, inputs | constants, nudge)

    def _compiled(self) -> CompiledFunction[_Counts]:
        def of_points(*arguments: Array) -> _Counts:
            result = self._block(*arguments)  # type: ignore[arg-type]
            chi2 = NamedColumns(result.columns, {"chi2": jnp.zeros(result.kept.shape)}, "")["chi2"]
            kept = functools.reduce(jnp.logical_and, result.passed, result.kept)
            flags = jnp.stack([result.failed, kept, *result.passed], -1)
            return _Counts(flags, jnp.where(result.failed | jnp.isnan(chi2), jnp.inf, chi2))

        def build(width: int) -> Callable[..., _Counts]:
            def of_entries(table: Columns, rows: Array, index: Array, inputs: dict) -> _Counts:
                flags, chi2 = in_pieces(of_points, width)(table, rows, index, inputs)
                counts = jax.ops.segment_sum(flags.astype(jnp.int32), rows, self._reach)
                return _Counts(counts[None], jax.ops.segment_min(chi2, rows, self._reach)[None])

            return of_entries

        return self._devices.compile(build, self._size, *self._arguments(0, 0, 1))

    def _columns(self, numbers: np.ndarray, counts: np.ndarray, least: np.ndarray) -> Columns:
        failed, kept, *passed = counts.T
        own = dict(
            zip(
                COUNTS,
                (numbers, np.full_like(numbers, self._points), failed, kept, least),
                strict=True,
            )
        )
        if self._rows.data is None:
            del own["chi2"]
        own |= zip(self._tests, passed, strict=True)
        columns = named_columns(own, self.entries.scalars(numbers), {})
        return (
            {"index": numbers} | {name: columns[name] for name in columns if name not in own} | own
        )

    def example(self) -> Columns:
        return self._columns(
            np.zeros(1, int), np.zeros((1, 2 + len(self._tests)), int), np.zeros(1)
        )

    def rows(self, span: range, bar: tqdm) -> Columns:
        counts = np.zeros((len(span) + self._reach, 2 + len(self._tests)), int)
        least = np.full(len(counts), np.inf)

        def one_chunk(start: int) -> tuple[int, _Counts]:
            row, point = divmod(start, self._points)
            return row, to_host(self._count_chunk(*self._arguments(span[row], point, span.stop)))

        shown = 0
        for row, new in self._devices.map(
            one_chunk, range(0, len(span) * self._points, self._chunk)
        ):
            reached = slice(row, row + self._reach)
            counts[reached] += new.counts.sum(0, dtype=int)
            least[reached] = np.minimum(least[reached], new.least.min(0))
            bar.update(row - shown)
            shown = row
        bar.update(len(span) - shown)
        return self._columns(np.array(span), counts[: len(span)], least[: len(span)])

    def options(self) -> dict[str, Json]:
        return {
            "kind": "scan_each",
            "points": self._points,
            "source": self._source.identity(),
            "max_chi2": self._rows.max_chi2,
        }

    def fingerprint(self) -> str:
        index = np.arange(1)
        traced = jax.jit(self._rows.block).trace(index, self._rows.points.inputs(index))
        return fingerprint(traced.jaxpr)

    @functools.cached_property
    def _try_block(self) -> CompiledFunction[Groups]:
        def columns(nudge: Array, index: Array, inputs: dict[str, Array]) -> Groups:
            result = self._rows.block(index, inputs, nudge)
            flags = dict(zip(self._tests, result.passed, strict=True))
            flags |= {"kept": result.kept, "failed": result.failed}
            return {**result.columns, **{(f"({name})",): x for name, x in flags.items()}}

        index = np.zeros(engine.BLOCK_ON_CPU * self._devices.count, int)
        example = np.float64(0), index, self._rows.points.inputs(index)
        build = functools.partial(in_pieces, columns)
        return self._devices.compile(build, engine.BLOCK_ON_CPU, *example)

    def trial(self, entries: np.ndarray, points: np.ndarray, nudge: float) -> Columns:
        batch = engine.BLOCK_ON_CPU * self._devices.count
        pieces = []
        for start in range(0, len(entries), batch):
            rows = np.resize(np.arange(start, min(start + batch, len(entries))), batch)
            index = points[rows] % self._points
            inputs = self._source.inputs(index) | take(self.entries.constants, entries[rows])
            pieces.append(to_host(self._try_block(np.float64(nudge), index, inputs)))
        groups = jax.tree.map(lambda *x: np.concatenate(x), *pieces)
        return on_host(groups, slice(len(entries)))
