"""Feeds ranges of indices to the devices, and takes the kept rows back."""

from __future__ import annotations

import collections
import functools
import math
import threading
from collections.abc import Callable, Collection, Generator, Hashable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.arrow import pa
from diagon_jax.common.checks import require_known
from diagon_jax.common.rounding import divide_up
from diagon_jax.scanning import memory, selection
from diagon_jax.scanning.columns import Groups, on_host
from diagon_jax.scanning.description import ChunkResult, Ranking, Tally
from diagon_jax.scanning.rows import BlockResult, RowFunction
from diagon_jax.scanning.screening import choose_screen
from diagon_jax.scanning.top_k import RankThreshold
from diagon_jax.tracing.fingerprint import fingerprint
from diagon_jax.tracing.overflow import require_no_overflow
from diagon_jax.tracing.runtime import (
    CompiledFunction,
    Devices,
    double_precision,
    in_pieces,
    to_host,
)

R = TypeVar("R")

# A block stays in a CPU's cache, or fills a GPU. A chunk is a number of blocks a call.
BLOCK_ON_CPU = 512
BLOCK_ELSEWHERE = 2**17
BLOCKS_A_CHUNK_ON_CPU = 32
BLOCKS_A_SCREENED_CHUNK = 16  # elsewhere; their survivors must fill a block
MEMORY_MARGIN = 1.25  # so that one more compilation is enough
KEPT = "(kept)"
FAILED = "(failed)"  # columns of the witnesses


def _flagged(result: BlockResult) -> Groups:
    return collections.OrderedDict(
        {**result.columns, (KEPT,): result.kept, (FAILED,): result.failed}
    )


def _in_order(columns: Collection[str], coordinates: Sequence[str]) -> list[str]:
    """The index, the coordinates in their own order, and then the observables."""
    first = [f"param({x})" if f"param({x})" in columns else x for x in ["index", *coordinates]]
    places = {name: i for i, name in enumerate(first)}
    return sorted(columns, key=lambda name: places.get(name, math.inf))


def _power_of_two_below(count: int) -> int:
    return 2 ** (count.bit_length() - 1)


def _power_of_eight_above(count: int) -> int:
    return 8 ** max(1, math.ceil((count - 1).bit_length() / 3))


