"""A large batch goes through in blocks that stay in a CPU's cache."""

import math
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
from jax import Array, lax

LARGE = 16384  # matrices
SIZES = range(4000, 6001)  # enough for XLA to share a block among threads
BEST_SIZE = 5000


def is_large(*matrices: Array) -> bool:
    """Return whether to work in blocks.

    On several devices, they would gather a batch that is spread out.
    """
    shapes = {m.shape[:-2] for m in matrices if m.ndim > 2}
    if len(shapes) != 1 or not all(isinstance(size, int) for size in next(iter(shapes))):
        return False
    return (
        math.prod(*shapes) >= LARGE and jax.default_backend() == "cpu" and jax.device_count() == 1
    )


def in_blocks(
    function: Callable[..., Mapping[str, Array]], *matrices: Array
) -> Mapping[str, Array]:
    """Apply the function in blocks, to matrices that have one batch shape, or none."""
    batch = max(m.shape[:-2] for m in matrices)
    count = math.prod(batch)
    # Take the size that needs the least padding.
    size = min(SIZES, key=lambda size: (-count % size, abs(size - BEST_SIZE)))

    def split(m: Array) -> Array:
        flat = jnp.pad(m.reshape(count, *m.shape[-2:]), [(0, -count % size), (0, 0), (0, 0)])
        return flat.reshape(-1, size, *m.shape[-2:])

    def of_block(blocks: list[Array | None]) -> Mapping[str, Array]:
        return function(*(m if x is None else x for m, x in zip(matrices, blocks, strict=True)))

    results = lax.map(of_block, [split(m) if m.ndim > 2 else None for m in matrices])
    return jax.tree.map(lambda x: x.ravel()[:count].reshape(batch), results)
