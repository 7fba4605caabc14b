"""The steps on the device between a block's rows and the few that cross to the host."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.scanning.columns import Groups, NamedColumns
from diagon_jax.scanning.rows import BlockResult
from diagon_jax.scanning.top_k import Cut


def over_blocks(
    block: Callable[[tuple[()], Array, dict[str, Array]], BlockResult], size: int, by: str | None
) -> Callable[..., tuple[tuple[BlockResult, Array], Array]]:
    """A function that runs `block` from each of `starts`, and ignores indices from `stops` on.

    It marks the rows that are wanted, and counts them and the failed points. With `by`, a kept
    row is wanted only if that column lies below the cut.
    """

    def run(
        cut: Cut, starts: Array, stops: Array, inputs: dict[str, Array]
    ) -> tuple[tuple[BlockResult, Array], Array]:
        def one_block(item: tuple[Array, dict[str, Array]]) -> BlockResult:
            return block((), item[0] + jnp.arange(size), item[1])

        result = lax.map(one_block, (starts, inputs))
        result = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), result)
        valid = (starts[:, None] + jnp.arange(size) < stops[:, None]).ravel()
        result = result._replace(
            kept=result.kept & valid,
            failed=result.failed & valid,
            bins=[jnp.where(valid, x, jnp.iinfo(x.dtype).max) for x in result.bins],
        )
        wanted = result.kept
        if by is not None:
            wanted &= ~cut.applies | (_column(result.columns, by) < cut.value)
        return (result, wanted), jnp.stack([wanted.sum(), result.failed.sum()])[None]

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
