"""A last row or column of totals, as a spreadsheet has them."""

import re

import numpy as np

from diagon_jax.readers.options import Shape
from diagon_jax.readers.tables.note_columns import NOTES
from diagon_jax.readers.tables.table_labels import Body
from diagon_jax.readers.text.accounting import Ledger

_TOTAL = re.compile(r"(?i)(?:(?:grand|row|column|col) )?(?:totals?|sums?|summe|all|\u03a3):?")
_STATISTIC = re.compile(r"(?i)(?:mean|average|avg|median|min|max|std|errors?|norm|trace):?")
# As shares of the summed moduli. A labelled total may have been rounded for display.
LABELLED_TOLERANCE = 1e-2
BARE_TOLERANCE = 1e-9


def _ends_in_sums(matrix: np.ndarray, tolerance: float) -> bool:
    """Whether the last row holds the sums of two or more rows above it."""
    with np.errstate(all="ignore"):
        misses = abs(matrix[:-1].sum(0) - matrix[-1])
        return len(matrix) > 2 and bool((misses <= tolerance * abs(matrix[:-1]).sum(0)).all())


def without_totals(
    matrix: np.ndarray, body: Body, shape: Shape | None, ledger: Ledger
) -> np.ndarray:
    """Totals are dropped if their label or the shape says so, and are otherwise named."""
    line = body.rows[-1].number
    size = list(matrix.shape)
    bare = []
    for axis, (what, labels) in enumerate(
        (("row", body.row_labels), ("column", body.column_labels))
    ):
        label = labels[-1] if labels else ""
        along = np.moveaxis(matrix, axis, 0)
        if shape is not None:
            size[axis] -= shape[axis] == len(along) - 1 and _ends_in_sums(along, LABELLED_TOLERANCE)
        elif _TOTAL.fullmatch(label) and _ends_in_sums(along, LABELLED_TOLERANCE):
            size[axis] -= 1
        elif _TOTAL.fullmatch(label) or _STATISTIC.fullmatch(label) or NOTES.fullmatch(label):
            ledger.doubt(line, f"the {what} {label!r} is taken as entries; remove it if it is not")
        elif _ends_in_sums(along, BARE_TOLERANCE) and along[-1].all():
            bare.append(what)
    # Small integers add up by chance, but seldom along both axes.
    if len(bare) == 2 or (bare and (matrix != matrix.round()).any()):
        smaller = size[0] - ("row" in bare), size[1] - ("column" in bare)
        ledger.doubt(
            line,
            f"the last {' and '.join(bare)} may be totals, and are taken as entries; give "
            f"shape={smaller} to drop them, or shape={tuple(size)} to keep them",
        )
    return matrix[: size[0], : size[1]]
