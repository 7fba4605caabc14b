"""Tables that list the entries of a matrix, one a row, as `i j value` or `i j real imaginary`."""

import re

import numpy as np

from diagon_jax.common.limits import MAX_SIZE
from diagon_jax.readers.options import ReadOptions
from diagon_jax.readers.tables.table_labels import Body
from diagon_jax.readers.text.accounting import Ledger
from diagon_jax.readers.text.cells import is_integer
from diagon_jax.readers.text.lines import at_line

_HEADING = re.compile(r"(?i)(?:i j|row col(?:umn)?) (?:val\w*+|entry|re\w*+ im\w*+)")


def _places(body: Body) -> list[tuple[int, int]] | None:
    """The first two cells of each row, if they can be the distinct places of entries."""
    pairs = [row.cells[:2] for row in body.rows]
    if body.shape[1] not in (3, 4) or not all(is_integer(x) for pair in pairs for x in pair):
        return None
    places = [(int(i), int(j)) for i, j in pairs]
    in_range = np.min(places) >= 0 and np.max(places) <= MAX_SIZE
    return places if in_range and len(set(places)) == len(places) else None


def lists_entries(body: Body, options: ReadOptions, ledger: Ledger) -> bool:
    """Whether the user, the heading or a whole set of places says so. A mere likeness is named."""
    if options.layout is not None:
        return options.layout == "entries"
    places = _places(body)
    if places is None or options.shape == body.shape:
        return False
    if options.announces_entries or _HEADING.fullmatch(" ".join(body.column_labels)):
        return True
    count = len(places)
    size = np.ptp(places) + 1
    if count != body.shape[1] and not body.states_shape:
        return bool(count == size**2 and count > 1 and np.min(places) <= 1)
    values_are_integers = all(is_integer(cell) for row in body.rows for cell in row.cells[2:])
    is_diagonal = all(i == j for i, j in places)
    is_ordered = places in (sorted(places), sorted(places, key=lambda place: place[::-1]))
    if np.max(places) <= count and is_ordered and (is_diagonal or not values_are_integers):
        ledger.doubt(
            body.rows[0].number,
            "these rows are taken as those of a matrix, but may each be 'i j value'; give "
            'layout="entries" if they are, or layout="rows" if not',
        )
    return False


def from_entries(table: np.ndarray, body: Body, options: ReadOptions) -> np.ndarray:
    """Indices count from 1, or from 0 if there is a 0. Missing entries are zero."""
    places = _places(body)
    if places is None or (table.shape[1] == 4 and np.iscomplexobj(table)):
        raise at_line(
            body.rows[0].number,
            "the rows are not 'i j value' or 'i j real imaginary', each at a place of its own; "
            "mend them, or leave out the layout",
        )
    indices = np.array(places) - min(np.min(places), 1)
    shape = options.shape or (indices.max() + 1,) * 2
    if (indices >= shape).any():
        raise at_line(
            body.rows[0].number, f"the indices go beyond shape={shape}; give a larger one"
        )
    values = table[:, 2] if table.shape[1] == 3 else table[:, 2] + 1j * table[:, 3]
    matrix = np.zeros(shape, values.dtype)
    matrix[*indices.T] = values
    return matrix
