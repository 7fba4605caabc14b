"""The sheets of an .xlsx workbook, through openpyxl. No formula is computed."""

import itertools
import zipfile
from typing import IO

from diagon_jax.common.limits import MAX_SIZE
from diagon_jax.readers.formats.delimited import MAX_LINES
from diagon_jax.readers.packing import MAX_TEXT_BYTES
from diagon_jax.readers.text.accounting import Ledger
from diagon_jax.readers.text.cells import TableRow, is_number
from diagon_jax.readers.text.lines import at_line, decode

WORKBOOK = "xl/workbook.xml"
_LAST_ROW = 2**20  # Excel's own limit

Grid = list[tuple[int, tuple[object, ...]]]


def _grids(file: IO[bytes], stored_values: bool) -> dict[str, Grid]:
    try:
        import openpyxl
    except ImportError:
        raise ValueError(
            'reading .xlsx needs `pip install "diagon_jax[excel]"`; or save the sheet as CSV'
        ) from None
    try:
        grids = {}
        for sheet in openpyxl.load_workbook(
            file, read_only=True, data_only=stored_values
        ).worksheets:
            sheet.reset_dimensions()  # the stated ones may be wrong
            rows = enumerate(itertools.islice(sheet.iter_rows(values_only=True), _LAST_ROW), 1)
            filled = ((n, row) for n, row in rows if any(cell is not None for cell in row))
            grids[sheet.title] = list(itertools.islice(filled, MAX_LINES + 1))
        return grids
    except Exception as error:  # openpyxl raises many kinds for a damaged file
        raise ValueError(f"the workbook is damaged ({error}); save it again, or as CSV") from None


def read_sheets(file: IO[bytes], archive: zipfile.ZipFile) -> dict[str, tuple[Grid, Grid]]:
    """Each sheet that is not empty, as typed and as stored values."""
    if sum(x.file_size for x in archive.infolist() if x.filename.endswith(".xml")) > MAX_TEXT_BYTES:
        raise ValueError("the workbook unpacks to more than 32 MiB; save the sheet on its own")
    typed = _grids(file, False)
    values = _grids(file, True)
    return {name: (grid, values[name]) for name, grid in typed.items() if grid}


def holds_numbers(stored: Grid) -> bool:
    """Whether some row of a sheet has two. One that has none is a sheet of notes."""
    return any(sum(is_number(str(cell)) for cell in row) > 1 for _, row in stored)


def account_for_notes(stored: Grid, ledger: Ledger) -> None:
    for _, row in stored:
        ledger.comment(None, " ".join(str(cell) for cell in row if cell is not None))


def as_rows(typed: Grid, stored: Grid, ledger: Ledger) -> list[TableRow]:
    if len(typed) > MAX_LINES:
        raise ValueError(f"it has more than {MAX_SIZE} rows; save a batch of matrices as .npy")
    rows = []
    values = dict(stored)
    for number, written in typed:
        cells = []
        for formula, value in itertools.zip_longest(written, values.get(number, ())):
            if value is None and formula is not None:
                raise at_line(number, "a formula has no stored value; open and save the workbook")
            if not isinstance(value, str | float | int | None) or isinstance(value, bool):
                raise at_line(number, f"{value} is a date or a truth value; format it as a number")
            cells.append("" if value is None else decode(str(value).encode()).strip())
        while cells and not cells[-1]:
            cells.pop()
        text = " ".join(cells).strip()
        if text.startswith("# "):
            ledger.comment(number, text)
        elif text:
            rows.append(TableRow(number, cells, text))
    if not rows:
        raise ValueError("it holds no numbers")
    return rows
