"""Matrices as rows of text with no brackets, perhaps each under a name."""

import re
from typing import NamedTuple

import numpy as np

from diagon_jax.common.limits import MAX_SIZE
from diagon_jax.readers.options import NeedsShape, ReadOptions
from diagon_jax.readers.tables.assembly import read_table
from diagon_jax.readers.text.accounting import UNIT_OF_NAME, Ledger
from diagon_jax.readers.text.cells import SPREADSHEET_ERROR, TableRow, is_number
from diagon_jax.readers.text.lines import Line, at_line
from diagon_jax.readers.text.lists import NAME, WORDS

LONGEST_LINE = 2**16
MAX_LINES = MAX_SIZE + 100  # of one table, with its titles
COMMENT_LINE = re.compile(r'^\s*+"?(?:[#%!]|//).*')
_COMMENT = re.compile(rf"{COMMENT_LINE.pattern}|#.*|(?<=\s)(?:!|//|%\s).*")
RULE = re.compile(r"[\s|:+=_-]*+|```\w*+|\s*+>>\s*+")  # of a Markdown or boxed table; or a prompt
_NAMED = re.compile(
    rf"\s*+(?:({NAME})(?:{UNIT_OF_NAME})?\s*+(?:=|<<)|# name: (\w++)$"
    rf"|({WORDS})(?:{UNIT_OF_NAME})?:[\s,;]*+$)(.*)"
)
_PACKED = re.compile(r"# type: .*(diagonal|sparse|permutation)")  # Octave then lists no rows
_COLUMNS = re.compile(r"\s*+Columns? (\d++)(?: (?:through|and) \d++)?:?\s*+")
# A comment that says that rows of `i j value` follow.
_ANNOUNCES_ENTRIES = re.compile(
    r"(?im)^[#%! \t]*+(?:block \w++(?: q ?=.*+)?|i\W++j\W++value)[ \t]*+$"
)


class Section(NamedTuple):
    name: str | None
    lines: list[Line]


def announces_entries(text: str) -> bool:
    return _ANNOUNCES_ENTRIES.search(text[:LONGEST_LINE]) is not None


def comments(text: str) -> tuple[Line, ...]:
    """The lines that are comments, without their marks."""
    lines = enumerate(text.split("\n", 10 * MAX_LINES)[:-1], 1)
    marked = ((number, line) for number, line in lines if COMMENT_LINE.match(line))
    return tuple(Line(number, line.strip(' \t"').lstrip("#%!/ ")) for number, line in marked)


def _without_comment(number: int, line: str, ledger: Ledger) -> str:
    if len(line) > LONGEST_LINE:
        raise ValueError(
            f"line {number} is longer than {LONGEST_LINE} characters; write one row a line"
        )
    if match := SPREADSHEET_ERROR.search(line):
        if match.start() > 0 and not line[match.end() :].strip(' \t,;|"'):
            return line  # the last cell may be a note, and is blamed later if it is not
        raise at_line(number, f"it holds the spreadsheet error {match[0]}; mend that cell")
    if (comment := _COMMENT.search(line)) and not _PACKED.match(line):
        ledger.comment(number, comment[0])
        return line[: comment.start()]
    return line


def read_sections(text: str, ledger: Ledger) -> dict[str | None, list[Line]]:
    """The numbered lines of each table, without comments and empty rows."""
    sections = [Section(None, [])]
    for number, whole_line in enumerate(text.split("\n"), 1):
        line = _without_comment(number, whole_line, ledger)
        if named := _NAMED.match(whole_line):
            rest = line[named.start(4) :]
            cells = re.split(r"[\s,;]+", rest.strip())
            if len(cells) > 1 and all(map(_is_entry, cells)) and rest.strip()[-1] != "*":
                line = rest  # the first row stands beside the name
            sections.append(Section(named[1] or named[2] or named[3], []))
        if line.strip(" \t,;") == "-":
            ledger.not_applied(number, "-")
        elif line.strip(' \t,;|"') and not RULE.fullmatch(line):
            sections[-1].lines.append(Line(number, line))
        if len(sections[-1].lines) > MAX_LINES:
            raise ValueError(f"it has more than {MAX_SIZE} rows; save a batch of matrices as .npy")
    return _tables(sections, ledger)


def _is_entry(cell: str) -> bool:
    return cell in "+-" or is_number(cell.strip("()"))


def holds_row(line: str) -> bool:
    cells = [cell for cell in re.split(r'[\s,;|"]+', line) if cell]
    return not _NAMED.match(line) and 2 * sum(map(_is_entry, cells)) >= len(cells)


def _is_title(rows: list[str]) -> bool:
    """One line that opens with a word, as "Fit 1 2" does."""
    first = rows[0].split()[0]
    return len(rows) == 1 and first.isalpha() and not is_number(first)


