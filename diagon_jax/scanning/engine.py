"""Feeds ranges of indices to the devices, and takes the kept rows back."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import jax
import numpy as np
import pyarrow as pa

from diagon_jax.model.model import off_mesh, on_a_mesh, warn_of_single_precision
from diagon_jax.model.runtime import Devices, in_pieces
from diagon_jax.scanning.fingerprint import fingerprint
from diagon_jax.scanning.folder import Tally
from diagon_jax.scanning.rows import Recipe, over_blocks

# A block stays in a CPU's cache, or fills a GPU. A chunk is a number of blocks a call.
BLOCK_ON_CPU, BLOCK_ELSEWHERE = 512, 2**17
BLOCKS_A_CHUNK_ON_CPU = 32


class Engine:
    def __init__(self, recipe: Recipe, chunk: int | None) -> None:
        self._recipe, self._devices = recipe, Devices()
        self._size = BLOCK_ON_CPU if self._devices.on_cpu else BLOCK_ELSEWHERE
        least = self._size * self._devices.count
        chunk = chunk or least * (BLOCKS_A_CHUNK_ON_CPU if self._devices.on_cpu else 1)
        self.chunk = least * -(-min(chunk, recipe.points.count) // least)

        self._block = jax.jit(recipe.block)
        index = np.arange(self._size)
        self._example = (index, recipe.points.inputs(index))
        traced = self._block.trace(*self._example)
        if any(map(on_a_mesh, traced.jaxpr.consts)):
            params = jax.eval_shape(recipe.points.at, *self._example)[0]
            one = {name: jax.ShapeDtypeStruct(x.shape[1:], x.dtype) for name, x in params.items()}
            self._block = jax.jit(replace(recipe, predict=off_mesh(recipe.predict, one)).block)
        warn_of_single_precision(traced.jaxpr.consts)
        self.columns = {name: x.dtype.name for name, x in traced.out_info.columns.items()}

    def fingerprint(self) -> str:
        return fingerprint(self._block, *self._example)

    def _arguments(self, span: range) -> tuple:
        starts = span.start + np.arange(0, self.chunk, self._size)
        inputs = self._recipe.points.inputs(starts[:, None] + np.arange(self._size))
        return starts, np.full_like(starts, span.stop), inputs

    def chunks(self, span: range) -> Iterator[range]:
        return (span[at : at + self.chunk] for at in range(0, len(span), self.chunk))

    def run(self, chunks: Iterable[range]) -> Iterator[tuple[pa.Table, Tally]]:
        """The kept rows and the counts of each chunk, in order."""
        compiled = self._devices.compile(
            lambda width: over_blocks(
                in_pieces(self._block, width), self._size, self._recipe.binning
            ),
            self._size,
            *self._arguments(range(1)),
        )

        def one(span: range) -> tuple[pa.Table, Tally]:
            found = compiled(*self._arguments(span))
            kept = np.flatnonzero(found.kept)
            table = pa.table({name: x.reshape(-1)[kept] for name, x in found.columns.items()})
            return table, Tally(
                len(span), int(found.failed.sum()), tuple(np.asarray(x).sum(0) for x in found.bins)
            )

        yield from self._devices.map(one, chunks)
