"""The steps on the device between a block's rows and the few that cross to the host."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.scanning.columns import Groups, NamedColumns
from diagon_jax.scanning.rows import BlockResult
from diagon_jax.scanning.top_k import Cut

T = TypeVar("T")
Inputs = dict[str, Array]
Block = Callable[[Array, Inputs], BlockResult]
Test = Callable[[Array, Inputs], Array]


def _flat(tree: T) -> T:
    """Join the blocks of each array."""
    return jax.tree.map(lambda x: x.reshape(x.shape[0] * x.shape[1], *x.shape[2:]), tree)


def _of_survivors(
    block: Block, index: Array, inputs: Inputs, survives: Array
) -> tuple[BlockResult, Array]:
    """Compute only the surviving points, whose rows come first; and say which rows those are.

    Other points fill their last block, and the first is computed in any case, as a folder needs
    witnesses. The rest of the rows are zero.
    """
    blocks, size = index.shape
    points = _flat((index, inputs))
    counted = jnp.cumsum(survives.ravel(), dtype=jnp.int32)
    survivors = counted[-1]
    block = jax.jit(block)  # so that it is traced once

    def block_number(number: Array | int) -> BlockResult:
        rows = number * size + jnp.arange(size, dtype=jnp.int32)
        places = jnp.where(rows < survivors, jnp.searchsorted(counted, rows + 1), rows)
        return block(*jax.tree.map(lambda x: x[places], points))

    def add_block(number: Array, results: BlockResult) -> BlockResult:
        return jax.tree.map(lambda x, new: x.at[number].set(new), results, block_number(number))

    shapes = jax.eval_shape(block_number, 0)
    zeros = jax.tree.map(lambda x: jnp.zeros((blocks, *x.shape), x.dtype), shapes)
    results = lax.fori_loop(0, jnp.maximum(1, -(-survivors // size)), add_block, zeros)
    return _flat(results), jnp.arange(index.size) < survivors


def over_blocks(
    block: Block, size: int, by: str | None, screen: Test | None = None
) -> Callable[..., tuple[tuple[BlockResult, Array], Array]]:
    """A function that runs `block` from each of `starts`, and ignores indices from `stops` on.

    It marks the rows that are wanted, and counts them and the failed points. With `by`, a kept
    row is wanted only if that column lies below the cut. With a `screen`, only the points that pass
    it are computed.
    """

    def run(
        cut: Cut, starts: Array, stops: Array, inputs: Inputs
    ) -> tuple[tuple[BlockResult, Array], Array]:
        def of_each_block(function: Callable[[Array, Inputs], T]) -> T:
            return lax.map(lambda x: function(x[0] + jnp.arange(size), x[1]), (starts, inputs))

        index = starts[:, None] + jnp.arange(size)
        inside = index < stops[:, None]
        if screen is None:
            result, valid = _flat((of_each_block(block), inside))
        else:
            result, valid = _of_survivors(block, index, inputs, inside & of_each_block(screen))
        result = result._replace(
            bins=[jnp.where(valid, x, jnp.iinfo(x.dtype).max) for x in result.bins]
        )
        wanted = result.kept & valid
        if by is not None:
            wanted &= ~cut.applies | (_column(result.columns, by) < cut.value)
        return (result, wanted), jnp.stack([wanted.sum(), (result.failed & valid).sum()])[None]

    return run


def _column(groups: Groups, name: str) -> Array:
    return NamedColumns({k: x for k, x in groups.items() if name in k}, {}, "")[name]


class Selection(NamedTuple):
    """The size of what crosses from each device."""

    rows: int
    by: str | None = None  # if there are more rows than that, the column that ranks them

    def take(self, _: tuple[()], columns: Groups, wanted: Array) -> Groups:
        """The wanted rows, in order, and then padding."""
        if self.by is None:
            places = jnp.searchsorted(
                jnp.cumsum(wanted, dtype=jnp.int32), jnp.arange(1, self.rows + 1)
            )
        else:
            places = jnp.lexsort((_column(columns, self.by), ~wanted))[: self.rows]
        return gather((), columns, places)


def gather(_: tuple[()], columns: Groups, places: Array) -> Groups:
    return jax.tree.map(lambda x: jnp.take(x, places, axis=0, mode="clip"), columns)


def count(_: tuple[()], counts: list[Array], bins: list[Array]) -> list[Array]:
    """Add points to each histogram, of shape (1, bins)."""
    return [total.at[0, at].add(1, mode="drop") for total, at in zip(counts, bins, strict=True)]
