"""From rows of cells to a matrix."""

import re

import numpy as np

from diagon_jax.readers.options import NeedsShape, ReadOptions, Shape
from diagon_jax.readers.tables import table_labels
from diagon_jax.readers.tables.note_columns import without_note_columns
from diagon_jax.readers.tables.table_entries import (
    account_for_headings,
    from_entries,
    lists_entries,
    with_indices_first,
)
from diagon_jax.readers.tables.table_labels import Body
from diagon_jax.readers.tables.table_totals import without_totals
from diagon_jax.readers.text.accounting import Ledger
from diagon_jax.readers.text.cells import TableRow, cell_value, check_decimal_mark, is_label
from diagon_jax.readers.text.lines import at_line
from diagon_jax.readers.text.numbers import combine

_PLACE = re.compile(r"\(\d+, ?\d+\)")


def _values(rows: list[TableRow], ledger: Ledger) -> np.ndarray:
    values = []
    for row in rows:
        try:
            values.append([cell_value(cell, ledger.at(row.number)) for cell in row.cells])
        except ValueError as error:
            raise at_line(row.number, error) from None
        if len(row.cells) != len(rows[0].cells):
            raise ValueError(
                f"line {row.number} has {len(row.cells)} entries, but line {rows[0].number} has "
                f"{len(rows[0].cells)}; give every row as many, and put # before other lines"
            )
    return np.array(values)


def _refuse_sparse_printout(rows: list[TableRow]) -> None:
    def is_place_and_value(cells: list[str]) -> bool:
        return len(cells) == 2 and bool(_PLACE.fullmatch(cells[0])) and "(" not in cells[1]

    if all(is_place_and_value(row.cells) for row in rows):
        raise at_line(
            rows[0].number,
            "this may be a sparse matrix, as (row, column) and a value; print the full one, or "
            f"give shape={len(rows), 2} if the pairs are complex numbers",
        )


def _require_shape(size: tuple[int, ...], body: Body, options: ReadOptions) -> None:
    lines = f"lines {body.rows[0].number} to {body.rows[-1].number}"
    is_stated = body.states_shape or options.layout == "rows"
    if options.shape is None and not is_stated and size[0] != size[1]:
        raise NeedsShape(
            f"{lines} hold {size[0]} rows of {size[1]} entries, not a square matrix; give "
            f"shape={size} if that is meant, layout=\"entries\" for rows of 'i j value', or "
            'layout="pairs" for real and imaginary parts side by side',
            size,
        )
    if options.shape not in (None, size):
        raise ValueError(f"{lines} have the shape {size}, not {options.shape}; give that shape")


def _stated_shape(titles: list[TableRow]) -> Shape | None:
    matches = (table_labels.STATED_SHAPE.match(title.text) for title in titles)
    return next(((int(match[1]), int(match[2])) for match in matches if match), None)


def _matrix(body: Body, options: ReadOptions, ledger: Ledger) -> np.ndarray:
    values = _values(body.rows, ledger)
    if options.shape is None:
        _refuse_sparse_printout(body.rows)
    if lists_entries(body, options, ledger):
        return from_entries(values, body, options, ledger)
    if options.layout == "pairs":
        if values.shape[1] % 2:
            raise at_line(body.rows[0].number, "pairs need an even number of columns; add the last")
        account_for_headings(body, options, ledger.at(body.rows[0].number))
        return values.reshape(len(values), -1, 2)
    if options.layout is None:
        numbered = table_labels.without_numbering(body, options.shape, ledger)
        values = values[-numbered.shape[0] :, -numbered.shape[1] :]
        values = without_totals(values, numbered, options.shape, ledger)
    _require_shape(values.shape, body, options)
    return values


def _read(
    rows: list[TableRow], options: ReadOptions, semicolons: bool, ledger: Ledger
) -> np.ndarray:
    count = table_labels.count_titles(rows, options.shape)
    titles = rows[:count]
    factors = [ledger.factor(title.number, title.text) for title in titles]
    options = options._replace(shape=options.shape or _stated_shape(titles))

    rows = rows[count:]
    margin = min(next((i for i, cell in enumerate(row.cells) if cell), 0) for row in rows)
    rows = [row._replace(cells=row.cells[margin:]) for row in rows]
    above = titles[-1].cells[margin:] if titles else []
    body = Body(rows, [], above)
    if options.layout in (None, "entries") and options.shape != body.shape:
        body = with_indices_first(body)
    if not lists_entries(body, options, Ledger()):
        body = table_labels.without_labels(rows, above, options.shape, ledger)

    matrix = _matrix(body, options, ledger)
    check_decimal_mark(body.rows, semicolons, options.decimal)
    for factor in factors:
        matrix = np.asarray(combine(matrix, "*", factor))
    return matrix


def read_table(
    rows: list[TableRow], options: ReadOptions, ledger: Ledger, semicolons: bool = False
) -> np.ndarray:
    """The table as it stands; or without notes on its right, if that leaves fewer doubts."""
    of_columns = Ledger()
    rows = without_note_columns(rows, of_columns)
    as_it_stands = Ledger()
    with_notes = Ledger()
    readings = []
    problems = []
    try:
        readings.append((_read(rows, options, semicolons, as_it_stands), as_it_stands))
    except ValueError as error:
        problems.append(error)
    if problems or as_it_stands.doubts:
        try:
            bare = table_labels.without_notes(rows, with_notes)
            if bare != rows:
                matrix = _read(_headings_cut(bare), options, semicolons, with_notes)
                readings.append((matrix, with_notes))
        except ValueError as error:
            problems.insert(0 if isinstance(error, NeedsShape) else len(problems), error)
    if not readings:
        raise problems[0]
    matrix, own = min(readings, key=lambda reading: len(reading[1].doubts))
    ledger.take_over(of_columns)
    ledger.take_over(own)
    return matrix


def _headings_cut(rows: list[TableRow]) -> list[TableRow]:
    """A row of words loses the cells above the notes. Its text is still accounted for."""
    width = len(rows[-1].cells)
    is_heading = [all(not cell or is_label(cell) for cell in row.cells) for row in rows]
    return [
        row._replace(cells=row.cells[:width]) if heading and any(row.cells[:width]) else row
        for row, heading in zip(rows, is_heading, strict=True)
    ]