class Engine:
    """The compiled programs of a scan. A call takes a chunk of points, in blocks."""

    def __init__(
        self,
        row_function: RowFunction,
        chunk: int | None = None,
        block: int | None = None,
        best: Ranking | None = None,
    ) -> None:
        self.row_function = row_function
        self._best = best
        self._devices = Devices()
        self.bins = [math.prod(len(x) - 1 for x in axes) for axes in row_function.binning.values()]
        self._programs: dict[Hashable, CompiledFunction] = {}
        self._lock = threading.Lock()
        self._trace()
        most = BLOCK_ON_CPU if self._devices.on_cpu else BLOCK_ELSEWHERE
        # Powers of two, so that blocks of any size tile the same indices.
        self._size = _power_of_two_below(min(block or most, most))
        self.screen = choose_screen(row_function, self._at_pilot_points)
        elsewhere = BLOCKS_A_SCREENED_CHUNK if self.screen else 1
        blocks = BLOCKS_A_CHUNK_ON_CPU if self._devices.on_cpu else elsewhere
        points = min(chunk or most * blocks * self._devices.count, row_function.points.count)
        self._blocks = divide_up(points, (self._size * self._devices.count))
        self._compile_to_fit()

    def _trace(self) -> None:
        """Trace the rows for one point, so that no size of block enters the fingerprint."""
        row_function = self.row_function
        index = np.arange(1)
        example = index, row_function.points.inputs(index)
        require_no_overflow(
            row_function.snapshot,
            row_function.example,
            row_function.points.largest_integer(),
            row_function.points.extremes,
        )
        traced = jax.jit(row_function.block).trace(*example)
        self.fingerprint = functools.partial(fingerprint, traced.jaxpr)
        groups = traced.out_info.columns
        kinds = {name: x.dtype.name for names, x in groups.items() for name in names}
        every = _in_order(kinds, row_function.points.names())
        wanted = ["index", *(every if row_function.columns is None else row_function.columns)]
        self.columns = {name: kinds[name] for name in (wanted if row_function.keep else ["index"])}
        if self._best:
            require_known([self._best["by"]], self.columns, "The scan has no column")

    @property
    def chunk(self) -> int:
        return self._size * self._blocks * self._devices.count

    def _compile_to_fit(self) -> None:
        """Compile, with ever fewer points a call, until the calls fit the device's memory."""
        room = memory.on_device(self._devices.members[0]) // (self._devices.threads + 2)
        by = self._best and self._best["by"]

        def build(width: int) -> Callable[..., tuple]:
            def pieced(function: Callable[..., R]) -> Callable[..., R]:
                return functools.partial(in_pieces(lambda _, *args: function(*args), width), ())

            screen = pieced(self.screen.passes) if self.screen else None
            return selection.over_blocks(pieced(self.row_function.block), self._size, by, screen)

        while True:
            self._compute = self._devices.compile(
                build,
                self._size,
                self._new_threshold().cut,
                *self._arguments(range(1)),
            )
            excess = self._compute.memory() / room
            if excess <= 1 or self._size * self._blocks == 1:
                return
            points = max(1, int(self._size * self._blocks / excess / MEMORY_MARGIN))
            self._size = min(self._size, _power_of_two_below(points))
            self._blocks = points // self._size

    def _new_threshold(self) -> RankThreshold:
        best = self._best or {"count": 1, "by": "index"}
        return RankThreshold(best["count"], self.columns[best["by"]])

    def _arguments(self, span: range) -> tuple:
        starts = span.start + np.arange(0, self.chunk, self._size)
        return (
            starts,
            np.full_like(starts, span.stop),
            self.row_function.points.inputs(starts, np.arange(self._size)),
        )

    def _call(
        self,
        key: Hashable,
        function: Callable[..., R],
        *args: object,
        donated: int | tuple[()] = (),
    ) -> R:
        """Call one of the small programs, which is compiled when it is first needed."""
        with self._lock, double_precision():
            if key not in self._programs:
                self._programs[key] = self._devices.compile(
                    lambda _: function, 1, (), *args, donated=donated
                )
        return self._programs[key]((), *args)

    def _rows(self, result: BlockResult, wanted: Array, counts: np.ndarray) -> pa.Table:
        """The wanted rows. A selection comes in few sizes, as each needs a program."""
        share = self.chunk // self._devices.count
        most = int(counts.max())
        by = None
        if not most:
            return self._no_rows
        if self._best and most > 2 * self._best["count"]:
            most = self._best["count"]
            by = self._best["by"]
            counts = np.minimum(counts, most)
        chosen = selection.Selection(most if by else _power_of_eight_above(most), by)
        if by is None and 2 * most > share:
            groups = to_host(result.columns)
            rows = np.flatnonzero(to_host(wanted))
        else:
            chosen = chosen._replace(rows=min(chosen.rows, share))
            groups = to_host(self._call(chosen, chosen.take, result.columns, wanted))
            rows = np.flatnonzero(np.arange(chosen.rows) < counts[:, None])
        columns = on_host(groups, rows)
        return pa.table({name: columns[name] for name in self.columns})

    @functools.cached_property
    def _no_rows(self) -> pa.Table:
        return pa.table({name: np.zeros(0, kind) for name, kind in self.columns.items()})

    def _witnesses(self, result: BlockResult, span: range, count: int) -> pa.Table:
        devices = self._devices.count
        share = self.chunk // self._devices.count
        computed = self._size if self.screen else share
        valid = np.clip(len(span) - share * np.arange(devices), 1, computed)[:, None]
        places = np.random.default_rng(span.start).integers(
            valid, size=(devices, divide_up(count, devices))
        )
        groups = self._call(("gather", count), selection.gather, _flagged(result), places.ravel())
        columns = on_host(to_host(groups), slice(None))
        return pa.table(columns).filter(columns["index"] < span.stop)

    def run(self, spans: Sequence[range], witnesses: int = 0) -> Generator[ChunkResult, None, None]:
        """A piece for each chunk of these rising spans, in order.

        The histograms' counts come with the last piece; or, if each span is to have so many
        `witnesses`, with the last of each span.
        """
        threshold = self._new_threshold()
        counts = None
        chunks = divide_up(max(map(len, spans), default=1), self.chunk)
        # Of a span with many chunks, only some give witnesses.
        stride = max(1, 4 * chunks // max(witnesses, 1))
        each = min(divide_up(witnesses * stride, chunks), self.chunk)

        def one_chunk(task: tuple[range, int]) -> tuple[ChunkResult, list[Array], bool]:
            whole, at = task
            span = whole[at : at + self.chunk]
            (result, wanted), totals = self._compute(threshold.cut, *self._arguments(span))
            kept, failed = to_host(totals).T
            watched = witnesses and not at // self.chunk % stride
            piece = ChunkResult(
                self._rows(result, wanted, kept),
                Tally(len(span), int(failed.sum())),
                self._witnesses(result, span, each) if watched else None,
            )
            return piece, result.bins, span.stop == (whole if witnesses else spans[-1]).stop

        tasks = ((span, at) for span in spans for at in range(0, len(span), self.chunk))
        for piece, bins, is_last in self._devices.map(one_chunk, tasks):
            if self._best:
                threshold.add(piece.rows[self._best["by"]].to_numpy())
            if bins:
                counts = counts or self._devices.shared_out(self._no_counts)
                counts = self._call("count", selection.count, counts, bins, donated=1)
            if counts and is_last:
                tally = piece.tally._replace(
                    counts=tuple(np.asarray(x).sum(0) for x in to_host(counts))
                )
                piece = piece._replace(tally=tally)
                counts = None
            yield piece

    def _no_counts(self) -> list[Array]:
        return [jnp.zeros((self._devices.count, size), int) for size in self.bins]

    def at(self, index: np.ndarray, nudge: float) -> dict[str, np.ndarray]:
        """The columns of any points, with KEPT and FAILED."""

        def columns(nudge: Array, index: Array, inputs: dict[str, Array]) -> Groups:
            return _flagged(self.row_function.block(index, inputs, nudge))

        return on_host(self._at_any("at", columns, np.float64(nudge), index), slice(None))

    def _at_pilot_points(self, function: Callable[..., Array], index: np.ndarray) -> np.ndarray:
        return np.asarray(self._at_any(object(), lambda _, *args: function(*args), (), index))

    def _at_any(
        self, key: Hashable, function: Callable[..., R], first: object, index: np.ndarray
    ) -> R:
        """Return function(first, index, inputs) on the host. It is compiled once for each key."""
        size = min(self._size, BLOCK_ON_CPU)
        batch = size * self._devices.count
        pieces = []
        for start in range(0, len(index), batch):
            some = np.resize(index[start : start + batch], batch)
            args = first, some, self.row_function.points.inputs(some)
            if key not in self._programs:
                build = functools.partial(in_pieces, function)
                self._programs[key] = self._devices.compile(build, size, *args)
            pieces.append(to_host(self._programs[key](*args)))
        return jax.tree.map(lambda *x: np.concatenate(x)[: len(index)], *pieces)
