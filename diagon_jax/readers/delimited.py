"""One matrix as rows of text."""

import re

import numpy as np

from diagon_jax.common.limits import MAX_SIZE
from diagon_jax.readers.numbers import parse_number

Line = tuple[int, str]

LONGEST_LINE = 2**16
MOST_TITLE_LINES = 100
_COMMENT = re.compile(r'^\s*"?(?:[#%!]|//).*|\s(?:[#!]|//).*')
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)")
_DECIMAL_COMMA = re.compile(r"(?<=[0-9]),(?=[0-9])")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def content_lines(text: str) -> list[Line]:
    """The numbered lines, without comments and empty rows."""
    lines: list[Line] = []
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > LONGEST_LINE:
            raise ValueError(
                f"line {number} is longer than {LONGEST_LINE} characters; write one row a line"
            )
        if match := _SPREADSHEET_ERROR.search(line):
            raise ValueError(
                f"line {number} holds the spreadsheet error {match[0]}; mend that cell"
            )
        line = _COMMENT.sub("", line)
        if line.strip(' \t,;|"'):
            lines.append((number, line))
        if len(lines) > MAX_SIZE + MOST_TITLE_LINES:
            raise ValueError(f"it has more than {MAX_SIZE} rows; save a batch of matrices as .npy")
    return lines


def _cells(line: str, delimiter: str) -> list[str]:
    """Split outside quotes and brackets. Empty cells at the end are dropped."""
    if delimiter == " ":
        line = re.sub(r" ([+-]) (?=\S)", r"\1", " ".join(line.split()))  # 1 + 2i
    cells, start = [], 0
    for match in re.finditer(rf'"[^"]*"|\([^()]*\)|{re.escape(delimiter)}', line):
        if match[0] == delimiter:
            cells.append(line[start : match.start()])
            start = match.end()
    cells = [cell.strip().strip("\"'").strip() for cell in [*cells, line[start:]]]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> float | complex:
    if not cell:
        raise ValueError("a cell is empty; write 0 for a zero")
    if "." in cell and "," in cell and not cell.startswith("("):
        raise ValueError(f"{cell[:40]!r} has both a point and a comma; remove thousands separators")
    value = parse_number(cell if cell.startswith("(") else _DECIMAL_COMMA.sub(".", cell))
    if cell.startswith("(") and cell.endswith(")") and isinstance(value, float) and "/" not in cell:
        raise ValueError(
            f"{cell!r} may be an accountant's negative; write it with a sign and no brackets"
        )
    return value


def _is_number(cell: str) -> bool:
    try:
        _number(cell)
    except ValueError:
        return False
    return True


def _check_decimal_mark(
    rows: list[tuple[int, list[str]]], delimiter: str, decimal: str | None
) -> None:
    marked = {
        mark: [
            (n, cell)
            for n, cells in rows
            for cell in cells
            if mark in cell and not (mark == "," and cell.startswith("("))
        ]
        for mark in ".,"
    }
    used = decimal or ("." if marked["."] else ",")
    if stray := marked["," if used == "." else "."]:
        source = "you named" if decimal else f"of line {marked[used][0][0]}"
        raise ValueError(
            f"line {stray[0][0]}: {stray[0][1]!r} does not use the decimal mark {source}; "
            "use one mark, and no thousands separators"
        )
    doubtful = marked[","] or (marked["."] if delimiter == ";" else [])
    if not decimal and doubtful and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in doubtful):
        raise ValueError(
            f"line {doubtful[0][0]}: in {doubtful[0][1]!r} the mark may be a decimal one or a "
            "thousands separator; name the decimal mark with the `decimal` option, or remove "
            "the separators"
        )


def _table(lines: list[Line], delimiter: str, decimal: str | None) -> np.ndarray:
    rows = [(number, _cells(line, delimiter)) for number, line in lines]
    width = len(rows[-1][1])
    # A title is mostly words. A first row with a slip in it is not, and must be reported.
    # Above a lone number, such as "3,4", any line with a digit may be such a row.
    while len(rows) > 1 and (width > 1 or not re.search("[0-9]", "".join(rows[0][1]))):
        cells = [cell for cell in rows[0][1] if cell]
        numbers = sum(map(_is_number, cells))
        if numbers == len(cells) or (len(rows[0][1]) == width and 2 * numbers >= len(cells)):
            break
        rows.pop(0)
    margin = min(next((i for i, cell in enumerate(cells) if cell), 0) for _, cells in rows)

    values: list[list[float | complex]] = []
    for number, cells in rows:
        try:
            values.append([_number(cell) for cell in cells[margin:]])
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
        if len(values[-1]) != len(values[0]):
            raise ValueError(
                f"line {number} has {len(values[-1])} entries, "
                f"but line {rows[0][0]} has {len(values[0])}"
            )
    if len(values) != len(values[0]):
        raise ValueError(
            f"lines {rows[0][0]} to {rows[-1][0]} hold {len(values)} rows of "
            f"{len(values[0])} entries, not a square matrix; remove any numbering, and write a "
            "complex entry as 1+2i or (1,2)"
        )
    _check_decimal_mark(rows, delimiter, decimal)
    return np.array(values)


def read_delimited(text: str, decimal: str | None) -> np.ndarray:
    lines = content_lines(text)
    if not lines:
        raise ValueError("it holds no numbers")
    # Only one delimiter can give numbers throughout. If none does, the likeliest explains why.
    sample = [line for _, line in lines[-2:]]
    delimiters = [d for d in ";|\t," if any(len(_cells(line + "0", d)) > 1 for line in sample)]
    problems = []
    for delimiter in [*delimiters, " "]:
        try:
            return _table(lines, delimiter, decimal)
        except ValueError as error:
            problems.append(error)
    raise problems[0]
