"""Batches on the host: tuples and dicts of arrays that share their leading axis."""

from typing import TypeVar

import jax
import numpy as np

T = TypeVar("T")


def take(batch: T, rows: np.ndarray | slice | int) -> T:
    """Return these rows of every array."""
    return jax.tree.map(lambda array: array[rows], batch)


def joined(*batches: T) -> T:
    """Return one batch, with the rows of all of these in turn."""
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *batches)


def put(batch: T, rows: np.ndarray, new: T) -> None:
    """Overwrite these rows of every array with the rows of a smaller batch."""
    for whole, part in zip(jax.tree.leaves(batch), jax.tree.leaves(new), strict=True):
        whole[rows] = part


def pieces(count: int, size: int) -> list[slice]:
    """Cut so many rows into pieces of at most this size. No rows give one empty piece."""
    return [slice(first, first + size) for first in range(0, max(count, 1), size)]
