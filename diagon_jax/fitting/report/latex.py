"""A fit's tables in LaTeX. They need no package."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from diagon_jax.common.checks import require_known
from diagon_jax.common.entries import entry_name
from diagon_jax.common.labels import Label, checked_labels
from diagon_jax.common.observables import symbol, symbol_of_modulus, unit_of
from diagon_jax.fitting.record import FitRecord, Solution
from diagon_jax.fitting.report import tables
from diagon_jax.fitting.report.significant_digits import Rounded, last_digit, plain, to_digit

Ranges: TypeAlias = Callable[[str, float], list[tuple[float, float]]]

# If a row's ends differ by more than this ratio, each number may need these digits of its own.
MAX_SHARED_RATIO = 1e3
OWN_DIGITS = 3

_WORDS = {"inf": r"\infty", "-inf": r"-\infty", "nan": r"\mathrm{NaN}", "...": r"\ldots"}
_ESCAPES = {
    **{mark: rf"\{mark}" for mark in "#$%&_{}"},
    **{mark: rf"\texttt{{\char{ord(mark)}}}" for mark in '\\^~"`'},
    **{mark: f"${mark}$" for mark in "<>|"},
    "-": "-{}",
}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
_CAPITALS = re.compile("gamma|delta|theta|lambda|xi|pi|sigma|upsilon|phi|psi|omega")


def _character(mark: str) -> str:
    if mark.isspace():
        return " "
    if mark.isprintable() and mark <= "\xff" and unicodedata.normalize("NFD", mark)[0].isascii():
        return _ESCAPES.get(mark, mark)
    if match := _GREEK.fullmatch(unicodedata.name(mark, "")):
        letter = match[2].lower().replace("lamda", "lambda")
        if match[1] == "SMALL" and letter != "omicron" and "\u03b1" <= mark <= "\u03c9":
            return f"$\\{letter}$"
        if _CAPITALS.fullmatch(letter):
            return f"$\\{letter.title()}$"
    return f"[U+{ord(mark):04X}]"


def text(name: str) -> str:
    """Escape a name for LaTeX.

    It is put in braces, as a bracket or a star would otherwise join the line break before it.
    """
    return "{" + "".join(map(_character, name)) + "}"


def _number(number: Rounded) -> str:
    tex = _WORDS.get(number.value, number.value)
    if number.plus:
        symmetric = number.plus == number.minus
        tex += rf" \pm {number.plus}" if symmetric else f"^{{+{number.plus}}}_{{-{number.minus}}}"
    if number.exponent:
        tex = f"({tex})" if number.plus else tex
        tex += rf" \times 10^{{{number.exponent}}}"
    limit = "< " * number.is_limit
    return f"${limit}{tex}$" + " (not constrained)" * number.is_unconstrained


class Style:
    """The label of each row, and the unit of its values."""

    def __init__(
        self, result: FitRecord, degrees: bool, labels: Mapping[str, Label] | None
    ) -> None:
        self._result = result
        self._degrees = degrees
        self._labels = checked_labels(labels)
        known = [*result.coordinates, *result.observables]
        without_indices = [x if x in known else x.partition("[")[0] for x in self._labels]
        require_known(without_indices, known, "There is no coordinate or observable")

    def _factor(self, name: str) -> float | None:
        return self._labels[name].factor if name in self._labels else None

    def _in_degrees(self, name: str) -> bool:
        return self._degrees and self._result.is_angle(name) and self._factor(name) is None

    def unit(self, name: str) -> float:
        return math.degrees(1) if self._in_degrees(name) else self._factor(name) or 1

    def label(self, name: str, is_parameter: bool) -> str:
        known = symbol_of_modulus(name) or (None if is_parameter else symbol(name))
        if name in self._labels:
            label = "{" + self._labels[name].tex + "}"
        elif known:
            label = f"${known}$ [${unit_of(name)}$]" if unit_of(name) else f"${known}$"
        else:
            label = text(name)
        return label + r" [$^\circ$]" * self._in_degrees(name)


def _tabular(header: Sequence[str], *sections: Sequence[Sequence[str]]) -> str:
    """Set a table in which each section of rows stands between two rules."""
    lines = [rf"\begin{{tabular}}{{{'l' * len(header)}}}", r"\hline"]
    for rows in filter(None, ([header], *sections)):
        padded = ([*row, *[""] * (len(header) - len(row))] for row in rows)
        lines += [" & ".join(row) + r" \\" for row in padded]
        lines.append(r"\hline")
    return "\n".join([*lines, r"\end{tabular}"])


def _chi2(value: float) -> str:
    return _number(plain(round(value, 4), 4))


def report_tables(result: FitRecord, style: Style) -> str:
    blocks = []
    for table in tables.tables(result, style.unit):
        rows = [
            [
                style.label(name, table.holds_parameters),
                *(", ".join(map(_number, x)) for x in cells),
            ]
            for name, cells in table.rows.items()
        ]
        total = [r"$\chi^2$ / d.o.f.", f"{_chi2(result.chi2)} / {result.dof}"]
        blocks.append(_tabular(table.header, rows, [total] if table.holds_pulls else []))
    return "\n\n".join(blocks) + "\n"


def _best_values(result: FitRecord, name: str, solutions: Sequence[Solution]) -> list[float]:
    """Return a quantity at the best fit and the other solutions.

    An entry of an array is known at the best fit only.
    """
    if name in result.coordinates:
        return [result.coordinates[name], *(x.coordinates[name] for x in solutions[1:])]
    entries = {
        entry_name(key, at): float(value)
        for key, array in result.observables.items()
        if np.asarray(array).dtype.kind == "f"
        for at, value in np.ndenumerate(array)
    }
    require_known([name], [*result.coordinates, *entries], "There is no coordinate or observable")
    return [entries[name], *(x.observables.get(name, math.nan) for x in solutions[1:])]


def _paper_cells(
    values: list[float], columns: list[np.ndarray], error: float
) -> tuple[list[str], int]:
    """Return the best values and the columns of intervals, and the power of ten that they share.

    All are rounded to one decimal place, unless that would leave a small end no digit.
    """
    widths = [np.ptp(interval) for column in columns for interval in column]
    resolution = min([width / 2 for width in widths if 0 < width < math.inf], default=error)
    numbers = [*values, *(end for column in columns for end in column.ravel())]
    finite = [number for number in numbers if math.isfinite(number)] or [1.0]
    if not 0 < resolution < math.inf:
        resolution = 1e-3 * (max(map(abs, finite)) or 1)
    last = last_digit(resolution)
    _, exponent = to_digit(finite, last)
    sizes = [abs(end) for column in columns for end in column.ravel() if 0 < abs(end) < math.inf]
    spans_decades = bool(sizes) and min(sizes) < min(10.0**last, max(sizes) / MAX_SHARED_RATIO)
    if spans_decades:
        exponent = 0

    def written(number: float) -> str:
        if math.isnan(number):
            return "--"
        if spans_decades or math.isinf(number):
            return _number(plain(number, OWN_DIGITS))
        return f"${number / 10.0**exponent:z.{max(0, exponent - last)}f}$"

    cells = list(map(written, values))
    for column in columns:
        lines = [rf"{written(low)} $\to$ {written(high)}" for low, high in column]
        stacked = r"\begin{tabular}[t]{@{}l@{}}" + r" \\ ".join(lines) + r"\end{tabular}"
        cells.append(lines[0] if len(lines) == 1 else stacked)
    return cells, exponent


def paper_table(
    result: FitRecord,
    style: Style,
    names: Sequence[str] | None,
    sigmas: Sequence[float],
    minima: int,
    ranges: Ranges,
) -> str:
    """A row for each name, with its values at the best minima and its ranges."""
    if names is None:
        names = list(dict.fromkeys([*result.coordinates, *result.measured]))
    solutions = result.solutions[:minima]
    rows = []
    for name in [names] if isinstance(names, str) else names:
        unit = style.unit(name)
        values = [unit * value for value in _best_values(result, name, solutions)]
        columns = [unit * np.array(ranges(name, sigma)) for sigma in sigmas]
        error = result.errors.get(name, result.observable_errors.get(name, math.inf))
        cells, exponent = _paper_cells(values, columns, unit * float(error))
        label = style.label(name, name in result.coordinates)
        rows.append([label + (f" $/\\,10^{{{exponent}}}$" if exponent else ""), *cells])

    titles = ["Best fit", *(f"Minimum {i}" for i in range(2, len(solutions) + 1))]
    header = ["", *titles, *(rf"${sigma:g}\sigma$ range" for sigma in sigmas)]
    chi2 = [r"$\chi^2$", *map(_chi2, [result.chi2, *(x.chi2 for x in solutions[1:])])]
    return _tabular(header, rows, [chi2]) + "\n"
