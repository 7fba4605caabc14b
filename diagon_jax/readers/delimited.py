"""Matrices as rows of text with no brackets, perhaps each under a name."""

import re
from typing import TypeAlias

import numpy as np

from diagon_jax.common.limits import MAX_SIZE
from diagon_jax.readers.lists import NAME
from diagon_jax.readers.tables import NeedsShape, Row, Shape, is_number, read_table
from diagon_jax.readers.text import at_line
from diagon_jax.readers.titles import check_comment

Line: TypeAlias = tuple[int, str]

LONGEST_LINE = 2**16
MOST_LINES = MAX_SIZE + 100  # of one table, with its titles
_COMMENT = re.compile(r'^\s*+"?(?:[#%!]|//).*|#.*|(?<=\s)(?:!|//|%\s).*')
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)")
_RULE = re.compile(r"[\s|:+=_-]*+|```\w*+")  # of a Markdown or boxed table
_NAMED = re.compile(rf"\s*+(?:({NAME})\s*+(?:=|<<)|# name: (\w++)$|({NAME}):\s*+$)(.*)")
_PACKED = re.compile(r"# type: .*(diagonal|sparse|permutation)")  # Octave then lists no rows
_COLUMNS = re.compile(r"\s*+Columns? (\d++)(?: (?:through|and) \d++)?:?\s*+")


def read_sections(text: str) -> dict[str | None, list[Line]]:
    """The numbered lines of each table, without comments and empty rows."""
    sections: list[tuple[str | None, list[Line]]] = [(None, [])]
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > LONGEST_LINE:
            raise ValueError(
                f"line {number} is longer than {LONGEST_LINE} characters; write one row a line"
            )
        if match := _SPREADSHEET_ERROR.search(line):
            raise at_line(number, f"it holds the spreadsheet error {match[0]}; mend that cell")
        named = _NAMED.match(line)
        if (comment := _COMMENT.search(line)) and not _PACKED.match(line):
            check_comment(comment[0])
            line = line[: comment.start()]
        if named:
            rest = line[named.start(4) :]
            cells = re.split(r"[\s,;]+", rest.strip())
            if len(cells) > 1 and all(map(_is_entry, cells)) and rest.strip()[-1] != "*":
                line = rest  # the first row stands beside the name
            sections.append((named[1] or named[2] or named[3], []))
        if line.strip(' \t,;|"') and not _RULE.fullmatch(line) and line.strip() != ">>":
            sections[-1][1].append((number, line))
        if len(sections[-1][1]) > MOST_LINES:
            raise ValueError(f"it has more than {MAX_SIZE} rows; save a batch of matrices as .npy")
    return _tables(sections)


def _is_entry(cell: str) -> bool:
    return cell in "+-" or is_number(cell.strip("()"))


def _holds_row(line: str) -> bool:
    cells = [cell for cell in re.split(r'[\s,;|"]+', line) if cell]
    return not _NAMED.match(line) and 2 * sum(map(_is_entry, cells)) >= len(cells)


def _is_title(rows: list[str]) -> bool:
    """One line that opens with a word, as "Fit 1 2" does."""
    first = rows[0].split()[0]
    return len(rows) == 1 and first.isalpha() and not is_number(first)


def _tables(sections: list[tuple[str | None, list[Line]]]) -> dict[str | None, list[Line]]:
    """Lines with no row under them join the next table as titles."""
    found: dict[str | None, list[Line]] = {}
    waiting: list[Line] = []
    for name, lines in sections:
        rows = [line for _, line in lines if _holds_row(line)]
        if not rows or (name is None and len(sections) > 1 and _is_title(rows)):
            waiting += lines
        elif name in found:
            raise at_line(lines[0][0], f"{name} is assigned twice; keep one")
        else:
            opens_anew = _NAMED.match(lines[0][1]) and lines[0][1].rstrip().endswith(("=", ":"))
            settings = [x for x in waiting if opens_anew and _NAMED.match(x[1])]
            found[name], waiting = [*sorted(set(waiting) - set(settings)), *lines], []
    if not found and not waiting:
        raise ValueError("it holds no numbers")
    if rest := [line for line in waiting if not (found and _NAMED.match(line[1]))]:
        found.setdefault(next(reversed(found), None), []).extend(rest)
    return found


def is_scalar(lines: list[Line]) -> bool:
    rows = [line for _, line in lines if _holds_row(line)]
    return len(rows) == 1 and is_number(rows[0].strip())


def _cells(line: str, delimiter: str) -> list[str]:
    """Split outside quotes and brackets. Empty cells at the end are dropped."""
    line = line.rstrip("; \t")
    if delimiter == " ":
        line = re.sub(r" ([+-]) (?=\S)", r"\1", " ".join(line.split()))  # 1 + 2i
        line = re.sub(r"(?<=[\d.][+-]) (?=[\d.e+-]++j)| ?([*\u00d7]) ?(?=10\^)", r"\1", line)
    cells, start = [], 0
    for match in re.finditer(rf'"[^"]*"|\([^()]*\)|\[[^][]*\]|{re.escape(delimiter)}', line):
        if match[0] == delimiter:
            cells.append(line[start : match.start()])
            start = match.end()
    cells = [cell.strip().strip("\"'").strip() for cell in [*cells, line[start:]]]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _joined(lines: list[Line]) -> list[Line]:
    """MATLAB and Octave print a wide matrix in strips, under "Columns 1 through 4"."""
    titles: list[Line] = []
    strips: list[list[Line]] = []
    for number, line in lines:
        if match := _COLUMNS.fullmatch(line):
            before = sum(len(_cells(strip[0][1], " ")) for strip in strips[-MAX_SIZE:] if strip)
            if int(match[1]) != before + 1:
                raise at_line(number, f"expected column {before + 1} next; print the matrix again")
            strips.append([])
        else:
            (strips[-1] if strips else titles).append((number, line))
    if len(set(map(len, strips))) > 1 or not all(strips):
        raise ValueError("its strips of columns have different lengths; print the matrix again")
    rows = zip(*strips, strict=True)
    return titles + [(parts[0][0], "  ".join(line for _, line in parts)) for parts in rows]


def read_delimited(lines: list[Line], shape: Shape | None, decimal: str | None) -> np.ndarray:
    for number, line in lines:
        if packed := _PACKED.match(line):
            raise at_line(number, f"Octave stored a {packed[1]} matrix; save full() of it")
    if len(lines) > 1 and all(line.lstrip().startswith("- ") for _, line in lines[-2:]):
        raise at_line(lines[-2][0], "the dash may be a bullet or a minus; remove it, or its space")
    lines = _joined(lines)
    # Only one delimiter can give numbers throughout. If none does, the likeliest explains why.
    sample = [line.rstrip("; \t") for _, line in lines[-2:]]
    delimiters = [d for d in ";|\t," if any(len(_cells(line + "0", d)) > 1 for line in sample)]
    problems = []
    for delimiter in [*delimiters, " "]:
        rows = [Row(n, cells, line) for n, line in lines if (cells := _cells(line, delimiter))]
        if not rows:
            raise ValueError("it holds no numbers")
        try:
            return read_table(rows, shape, decimal, semicolons=delimiter == ";")
        except ValueError as error:
            problems.append(error)
    # A table of numbers that lacks only its shape is a better reading than a failed one.
    wide = (
        x for x in problems if isinstance(x, NeedsShape) and not re.search(" 1 (ent|rows)", str(x))
    )
    raise next(wide, problems[0])
