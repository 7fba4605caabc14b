"""A fit result as text and as HTML: the verdict, the parameters, then the predictions."""

from __future__ import annotations

import html
import math

from diagon_jax.fitting.hints import hints, why_all_failed
from diagon_jax.fitting.minima import about_as_low
from diagon_jax.fitting.record import FitRecord, prediction
from diagon_jax.model.measurements import Summary

Table = list[tuple[str, ...]]  # the first row is the header


def with_errors(value: float, plus: float, minus: float | None = None) -> str:
    """Rounded as the PDG does: two digits of an error up to 354, one from 355."""
    minus = plus if minus is None else minus
    error = min(plus, minus)
    if not (math.isfinite(value) and math.isfinite(error)):
        return f"{value:.6g} (not constrained)" if math.isfinite(value) else f"{value}"
    if error <= 1e-13 * abs(value) or error < 1e-300:
        return f"{value:.6g}"
    decade = math.floor(math.log10(error))
    last = decade - (not 355 <= round(error / 10.0 ** (decade - 2)) < 950)
    last += error / 10.0 ** (decade - 2) >= 949.5
    size = math.floor(math.log10(max(abs(value), plus, minus)))
    shift = 0 if -3 <= size <= 4 and last <= 0 else size
    value_text, up, down = (
        f"{x / 10.0**shift:.{max(0, shift - last)}f}" for x in (value, plus, minus)
    )
    text = f"{value_text} +- {up}" if up == down else f"{value_text} +{up} -{down}"
    return f"({text})e{shift}" if shift else text


def _measured(found: Summary, unit: float) -> str:
    value, plus, minus = (unit * x for x in found[:3])
    return f"< {plus:g}" if found.is_limit else with_errors(value, plus, minus)


def degrees_of_freedom(count: int) -> str:
    return f"{count} degree{'' if count == 1 else 's'} of freedom"


def _evidence(result: FitRecord) -> list[str]:
    """How well the minimum is established, and what to try if it is not."""
    count, here, search = len(result.starts.chi2), result.minima[0].starts, result.search
    found = f"{here} of {count} starts found this {'minimum' if result.converged else 'point'}"
    agreeing = result.agreeing or int(about_as_low(result.starts.chi2, result.chi2).sum())
    if agreeing > here:
        found += f", and {agreeing - here} more reached about the same chi2"
    lines = [f"{found}."]
    if search:
        gain = f"last gained in number {search.last_gain}" if search.last_gain else "gained nothing"
        length = f"{search.generations} generation{'s' * (search.generations != 1)}"
        lines.append(f"That includes a search of {length}, which {gain}.")
    if about_as_low(result.chi2, 0.0):
        return lines
    if agreeing >= 3:
        return [*lines, "It is well established, as independent starts agree."]
    if search:
        more = f"another seed, starts={4 * count} or generations={2 * search.generations + 20}"
    else:
        more = f"starts={max(256, 4 * count)} random starts, with the default search"
    return [*lines, f"It is not established, and a lower minimum may exist: try {more}."]


def verdict(result: FitRecord) -> list[str]:
    if math.isinf(result.chi2):
        return ["NOT converged.", why_all_failed(result)]
    state = "Converged" if result.converged else "NOT converged"
    lines = [f"{state}: chi2 = {result.chi2:.4g} for {degrees_of_freedom(result.dof)}."]
    lines += [*hints(result), *_evidence(result)]
    if not result.converged:
        lines.append("It was still falling: raise max_steps, or go on with starts=result.params.")
    if result.failed:
        lines.append(f"{result.failed} starts gave NaN.")
    if result.errors_from == "jacobian":
        lines.append("The errors come from the slopes of the pulls, not from the Hessian.")
    elif result.errors_from == "hessian":
        lines.append("The errors come from the Hessian.")
    if result.at_limit:
        names = ", ".join(f"{name} ({side})" for name, side in result.at_limit.items())
        lines.append(f"At a limit, where errors mislead: {names}.")
    lines += [f"Flat direction: {', '.join(direction)}." for direction in result.flat_directions]
    return lines


def tables(result: FitRecord, degrees: bool = False) -> list[Table]:
    def unit(name: str) -> float:
        return math.degrees(1) if degrees and result.is_angle(name) else 1

    def predicted(name: str) -> str:
        return with_errors(*(unit(name) * x for x in prediction(result, name)))

    parameters = [
        (name, with_errors(unit(name) * x, unit(name) * result.errors[name]))
        for name, x in result.coordinates.items()
    ]
    fitted = [
        (name, predicted(name), _measured(result.measured[name], unit(name)), f"{pull:+z.2f}")
        for name, pull in result.pulls.items()
    ]
    others = [
        (name, predicted(name))
        for name, value in result.observables.items()
        if isinstance(value, float) and name not in result.pulls
    ]
    found: list[Table] = [
        [("Parameter", "Value"), *parameters],
        [("Observable", "Prediction", "Measured", "Pull"), *fitted],
        [("Not fitted", "Prediction"), *others],
    ]
    return [table for table in found if len(table) > 1]


def as_text(result: FitRecord) -> str:
    blocks = [verdict(result)]
    for table in tables(result):
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        blocks.append(["  ".join(map(str.ljust, row, widths)).rstrip() for row in table])
    return "\n\n".join("\n".join(block) for block in blocks)


def as_html(result: FitRecord) -> str:
    def row(cells: tuple[str, ...], tag: str) -> str:
        return (
            "<tr>"
            + "".join(
                f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in cells
            )
            + "</tr>"
        )

    first, *rest = map(html.escape, verdict(result))
    parts = ["<p>" + "<br>".join([f"<b>{first}</b>", *rest]) + "</p>"]
    for i, (header, *rows) in enumerate(tables(result)):
        table = f"<table>{row(header, 'th')}{''.join(row(cells, 'td') for cells in rows)}</table>"
        parts.append(
            table if i < 2 else f"<details><summary>Other predictions</summary>{table}</details>"
        )
    # The classes keep a notebook from typesetting dollar signs in a name.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
