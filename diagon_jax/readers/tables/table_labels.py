"""What surrounds the numbers of a table: titles above, labels on the left, notes on the right."""

import re
from typing import NamedTuple

from diagon_jax.readers.options import NeedsShape, Shape
from diagon_jax.readers.text.accounting import Ledger, stated_factor
from diagon_jax.readers.text.cells import TableRow, is_integer, is_label, is_number

_CORNER = re.compile(r"(?i)|i|j|n|id|idx|index|rows?|gen(?:eration)?|unnamed: 0")
STATED_SHAPE = re.compile(
    r"\s*(\d+) ?[x\u00d7] ?(\d+) \S*(?:Matrix|Array|[Aa]djoint|double|single)"
)
_FOOTNOTE_MARK = re.compile(r"[*\u2020\u2021?!]++")
_NO_VALUE = re.compile(r"(?i)[+-]?(?:nan?|inf|infinity)|#.++")  # in place of a number
# Two entries with no space between, as when a Fortran field is full.
_TOUCHING = re.compile(r"\.\d++(?:[eEdD][+-]\d++)?-\d*+\.\d++(?![\w.+-]{0,9}[ijIJ])")


class Body(NamedTuple):
    """The rows of numbers, and the labels that they had."""

    rows: list[TableRow]
    row_labels: list[str]
    column_labels: list[str]
    states_shape: bool = False  # by labels of both kinds

    @property
    def shape(self) -> Shape:
        return len(self.rows), len(self.rows[0].cells)


def _is_numbering(cells: list[str]) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _is_word(cell: str) -> bool:
    return len(cell) > 1 and cell.isalpha() and is_label(cell)


def is_heading(row: TableRow) -> bool:
    """Whether it names the indices, which in any other row would be the imaginary unit."""
    others = [cell for cell in row.cells if cell.lower() not in ("i", "j")]
    names_indices = sorted(cell.lower() for cell in row.cells if cell not in others) == ["i", "j"]
    numbers = [cell for cell in others if is_number(cell) and cell != "im"]
    return names_indices and bool(others) and not numbers


def count_titles(rows: list[TableRow], shape: Shape | None) -> int:
    """A title is mostly words. A first row with a slip in it is not, and must be reported."""
    last = rows[-1].cells
    width = len(last)
    labelled = width > 1 and is_label(last[0])
    needed = shape[0] if shape else sum(map(bool, last)) - labelled
    for count, row in enumerate(rows[:-1]):
        cells = [cell for cell in row.cells if cell]
        if width == 1 and re.search("[0-9]", "".join(cells)):
            return count  # above a lone number, such as "3,4", this may be a row
        if _TOUCHING.search(row.text):
            return count
        if stated_factor(row.text) is not None or STATED_SHAPE.match(row.text):
            continue
        if is_heading(row):
            continue
        is_spare = len(rows) - count > needed
        is_worded = any(map(_is_word, cells)) and not (labelled and len(cells) == width)
        numbers = sum(is_number(cell) or bool(_NO_VALUE.fullmatch(cell)) for cell in cells)
        if is_spare and ((cells[-1] == "*" and numbers < 2) or is_worded):
            continue
        entries = len(cells) - (labelled and numbers > 0 and count > 0)
        if numbers == len(cells) or (len(row.cells) == width and 2 * numbers >= entries):
            return count
    return len(rows) - 1


def without_notes(rows: list[TableRow], ledger: Ledger) -> list[TableRow]:
    """Cut each row where words follow its numbers, and a heading to the same width."""
    cut_rows = []
    notes = []
    for row in rows:
        numbers = [is_number(cell) for cell in row.cells]
        first = numbers.index(True) if any(numbers) else len(numbers)
        end = next((i for i in range(first, len(numbers)) if not numbers[i]), len(numbers))
        note = " ".join(row.cells[end:]).strip()
        if end - first > 1 and (is_label(note.lstrip("([<- ")) or _FOOTNOTE_MARK.fullmatch(note)):
            notes.append((row.number, note))
            row = row._replace(cells=row.cells[:end], text=" ".join(row.cells[:end]))
        cut_rows.append(row)
    ledger.notes(notes)
    return cut_rows


def _first_column(rows: list[TableRow]) -> list[str]:
    return [row.cells[0] for row in rows]


def _without_first_column(rows: list[TableRow]) -> list[TableRow]:
    return [row._replace(cells=row.cells[1:]) for row in rows]


