"""Feeds ranges of indices to the devices, and takes the kept rows back."""

import collections
import functools
import math
import threading
from collections.abc import Callable, Generator, Hashable, Sequence
from dataclasses import replace
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pyarrow as pa
from jax import Array

from diagon_jax.common.checks import require_known
from diagon_jax.model.fingerprint import fingerprint
from diagon_jax.model.model import observe, warn_of_single_precision
from diagon_jax.model.overflow import require_no_overflow
from diagon_jax.model.runtime import Devices, Program, double_precision, in_pieces, to_host
from diagon_jax.model.snapshot import on_a_mesh, snapshot
from diagon_jax.scanning import memory, selection
from diagon_jax.scanning.columns import Groups, on_host
from diagon_jax.scanning.description import Best, Piece, Tally
from diagon_jax.scanning.leaders import Bar
from diagon_jax.scanning.rows import Block, Recipe

R = TypeVar("R")

# A block stays in a CPU's cache, or fills a GPU. A chunk is a number of blocks a call.
BLOCK_ON_CPU, BLOCK_ELSEWHERE = 512, 2**17
BLOCKS_A_CHUNK_ON_CPU = 32
KEPT, FAILED = "(kept)", "(failed)"  # columns of the witnesses


def _flagged(found: Block) -> Groups:
    return collections.OrderedDict({**found.columns, (KEPT,): found.kept, (FAILED,): found.failed})


