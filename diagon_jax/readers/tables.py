"""From rows of cells to a matrix: titles, factors, labels and the decimal mark."""

import re
import warnings
from typing import NamedTuple, TypeAlias

import numpy as np

from diagon_jax.readers.numbers import combine, parse_number
from diagon_jax.readers.text import at_line
from diagon_jax.readers.titles import factor_of, is_factor

Shape: TypeAlias = tuple[int, int]

_DECIMAL_COMMA = re.compile(r"(?<=[0-9]),(?=[0-9])")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_LABEL = re.compile(
    r"(?i)(?!(?:nan?|inf|infinity|null|none|true|false)$)(?:\[\d+,\]|[\\$]*[^\W\d].*)"
)
_CORNER = re.compile(r"(?i)|i|j|n|id|idx|index|rows?|gen(?:eration)?|unnamed: 0")
_STATED = re.compile(r"\s*(\d+) ?[x\u00d7] ?(\d+) \S*(?:Matrix|Array|[Aa]djoint|double|single)")
# Two entries with no space between, as when a Fortran field is full.
_TOUCHING = re.compile(r"\.\d++(?:[eEdD][+-]\d++)?-\d*+\.\d++(?![\w.+-]{0,9}[ijIJ])")
_PLACE = re.compile(r"\(\d+, ?\d+\)")


class Row(NamedTuple):
    number: int
    cells: list[str]
    text: str


class NeedsShape(ValueError):
    """A table that is not square, or whose first row or column may be labels."""


def _number(cell: str) -> float | complex:
    if not cell:
        raise ValueError("a cell is empty; write 0 for a zero")
    if cell == "\u22c5":  # Julia's structural zero
        return 0.0
    paired = "(" in cell or "[" in cell
    if "." in cell and "," in cell and not paired:
        raise ValueError(f"{cell[:40]!r} has both a point and a comma; remove thousands separators")
    if re.fullmatch(r"\([0-9.eE+-]+\)", cell):
        raise ValueError(
            f"{cell!r} may be an accountant's negative; write it with a sign and no brackets"
        )
    return parse_number(cell if paired else _DECIMAL_COMMA.sub(".", cell))


def is_number(cell: str) -> bool:
    try:
        _number(cell)
    except ValueError:
        return False
    return True


def is_label(cell: str) -> bool:
    return _LABEL.fullmatch(cell) is not None and not is_number(cell)


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _check_decimal_mark(rows: list[Row], semicolons: bool, decimal: str | None) -> None:
    marked = {
        mark: [
            (row.number, cell)
            for row in rows
            for cell in row.cells
            if mark in cell and not (mark == "," and ("(" in cell or "[" in cell))
        ]
        for mark in ".,"
    }
    used = decimal or ("." if marked["."] else ",")
    if stray := marked["," if used == "." else "."]:
        source = "you named" if decimal else f"of line {marked[used][0][0]}"
        raise at_line(
            stray[0][0],
            f"{stray[0][1]!r} does not use the decimal mark {source}; "
            "use one mark, and no thousands separators",
        )
    doubtful = marked[","] or (marked["."] if semicolons else [])
    if not decimal and doubtful and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in doubtful):
        raise at_line(
            doubtful[0][0],
            f"in {doubtful[0][1]!r} the mark may be a decimal one or a thousands separator; "
            "name the decimal mark with the `decimal` option, or remove the separators",
        )


def _count_titles(rows: list[Row], shape: Shape | None) -> int:
    """A title is mostly words. A first row with a slip in it is not, and must be reported."""
    last = rows[-1].cells
    width = len(last)
    labelled = width > 1 and is_label(last[0])
    needed = shape[0] if shape else sum(map(bool, last)) - labelled
    for count, row in enumerate(rows[:-1]):
        cells = [cell for cell in row.cells if cell]
        numbers = sum(map(is_number, cells))
        if width == 1 and re.search("[0-9]", "".join(cells)):
            return count  # above a lone number, such as "3,4", this may be a row
        if _TOUCHING.search(row.text):
            return count
        spare = len(rows) - count > needed
        worded = any(len(cell) > 1 and cell.isalpha() and is_label(cell) for cell in cells)
        if is_factor(row.text) or _STATED.match(row.text):
            continue
        if spare and (cells[-1] == "*" or (worded and not (labelled and len(cells) == width))):
            continue
        if numbers == len(cells) or (len(row.cells) == width and 2 * numbers >= len(cells)):
            return count
    return len(rows) - 1


def _without_first_column(rows: list[Row]) -> list[Row]:
    return [row._replace(cells=row.cells[1:]) for row in rows]


