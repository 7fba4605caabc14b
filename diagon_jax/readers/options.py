"""What a user can say about a file that leaves something open."""

import contextlib
import operator
from typing import NamedTuple, TypeAlias

from diagon_jax.common.limits import MAX_SIZE
from diagon_jax.readers.text.lines import Line

Shape: TypeAlias = tuple[int, int]

FILLS = ("symmetric", "hermitian", "zero")
LAYOUTS = ("rows", "entries", "pairs")


class ReadOptions(NamedTuple):
    """`read_matrices` describes them."""

    name: str | None = None
    scale: float | None = None
    decimal: str | None = None
    shape: Shape | None = None
    fill: str | None = None
    layout: str | None = None
    kind: str | None = None  # completes an SLHA triangle, if no standard and no `fill` does
    announces_entries: bool = False  # whether a comment in the file speaks of `i j value`
    comments: tuple[Line, ...] = ()  # the lines that are comments, as one may be a heading


class NeedsShape(ValueError):
    """A table that is not square, or whose first row or column may be labels."""

    def __init__(self, message: str, shape: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.shape = shape  # as it was read


def checked_shape(shape: tuple[int, int] | None) -> Shape | None:
    if shape is None:
        return None
    with contextlib.suppress(TypeError, ValueError):
        rows, columns = map(operator.index, shape)
        if 1 <= rows <= MAX_SIZE and 1 <= columns <= MAX_SIZE:
            return rows, columns
    raise ValueError(f"shape={shape!r} must be two sizes from 1 to {MAX_SIZE}, such as (3, 2).")
