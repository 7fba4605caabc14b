"""A fit result as tables, and those as text, as HTML and for Arrow."""

from __future__ import annotations

import html
from collections.abc import Callable
from typing import NamedTuple

from diagon_jax.common.arrow import pa
from diagon_jax.common.types import Json
from diagon_jax.fitting.record import FitRecord, prediction
from diagon_jax.fitting.report.significant_digits import Rounded, plain, with_errors
from diagon_jax.fitting.report.verdict import verdict
from diagon_jax.model.measurements.likelihoods import Summary

OTHER_VALUES = 3  # of an ambiguous prediction, that a table shows
OTHER_DIGITS = 4

Cell = list[Rounded]


class Table(NamedTuple):
    header: tuple[str, ...]
    rows: dict[str, list[Cell]]
    holds_parameters: bool = False
    holds_pulls: bool = False


def _measured(summary: Summary, unit: float) -> Rounded:
    if summary.is_limit:
        return plain(unit * summary.plus)._replace(is_limit=True)
    return with_errors(unit * summary.value, unit * summary.plus, unit * summary.minus)


def _with_other_minima(table: Table, result: FitRecord, unit: Callable[[str], float]) -> Table:
    """Add a column for the predictions that differ among minima of about the same chi^2."""
    ambiguous = result.ambiguous
    if ambiguous.keys().isdisjoint(table.rows):
        return table
    rows = {}
    for name, cells in table.rows.items():
        others = ambiguous.get(name, [])
        shown = [plain(unit(name) * value, OTHER_DIGITS) for value in others[:OTHER_VALUES]]
        rows[name] = [*cells, shown + [Rounded("...")] * (len(others) > OTHER_VALUES)]
    return table._replace(header=(*table.header, "Other minima"), rows=rows)


def tables(result: FitRecord, unit: Callable[[str], float] = lambda name: 1) -> list[Table]:
    """The parameters, the fitted observables and the others. Each value is times its `unit`."""

    def predicted(name: str) -> Cell:
        value, error = prediction(result, name)
        return [with_errors(unit(name) * value, unit(name) * error)]

    parameters = {
        name: [[with_errors(unit(name) * value, unit(name) * result.errors[name])]]
        for name, value in result.coordinates.items()
    }
    fitted = {
        name: [
            predicted(name),
            [_measured(result.measured[name], unit(name))],
            [Rounded(f"{pull:+z.2f}")],
        ]
        for name, pull in result.pulls.items()
    }
    others = {
        name: [predicted(name)]
        for name, value in result.observables.items()
        if isinstance(value, float) and name not in result.pulls
    }
    of_observables = [
        Table(("Observable", "Prediction", "Measured", "Pull"), fitted, holds_pulls=True),
        Table(("Not fitted", "Prediction"), others),
    ]
    return [
        Table(("Parameter", "Value"), parameters, holds_parameters=True),
        *(_with_other_minima(table, result, unit) for table in of_observables if table.rows),
    ]


def _lines(table: Table) -> list[tuple[str, ...]]:
    """Return the cells of the table as text, with the header first."""
    rows = [
        (name, *(", ".join(map(str, cell)) for cell in cells)) for name, cells in table.rows.items()
    ]
    return [table.header, *rows]


def as_text(result: FitRecord) -> str:
    blocks = [verdict(result)]
    for lines in map(_lines, tables(result)):
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        blocks.append(["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines])
    return "\n\n".join("\n".join(block) for block in blocks)


def _html_row(cells: tuple[str, ...], tag: str) -> str:
    tagged = (f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in cells)
    return f"<tr>{''.join(tagged)}</tr>"


def as_html(result: FitRecord) -> str:
    first, *rest = map(html.escape, verdict(result))
    parts = ["<p>" + "<br>".join([f"<b>{first}</b>", *rest]) + "</p>"]
    for table in tables(result):
        header, *lines = _lines(table)
        body = "".join(_html_row(line, "td") for line in lines)
        part = f"<table>{_html_row(header, 'th')}{body}</table>"
        if not (table.holds_parameters or table.holds_pulls):
            part = f"<details><summary>Other predictions</summary>{part}</details>"
        parts.append(part)
    # The classes keep a notebook from typesetting dollar signs in a name.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def as_arrow(result: FitRecord) -> pa.Table:
    rows: list[dict[str, Json]] = [
        {"kind": "parameter", "name": name, "value": value, "error": result.errors[name]}
        for name, value in result.coordinates.items()
    ]
    for name in (name for name, value in result.observables.items() if isinstance(value, float)):
        value, error = prediction(result, name)
        row: dict[str, Json] = {"kind": "observable", "name": name, "value": value, "error": error}
        if summary := result.measured.get(name):
            row |= {"measured": summary.value, "plus": summary.plus, "minus": summary.minus}
            row["pull"] = result.pulls[name]
        rows.append(row)
    texts = [(name, pa.string()) for name in ("kind", "name")]
    numbers = ("value", "error", "measured", "plus", "minus", "pull")
    return pa.Table.from_pylist(rows, pa.schema(texts + [(name, pa.float64()) for name in numbers]))
