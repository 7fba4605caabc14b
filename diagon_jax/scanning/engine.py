"""Feeds ranges of indices to the devices, and takes the kept rows back."""

from collections.abc import Iterable, Iterator

import jax
import numpy as np
import pyarrow as pa

from diagon_jax.model.model import warn_of_single_precision
from diagon_jax.model.runtime import Devices, in_pieces
from diagon_jax.scanning.fingerprint import fingerprint
from diagon_jax.scanning.folder import Tally
from diagon_jax.scanning.rows import Recipe, over_blocks
from diagon_jax.scanning.tuning import tuned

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
        block = tuned(self._block) if self._devices.on_cpu else self._block
        compiled = self._devices.compile(
            lambda width: over_blocks(in_pieces(block, width), self._size, self._recipe.binning),
            self._size,
            *self._arguments(range(1)),
        )

        def one(span: range) -> tuple[pa.Table, Tally]:
            found = compiled(*self._arguments(span))
            kept = np.flatnonzero(found.kept)
            table = pa.table({name: x.reshape(-1)[kept] for name, x in found.columns.items()})
            return table, Tally(
                len(span), int(found.failed.sum()), tuple(x.sum(0) for x in found.bins)
            )

        yield from self._devices.map(one, chunks)
