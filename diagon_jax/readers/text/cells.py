"""The cells of a table: numbers with either decimal mark, and labels."""

import re
from typing import NamedTuple

from diagon_jax.readers.text import two_readings
from diagon_jax.readers.text.lines import at_line
from diagon_jax.readers.text.numbers import parse_number

SPREADSHEET_ERROR = re.compile(r"#(?:N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)")
_DECIMAL_COMMA = re.compile(r"(?<=[0-9]),(?=[0-9])")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_LABEL = re.compile(
    r"(?i)(?!(?:nan?|inf|infinity|null|none|true|false)$)(?:\[\d+,\]|[\\$]*[^\W\d].*)"
)


class TableRow(NamedTuple):
    number: int  # of its line
    cells: list[str]
    text: str


def cell_value(cell: str, doubt: two_readings.Doubt) -> float | complex:
    if not cell:
        raise ValueError("a cell is empty; write 0 for a zero")
    if SPREADSHEET_ERROR.fullmatch(cell):
        raise ValueError(f"it holds the spreadsheet error {cell}; mend that cell")
    if cell == "\u22c5":  # Julia's structural zero
        return 0.0
    paired = "(" in cell or "[" in cell
    if "." in cell and "," in cell and not paired:
        raise ValueError(f"{cell[:40]!r} has both a point and a comma; remove thousands separators")
    if re.fullmatch(r"\([0-9.eE+-]+\)", cell):
        raise ValueError(
            f"{cell!r} may be an accountant's negative; write it with a sign and no brackets"
        )
    return parse_number(cell if paired else _DECIMAL_COMMA.sub(".", cell), doubt)


def is_number(cell: str) -> bool:
    try:
        cell_value(cell, two_readings.ignore)
    except ValueError:
        return False
    return True


def is_label(cell: str) -> bool:
    return _LABEL.fullmatch(cell) is not None and not is_number(cell)


def is_integer(cell: str) -> bool:
    """Whether it is spelt as one."""
    return re.fullmatch(r"[+-]?[0-9]{1,9}", cell) is not None


def check_decimal_mark(rows: list[TableRow], semicolons: bool, decimal: str | None) -> None:
    """Refuse a table with both marks, or whose mark may as well separate thousands."""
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
