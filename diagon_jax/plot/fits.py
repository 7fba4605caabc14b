"""Plots of fits."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from diagon_jax.fitting.profiles import Profile
from diagon_jax.fitting.record import prediction
from diagon_jax.fitting.report import degrees_of_freedom, with_errors
from diagon_jax.fitting.result import FitResult
from diagon_jax.plot.canvas import PLAIN, Degrees, Shown, axes, label, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _rows(ax: Axes | None, labels: list[Shown]) -> Axes:
    """One row an observable, over bands of one and three sigma."""
    ax = axes(ax, 1.2 + 0.32 * len(labels))
    for sigmas, shade in ((3, "0.94"), (1, "0.84")):
        ax.axvspan(-sigmas, sigmas, color=shade, linewidth=0, zorder=0)
    ax.axvline(0, color="0.4", linewidth=0.8)
    names = ax.set_yticks(range(len(labels)), [x.name for x in labels])
    for quantity, tick in zip(labels, names, strict=True):
        quantity.write(tick.label1)
    ax.set_yticklabels([tick.label1.get_text() for tick in names])
    ax.set_ylim(len(labels) - 0.5, -0.5)
    return ax


def pulls(result: FitResult, *, ax: Axes | None = None) -> Axes:
    """A bar for each fitted observable.

    Example:
        >>> import diagon_jax as dj
        >>> model = lambda p: {"y": 2 * p["x"]}
        >>> best = dj.fit(model, {"x": dj.Uniform(0, 9)}, {"y": dj.Gaussian(6, 0.2)}, starts=1)
        >>> dj.plot.pulls(best).figure.savefig("pulls.png")
    """
    ax = _rows(ax, shown(list(result.pulls), False))
    ax.barh(range(len(result.pulls)), list(result.pulls.values()), height=0.6)
    ax.set_xlabel("pull (standard deviations)")
    ax.set_title(f"$\\chi^2$ = {result.chi2:.3g} for {degrees_of_freedom(result.dof)}")
    return ax


def predictions(result: FitResult, *, degrees: Degrees = False, ax: Axes | None = None) -> Axes:
    """Each prediction with its error, over the measured range. The values stand on the right.

    Example:
        >>> import diagon_jax as dj
        >>> model = lambda p: {"y": 2 * p["x"]}
        >>> best = dj.fit(model, {"x": dj.Uniform(0, 9)}, {"y": dj.Gaussian(6, 0.2)}, starts=1)
        >>> dj.plot.predictions(best).figure.savefig("predictions.png")
    """
    names = list(result.measured)
    rows = shown(names, degrees, [*map(result.is_angle, names)])
    ax = _rows(ax, rows)
    values = []
    for row, (name, measured) in enumerate(result.measured.items()):
        value, error = prediction(result, name)
        offset = value - measured.value
        if measured.period:
            offset -= measured.period * round(offset / measured.period)
        ends = offset + np.array([-1, 0, 1]) * (error if np.isfinite(error) else 0)
        low, middle, high = ends / np.where(
            ends < 0, measured.minus or measured.plus, measured.plus
        )
        ax.errorbar(
            middle, row, xerr=[[middle - low], [high - middle]], fmt="o", color="C0", capsize=3
        )
        values.append(with_errors(rows[row].factor * value, rows[row].factor * error))
    ax.secondary_yaxis("right").set_yticks(range(len(values)), values, **PLAIN)
    ax.set_xlabel("from the measured value, in its errors (or limits)")
    return ax


def profile(
    found: Profile | FitResult,
    name: str | None = None,
    *,
    degrees: Degrees = False,
    ax: Axes | None = None,
) -> Axes:
    """A profile, or that of a fit in `name`, with the levels of one, two and three sigma.

    Example:
        >>> import diagon_jax as dj
        >>> model = lambda p: {"y": 2 * p["x"]}
        >>> best = dj.fit(model, {"x": dj.Uniform(0, 9)}, {"y": dj.Gaussian(6, 0.2)}, starts=1)
        >>> dj.plot.profile(best, "x").figure.savefig("profile.png")
    """
    if isinstance(found, FitResult) and name is not None:
        found = found.profile(name, points=61)
    if not isinstance(found, Profile):
        raise TypeError('Write plot.profile(best, "x"); for two quantities, use plot.contour.')
    (quantity,) = shown([found.name], degrees, [found._angle])
    ax = axes(ax)
    for level in (1, 4, 9):
        ax.axhline(level, color="0.8", linewidth=0.8)
    ax.plot(quantity.factor * found.values, found.delta_chi2, marker=".")
    label(ax, [quantity])
    ax.set_ylabel("$\\Delta\\chi^2$")
    ax.set_ylim(
        min(0, found.delta_chi2.min()),
        max(12, 1.5 * np.nan_to_num(found.delta_chi2.min(), posinf=0)),
    )
    return ax
