"""Columns of a table that hold notes. Their cells may be anything, even a number."""

import re

from diagon_jax.readers.tables.table_labels import is_heading
from diagon_jax.readers.text.accounting import Ledger
from diagon_jax.readers.text.cells import TableRow, is_label, is_number

NOTES = re.compile(
    r"(?i)(?:foot)?notes?|comments?|remarks?|sources?|refs?\.?|references?|status|flags?|info"
    r"|description"
)


def _holds_notes(heading: str, cells: list[str], is_last: bool) -> bool:
    if not heading and not any(cells):
        return True
    if NOTES.fullmatch(heading):
        return not all(map(is_number, cells))
    words = sum(len(cell) > 1 and is_label(cell) for cell in cells)
    return is_last and words > 0 and not any(map(is_number, cells))


def without_note_columns(rows: list[TableRow], ledger: Ledger) -> list[TableRow]:
    """A column holds notes if its heading says so, or if it is the last, with words and no number.

    A table with no heading, or whose cells may have slipped out of their columns, stays as it is.
    """
    has_numbers = [any(map(is_number, row.cells)) and not is_heading(row) for row in rows]
    if all(has_numbers) or not has_numbers[-1]:
        return rows
    top = max(i for i, has_number in enumerate(has_numbers) if not has_number)
    heading = rows[top].cells
    width = len(heading)
    body = [row.cells + [""] * (width - len(row.cells)) for row in rows[top + 1 :]]
    if width < 3 or any(len(cells) > width and is_number(cells[width - 1]) for cells in body):
        return rows
    margin = min(next(i for i, cell in enumerate(cells) if cell) for cells in body)
    noted = [
        i
        for i in range(margin + 1, width)
        if _holds_notes(heading[i], [cells[i] for cells in body], is_last=i == width - 1)
    ]
    has_slipped = width - 1 not in noted and any(len(cells) > width for cells in body)
    if not noted or has_slipped:
        return rows

    kept = rows[:top]
    notes = []
    for row in rows[top:]:
        # A last note goes on to the end of its line, whatever delimiters it holds.
        cells = [cell for i, cell in enumerate(row.cells[:width]) if i not in noted]
        note = [cell for i, cell in enumerate(row.cells) if i in noted or i >= width]
        while cells and not cells[-1]:
            cells.pop()
        notes.append((row.number, " ".join(note)))
        kept.append(TableRow(row.number, cells, " ".join(cells)))
    ledger.notes(notes, as_comments=True)
    return kept