def _without_settings(lines: list[Line], ledger: Ledger) -> list[Line]:
    """Lines such as `v = 174` are accounted for here, and belong to no table."""
    for line in lines:
        if _NAMED.match(line.text):
            ledger.words(*line)
    return [line for line in lines if not _NAMED.match(line.text)]


def _tables(sections: list[Section], ledger: Ledger) -> dict[str | None, list[Line]]:
    """Lines with no row under them join the next table as titles."""
    tables: dict[str | None, list[Line]] = {}
    waiting: list[Line] = []
    for name, lines in sections:
        rows = [line.text for line in lines if holds_row(line.text)]
        if not rows or (name is None and len(sections) > 1 and _is_title(rows)):
            waiting += lines
            continue
        if name in tables:
            raise at_line(lines[0].number, f"{name} is assigned twice; keep one")
        first = lines[0].text
        if _NAMED.match(first) and first.rstrip().endswith(("=", ":")):
            waiting = _without_settings(waiting, ledger)
        tables[name] = waiting + lines
        waiting = []
    if not tables and not waiting:
        raise ValueError("it holds no numbers")
    if rest := _without_settings(waiting, ledger) if tables else waiting:
        tables.setdefault(next(reversed(tables), None), []).extend(rest)
    return tables


def scalar_of(lines: list[Line]) -> Line | None:
    """The one line of a section that holds a single number."""
    rows = [line for line in lines if holds_row(line.text)]
    return rows[0] if len(rows) == 1 and is_number(rows[0].text.strip()) else None


def _unquoted(cell: str) -> str:
    """A lone apostrophe after a number stays, as it may be a transpose."""
    cell = cell.strip().strip('"')
    return (cell.strip("'") if re.match(r"'\S", cell) else cell).strip()


def split_cells(line: str, delimiter: str) -> list[str]:
    """Split outside quotes and brackets. Empty cells at the end are dropped."""
    line = line.rstrip("; \t")
    if delimiter == " ":
        line = re.sub(r" ([+-]) (?=\S)", r"\1", " ".join(line.split()))  # 1 + 2i
        line = re.sub(r"(?<=[\d.][+-]) (?=[\d.e+-]++j)| ?([*\u00d7]) ?(?=10\^)", r"\1", line)
    cells = []
    start = 0
    for match in re.finditer(rf'"[^"]*"|\([^()]*\)|\[[^][]*\]|{re.escape(delimiter)}', line):
        if match[0] == delimiter:
            cells.append(line[start : match.start()])
            start = match.end()
    cells = [_unquoted(cell) for cell in [*cells, line[start:]]]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _strips_joined(lines: list[Line]) -> list[Line]:
    """MATLAB and Octave print a wide matrix in strips, under "Columns 1 through 4"."""
    titles: list[Line] = []
    strips: list[list[Line]] = []
    for line in lines:
        if match := _COLUMNS.fullmatch(line.text):
            before = sum(
                len(split_cells(strip[0].text, " ")) for strip in strips[-MAX_SIZE:] if strip
            )
            if int(match[1]) != before + 1:
                problem = f"expected column {before + 1} next; print the matrix again"
                raise at_line(line.number, problem)
            strips.append([])
        else:
            (strips[-1] if strips else titles).append(line)
    if len(set(map(len, strips))) > 1 or not all(strips):
        problem = "the strips of columns have different lengths; print the matrix again"
        raise at_line(lines[-1].number, problem)
    rows = zip(*strips, strict=True)
    return titles + [Line(parts[0].number, "  ".join(x.text for x in parts)) for parts in rows]


def read_delimited(lines: list[Line], options: ReadOptions, ledger: Ledger) -> np.ndarray:
    for number, text in lines:
        if packed := _PACKED.match(text):
            raise at_line(number, f"Octave stored a {packed[1]} matrix; save full() of it")
    if len(lines) > 1 and all(line.text.lstrip().startswith("- ") for line in lines[-2:]):
        problem = "the dash may be a bullet or a minus; remove it, or its space"
        raise at_line(lines[-2].number, problem)
    lines = _strips_joined(lines)

    # Only one delimiter can give numbers throughout. If none does, the likeliest explains why.
    sample = [line.text.rstrip("; \t") for line in lines[-2:]]
    delimiters = [d for d in ";|\t," if any(len(split_cells(line + "0", d)) > 1 for line in sample)]
    # One that is not in both lines may only be part of a note.
    delimiters.sort(key=lambda delimiter: not all(delimiter in line for line in sample))
    problems = []
    for delimiter in [*delimiters, " "]:
        rows = [
            TableRow(n, cells, text) for n, text in lines if (cells := split_cells(text, delimiter))
        ]
        if not rows:
            raise ValueError("it holds no numbers")
        try:
            return read_table(rows, options, ledger, semicolons=delimiter == ";")
        except ValueError as error:
            problems.append(error)
    # A table of numbers that lacks only its shape is a better reading than a failed one.
    raise next((x for x in problems if isinstance(x, NeedsShape) and 1 not in x.shape), problems[0])
