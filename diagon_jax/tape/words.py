"""Arrays as rows of 64-bit words, which is how they enter and leave a tape.

A real number takes one word, and a complex number two. An integer is extended to 64 bits, and a
truth value is all ones or all zeros.
"""

import math
from collections.abc import Sequence
from typing import Protocol

import jax
import numpy as np

_INTEGERS = ("int8", "int16", "int32", "int64", "uint8", "uint16", "uint32")
TYPES = {np.dtype(name) for name in ("bool", *_INTEGERS, "float64", "complex128")}
TYPES.add(jax.dtypes.float0)  # the type of the derivative of an integer, which holds nothing


class Shaped(Protocol):
    """An array, or a description of one."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype: ...


def word_count(array: Shaped) -> int:
    return math.prod(array.shape) * (2 if array.dtype.kind == "c" else 1)


def to_words(array: np.ndarray) -> np.ndarray:
    """Return the words of all entries, as one vector of integers."""
    if array.dtype.kind in "fc":
        return np.ravel(array).view(np.int64)
    if array.dtype == jax.dtypes.float0:
        return np.zeros(array.size, np.int64)
    integers = np.ravel(array).astype(np.int64)
    return -integers if array.dtype == bool else integers


def to_rows(batches: Sequence[np.ndarray]) -> np.ndarray:
    """Return a row for each point, with the words of all the arrays in turn."""
    count = len(batches[0])
    widths = [word_count(np.empty(batch.shape[1:], batch.dtype)) for batch in batches]
    parts = [to_words(x).reshape(count, width) for x, width in zip(batches, widths, strict=True)]
    return np.concatenate(parts, axis=1)


def from_rows(rows: np.ndarray, shapes: Sequence[Shaped]) -> list[np.ndarray]:
    """Cut the rows into arrays, which have these shapes for one point."""
    batches = []
    start = 0
    for like in shapes:
        words = rows[:, start : start + word_count(like)]
        start += word_count(like)
        is_number = like.dtype.kind in "fc"
        entries = words.copy().view(like.dtype) if is_number else words.astype(like.dtype)
        batches.append(entries.reshape(len(rows), *like.shape))
    return batches
