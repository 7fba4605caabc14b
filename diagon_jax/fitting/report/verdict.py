"""The opening lines of a report: whether the fit converged, and how far to trust its numbers."""

import math
from collections.abc import Collection

from diagon_jax.fitting.multistart.agreement import about_as_low, is_established
from diagon_jax.fitting.record import FitRecord
from diagon_jax.fitting.report.hints import hints, why_all_failed

MAX_NAMED = 12


def degrees_of_freedom(count: int) -> str:
    return f"{count} degree{'' if count == 1 else 's'} of freedom"


def _listed(names: Collection[str]) -> str:
    listed = ", ".join(list(names)[:MAX_NAMED])
    return listed if len(names) <= MAX_NAMED else f"{listed} and {len(names) - MAX_NAMED} more"


def _evidence(result: FitRecord) -> list[str]:
    """How well the minimum is established, and what to try if it is not."""
    count = len(result.starts.chi2)
    here = result.minima[0].starts
    search = result.search
    first = f"{here} of {count} starts found this {'minimum' if result.converged else 'point'}"
    agreeing = result.agreeing or int(about_as_low(result.starts.chi2, result.chi2).sum())
    if agreeing > here:
        first += f", and {agreeing - here} more reached about the same pulls"
    lines = [f"{first}."]
    if search:
        gain = f"last gained in number {search.last_gain}" if search.last_gain else "gained nothing"
        length = f"{search.generations} generation{'s' * (search.generations != 1)}"
        lines.append(f"That includes a search of {length}, which {gain}.")
    if about_as_low(result.chi2, 0.0):
        return lines
    if is_established(result.chi2, result.converged, agreeing, count, search is not None):
        return [*lines, "It is well established, as independent starts agree."]
    if search:
        more = f"another seed, starts={4 * count} or generations={2 * search.generations + 20}"
    else:
        more = f"starts={max(256, 4 * count)} random starts, with the default search"
    return [*lines, f"It is not established, and a lower minimum may exist: try {more}."]


def _on_errors(result: FitRecord) -> list[str]:
    lines = []
    if result.errors_from == "jacobian":
        lines.append("The errors come from the slopes of the pulls, not from the Hessian.")
    elif result.errors_from == "hessian":
        lines.append("The errors come from the Hessian.")
    if result.at_limit:
        names = ", ".join(f"{name} ({side})" for name, side in result.at_limit.items())
        lines.append(f"At a limit, where errors mislead: {names}. Use ranges().")
    if result.beside_nan:
        lines.append(
            f"The model turns to NaN right beside this point, along {_listed(result.beside_nan)}, "
            "so chi2 and the errors mislead. Choose parameters whose limits are that edge."
        )
    if result.on_kink:
        lines.append(
            f"On a kink of its measurement, where the mean of the two errors counts: "
            f"{_listed(result.on_kink)}. Use ranges() for each side."
        )
    if result.not_parabolic:
        lines.append(
            f"The minimum is no parabola in {_listed(result.not_parabolic)}, so errors mislead. "
            "Use ranges()."
        )
    return lines + [f"Flat direction: {', '.join(names)}." for names in result.flat_directions]


def verdict(result: FitRecord) -> list[str]:
    if math.isinf(result.chi2):
        return ["NOT converged.", why_all_failed(result)]
    state = "Converged" if result.converged else "NOT converged"
    lines = [f"{state}: chi2 = {result.chi2:.4g} for {degrees_of_freedom(result.dof)}."]
    lines += [*hints(result.measured, result.pulls, result.observables), *_evidence(result)]
    if not result.converged:
        lines.append("It was still falling: raise max_steps, or go on with starts=result.params.")
    if result.failed:
        lines.append(f"{result.failed} starts gave NaN.")
    if result.rare_minima and len(result.minima) > 1:
        lines.append(
            f"Only one or two starts hit {result.rare_minima} of the minima within 3 sigma, so "
            "there are likely more. ranges() adds starts to find them."
        )
    if result.ambiguous:
        lines.append(
            f"Other minima of about the same chi2 predict other values of "
            f"{_listed(result.ambiguous)}. Use ranges()."
        )
    if result.degenerate:
        lines.append(f"Minima of about the same chi2 differ in {_listed(result.degenerate)}.")
    return lines + _on_errors(result)