def _without_marked_labels(rows: list[Row], above: list[str]) -> tuple[list[Row], bool]:
    """Labels that are words, or lie beside a corner. With both kinds, the shape is stated."""
    width, top = len(rows[-1].cells), rows[0].cells
    column = [row.cells[0] for row in rows]
    if width < 2:
        return rows, False
    named_rows = all(map(is_label, column[1:]))
    short = len(rows) > 1 and len(top) + 1 == len(rows[1].cells) == width
    if short and _counts(top) and (named_rows or _counts(column[1:])):
        return _without_first_column(rows[1:]), True
    if len(rows) > 1 and (_CORNER.fullmatch(top[0]) or is_label(top[0])) and _counts(top[1:]):
        numbered = _counts(column[1:]) and top[1] == column[1]
        if numbered or not top[0] or (named_rows and len(rows) == width):
            return _without_first_column(rows[1:]), True
    headed = len(above) in (width, width - 1)
    if all(map(is_label, column)):
        return _without_first_column(rows), headed
    if len(above) == width and _CORNER.fullmatch(above[0]) and _counts(column):
        return _without_first_column(rows), True
    if headed and len(rows) == width - 1 and _counts(column):
        return _without_first_column(rows), True
    return rows, False


def _without_numbering(rows: list[Row], shape: Shape | None) -> list[Row]:
    """A first row or column 0, 1, 2 is dropped if the shape, or its spelling, shows it to be."""
    size = len(rows), len(rows[0].cells)
    for axis, labels, rest in (
        ("row", rows[0].cells, rows[1:]),
        ("column", [row.cells[0] for row in rows], _without_first_column(rows)),
    ):
        if size == shape or not (rest and rest[0].cells and _counts(labels)):
            continue
        left = len(rest), len(rest[0].cells)
        if left == shape:
            return rest
        unlike = not any(re.fullmatch(r"[+-]?\d+", cell) for row in rest for cell in row.cells)
        long = len(labels) > 2 and labels[0] == "0"
        advice = f"give shape={left} if it is, or shape={size} if it holds entries"
        if shape is None and left[0] == left[1] and len(labels) > 1 and (unlike or long):
            if not unlike:
                warnings.warn(f"The first {axis} is taken as labels; {advice}.", stacklevel=2)
            return rest
        if shape is None and (left[0] == left[1] or (unlike and long)):
            raise NeedsShape(f"line {rows[0].number}: the first {axis} may be labels; {advice}")
    return rows


def _is_sparse_entry(row: Row) -> bool:
    return len(row.cells) == 2 and bool(_PLACE.fullmatch(row.cells[0])) and "(" not in row.cells[1]


def read_table(
    rows: list[Row], shape: Shape | None, decimal: str | None, semicolons: bool = False
) -> np.ndarray:
    count = _count_titles(rows, shape)
    titles, rows = rows[:count], rows[count:]
    factors = [factor_of(title.number, title.text) for title in titles]
    for title in titles:
        if shape is None and (match := _STATED.match(title.text)):
            shape = int(match[1]), int(match[2])

    margin = min(next((i for i, cell in enumerate(row.cells) if cell), 0) for row in rows)
    rows = [row._replace(cells=row.cells[margin:]) for row in rows]
    stated = False
    if shape != (len(rows), len(rows[-1].cells)) or not is_number(rows[-1].cells[0]):
        rows, stated = _without_marked_labels(rows, titles[-1].cells[margin:] if titles else [])

    for row in rows:
        try:
            for cell in row.cells:
                _number(cell)
        except ValueError as error:
            raise at_line(row.number, error) from None
        if len(row.cells) != len(rows[0].cells):
            raise ValueError(
                f"line {row.number} has {len(row.cells)} entries, "
                f"but line {rows[0].number} has {len(rows[0].cells)}"
            )
    if shape is None and all(map(_is_sparse_entry, rows)):
        raise at_line(
            rows[0].number,
            "this may be a sparse matrix, as (row, column) and a value; print the full one, or "
            f"give shape={len(rows), 2} if the pairs are complex numbers",
        )
    if not stated:
        rows = _without_numbering(rows, shape)
    size = len(rows), len(rows[0].cells)
    if shape is None and not stated and size[0] != size[1]:
        raise NeedsShape(
            f"lines {rows[0].number} to {rows[-1].number} hold {size[0]} rows of {size[1]} "
            f"entries, not a square matrix; give shape={size} if that is meant, and write a "
            "complex entry as 1+2i or (1,2)"
        )
    if shape not in (None, size):
        raise ValueError(
            f"lines {rows[0].number} to {rows[-1].number} have the shape {size}, not {shape}"
        )
    _check_decimal_mark(rows, semicolons, decimal)
    matrix = np.array([[_number(cell) for cell in row.cells] for row in rows])
    for factor in factors:
        matrix = np.asarray(combine(matrix, "*", factor))
    return matrix