class Engine:
    def __init__(
        self,
        recipe: Recipe,
        chunk: int | None = None,
        block: int | None = None,
        best: Best | None = None,
    ) -> None:
        self.recipe, self._best, self._devices = recipe, best, Devices()
        self.bins = [math.prod(len(x) - 1 for x in axes) for axes in recipe.binning.values()]
        self._programs: dict[Hashable, Program] = {}
        self._lock = threading.Lock()
        self._trace()
        most = BLOCK_ON_CPU if self._devices.on_cpu else BLOCK_ELSEWHERE
        # Powers of two, so that blocks of any size tile the same indices.
        self._size = 2 ** (min(block or most, most).bit_length() - 1)
        blocks = BLOCKS_A_CHUNK_ON_CPU if self._devices.on_cpu else 1
        points = min(chunk or most * blocks * self._devices.count, recipe.points.count)
        self._blocks = -(-points // (self._size * self._devices.count))
        self._compile_to_fit()

    def _trace(self) -> None:
        """For one point, so that no size of block enters the fingerprint."""
        recipe, index = self.recipe, np.arange(1)
        example = index, recipe.points.inputs(index)
        params = jax.eval_shape(lambda *x: recipe.points.at(*x)[0], *example)
        point = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), (index, params))
        constants = recipe.observe.trace(*point).jaxpr.consts
        warn_of_single_precision(constants)
        if any(map(on_a_mesh, constants)):
            predict = functools.partial(observe, recipe.predict, data=recipe.data)
            shapes = jax.eval_shape(
                lambda p: collections.OrderedDict(recipe.completed(p)), point[1]
            )
            self.recipe = recipe = replace(recipe, predict=snapshot(predict, shapes))
        require_no_overflow(
            lambda params: recipe.observe(np.int64(0), dict(params)),
            point[1],
            recipe.points.largest_integer(),
            recipe.points.extremes,
        )
        traced = jax.jit(recipe.block).trace(*example)
        self.fingerprint = functools.partial(fingerprint, traced.jaxpr)
        kinds = {
            name: x.dtype.name for names, x in traced.out_info.columns.items() for name in names
        }
        # The coordinates come in groups of one kind, but are listed in their own order.
        places = {name: i for i, name in enumerate(["index", *recipe.points.names()])}
        places |= {
            f"param({name})": places.pop(name) for name in list(places) if f"param({name})" in kinds
        }
        every = sorted(kinds, key=lambda name: places.get(name, math.inf))
        wanted = ["index", *(every if recipe.columns is None else recipe.columns)]
        self.columns = {name: kinds[name] for name in (wanted if recipe.keep else ["index"])}
        if self._best:
            require_known([self._best["by"]], self.columns, "The scan has no column")

    @property
    def chunk(self) -> int:
        return self._size * self._blocks * self._devices.count

    def _compile_to_fit(self) -> None:
        """With fewer points a call, until the calls under way fit the device's memory."""
        room = memory.on_device(self._devices.members[0]) // (self._devices.threads + 2)
        block, by = self.recipe.block, self._best and self._best["by"]
        while True:
            self._compute = self._devices.compile(
                lambda width: selection.over_blocks(
                    in_pieces(lambda _, *args: block(*args), width), self._size, by
                ),
                self._size,
                self._new_bar().value,
                *self._arguments(range(1)),
            )
            excess = self._compute.memory() / room
            if excess <= 1 or self._size * self._blocks == 1:
                return
            points = max(1, int(self._size * self._blocks / excess / 1.25))
            self._size = min(self._size, 2 ** (points.bit_length() - 1))
            self._blocks = points // self._size

    def _new_bar(self) -> Bar:
        best = self._best or {"count": 1, "by": "index"}
        return Bar(best["count"], self.columns[best["by"]])

    def _arguments(self, span: range) -> tuple:
        starts = span.start + np.arange(0, self.chunk, self._size)
        return (
            starts,
            np.full_like(starts, span.stop),
            self.recipe.points.inputs(starts, np.arange(self._size)),
        )

    def _call(
        self,
        key: Hashable,
        function: Callable[..., R],
        *args: object,
        donated: int | tuple[()] = (),
    ) -> R:
        """One of the small programs, compiled when it is first needed."""
        with self._lock, double_precision():
            if key not in self._programs:
                self._programs[key] = self._devices.compile(
                    lambda _: function, 1, (), *args, donated=donated
                )
        return self._programs[key]((), *args)

    def _rows(self, found: Block, wanted: Array, counts: np.ndarray) -> pa.Table:
        """Pages come in few sizes, as each needs a program."""
        share, most, by = self.chunk // self._devices.count, int(counts.max()), None
        if not most:
            return self._no_rows
        if self._best and most > 2 * self._best["count"]:
            most, by = self._best["count"], self._best["by"]
            counts = np.minimum(counts, most)
        page = selection.Page(most if by else 8 ** max(1, -(-(most - 1).bit_length() // 3)), by)
        if by is None and 2 * most > share:
            groups, rows = to_host(found.columns), np.flatnonzero(to_host(wanted))
        else:
            page = page._replace(rows=min(page.rows, share))
            groups = to_host(self._call(page, page.take, found.columns, wanted))
            rows = np.flatnonzero(np.arange(page.rows) < counts[:, None])
        columns = on_host(groups, rows)
        return pa.table({name: columns[name] for name in self.columns})

    @functools.cached_property
    def _no_rows(self) -> pa.Table:
        return pa.table({name: np.zeros(0, kind) for name, kind in self.columns.items()})

    def _witnesses(self, found: Block, span: range, count: int) -> pa.Table:
        devices, share = self._devices.count, self.chunk // self._devices.count
        valid = np.clip(len(span) - share * np.arange(devices), 1, share)[:, None]
        places = np.random.default_rng(span.start).integers(
            valid, size=(devices, -(-count // devices))
        )
        groups = self._call(("gather", count), selection.gather, _flagged(found), places.ravel())
        columns = on_host(to_host(groups), slice(None))
        return pa.table(columns).filter(columns["index"] < span.stop)

    def run(self, spans: Sequence[range], witnesses: int = 0) -> Generator[Piece, None, None]:
        """A piece for each chunk of these rising spans, in order.

        The histograms' counts come with the last piece; or, if each span is to have so many
        `witnesses`, with the last of each span.
        """
        bar, counts = self._new_bar(), None
        chunks = -(-max(map(len, spans), default=1) // self.chunk)
        # Of a span with many chunks, only some give witnesses.
        stride = max(1, 4 * chunks // max(witnesses, 1))
        each = min(-(-witnesses * stride // chunks), self.chunk)

        def one(task: tuple[range, int]) -> tuple[Piece, list[Array], bool]:
            whole, at = task
            span = whole[at : at + self.chunk]
            (found, wanted), totals = self._compute(bar.value, *self._arguments(span))
            kept, failed = to_host(totals).T
            watched = witnesses and not at // self.chunk % stride
            piece = Piece(
                self._rows(found, wanted, kept),
                Tally(len(span), int(failed.sum())),
                self._witnesses(found, span, each) if watched else None,
            )
            return piece, found.bins, span.stop == (whole if witnesses else spans[-1]).stop

        tasks = ((span, at) for span in spans for at in range(0, len(span), self.chunk))
        for piece, bins, is_last in self._devices.map(one, tasks):
            if self._best:
                bar.add(piece.rows[self._best["by"]].to_numpy())
            if bins:
                counts = counts or self._devices.shared_out(self._no_counts)
                counts = self._call("count", selection.count, counts, bins, donated=1)
            if counts and is_last:
                tally = piece.tally._replace(
                    counts=tuple(np.asarray(x).sum(0) for x in to_host(counts))
                )
                piece, counts = piece._replace(tally=tally), None
            yield piece

    def _no_counts(self) -> list[Array]:
        return [jnp.zeros((self._devices.count, size), int) for size in self.bins]

    def at(self, index: np.ndarray, nudge: float) -> dict[str, np.ndarray]:
        """The columns of any points, with KEPT and FAILED."""
        size, pieces = min(self._size, BLOCK_ON_CPU), []

        def build(width: int) -> Callable[..., Groups]:
            return in_pieces(
                lambda nudge, at, given: _flagged(self.recipe.block(at, given, nudge)), width
            )

        for start in range(0, len(index), batch := size * self._devices.count):
            some = np.resize(index[start : start + batch], batch)
            args = np.float64(nudge), some, self.recipe.points.inputs(some)
            if "at" not in self._programs:
                self._programs["at"] = self._devices.compile(build, size, *args)
            pieces.append(to_host(self._programs["at"](*args)))
        return on_host(jax.tree.map(lambda *x: np.concatenate(x), *pieces), slice(len(index)))