def _advice(if_labels: Shape, if_entries: Shape) -> str:
    return f"give shape={if_labels} if it is, or shape={if_entries} if it holds entries"


def _has_numbered_heading(rows: list[TableRow], shape: Shape | None, ledger: Ledger) -> bool:
    """Whether the first row, which may begin with a corner, numbers the columns."""
    top = rows[0].cells
    width = len(rows[-1].cells)
    column = _first_column(rows[1:])
    named_rows = all(map(is_label, column))
    if len(rows) < 2 or (shape and shape[0] == len(rows)):
        return False
    if len(top) + 1 == len(rows[1].cells) == width and _is_numbering(top):
        return named_rows or _is_numbering(column)
    is_corner = _CORNER.fullmatch(top[0])
    if not ((is_corner or is_label(top[0])) and _is_numbering(top[1:])):
        return False
    if not top[0] or (_is_numbering(column) and top[1] == column[0]):
        return True
    if not (named_rows and len(rows) == width):
        return False
    if not is_corner and shape is None:
        advice = _advice((width - 1, width - 1), (width, width - 1))
        ledger.doubt(rows[0].number, f"this row is taken as labels; {advice}")
    return True


def _has_row_labels(
    rows: list[TableRow], heading: list[str], shape: Shape | None, ledger: Ledger
) -> bool:
    column = _first_column(rows)
    width = len(rows[-1].cells)
    if all(map(is_label, column)):
        return True
    if not _is_numbering(column) or not heading:
        return False
    if len(heading) == width and _CORNER.fullmatch(heading[0]):
        return True
    if len(rows) != width - 1:
        return False
    if len(heading) == width and shape is None:
        advice = _advice((width - 1, width - 1), (width - 1, width))
        ledger.doubt(rows[0].number, f"the first column is taken as labels; {advice}")
    return True


def without_labels(
    rows: list[TableRow], above: list[str], shape: Shape | None, ledger: Ledger
) -> Body:
    """Labels that are words, or lie beside a corner. `above` holds the cells of the last title."""
    width = len(rows[-1].cells)
    heading = above if len(above) in (width, width - 1) else []
    if width < 2 or (shape == (len(rows), width) and is_number(rows[-1].cells[0])):
        return Body(rows, [], heading)
    names_columns = len(heading) == width > 2 and all(map(is_label, heading[1:]))
    is_headed = names_columns and is_label(rows[0].cells[0])
    if not is_headed and _has_numbered_heading(rows, shape, ledger):
        ledger.comment(rows[0].number, rows[0].cells[0])
        heading = rows[0].cells
        rows = rows[1:]
    elif not _has_row_labels(rows, heading, shape, ledger):
        return Body(rows, [], heading)
    for row in rows:
        ledger.comment(row.number, row.cells[0])
    columns = heading[1 - width :]
    return Body(_without_first_column(rows), _first_column(rows), columns, bool(heading))


def without_numbering(body: Body, shape: Shape | None, ledger: Ledger) -> Body:
    """A first row or column 0, 1, 2 is dropped if the shape, or its spelling, shows it to be."""
    rows = body.rows
    if body.states_shape or body.shape == shape:
        return body
    for axis, labels, rest in (
        ("row", rows[0].cells, Body(rows[1:], body.row_labels[1:], [])),
        ("column", _first_column(rows), body._replace(rows=_without_first_column(rows))),
    ):
        if not (rest.rows and rest.rows[0].cells and _is_numbering(labels)):
            continue
        if rest.shape == shape:
            return rest
        if shape is not None:
            continue
        is_square = rest.shape[0] == rest.shape[1]
        spelt_otherwise = not any(is_integer(cell) for row in rest.rows for cell in row.cells)
        long_from_zero = len(labels) > 2 and labels[0] == "0"
        advice = _advice(rest.shape, body.shape)
        if is_square and len(labels) > 1 and (spelt_otherwise or long_from_zero):
            if not (spelt_otherwise and labels[0] == "0"):  # as pandas writes them
                ledger.doubt(rows[0].number, f"the first {axis} is taken as labels; {advice}")
            return rest
        if is_square or (spelt_otherwise and long_from_zero):
            message = f"line {rows[0].number}: the first {axis} may be labels; {advice}"
            raise NeedsShape(message, body.shape)
    return body
