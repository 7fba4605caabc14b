"""Plots of fits."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from diagon_jax.common.periods import wrapped_difference
from diagon_jax.fitting.profile.profiles import Profile
from diagon_jax.fitting.record import prediction
from diagon_jax.fitting.report.significant_digits import with_errors
from diagon_jax.fitting.report.verdict import degrees_of_freedom
from diagon_jax.fitting.result import FitResult
from diagon_jax.plot.canvas import (
    PLAIN,
    Degrees,
    Labels,
    PlottedQuantity,
    axes,
    is_logarithmic,
    label_axes,
    plotted,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


ROW_HEIGHT = 0.24  # inches
FRAME_HEIGHT = 0.9  # for the axis and the title
MIN_TOP = 12  # of the axis of a profile, which so shows the level of 3 sigma
PROFILE_POINTS = 61


def _rows(ax: Axes | None, quantities: list[PlottedQuantity]) -> Axes:
    """One row an observable, over bands of one and three sigma."""
    ax = axes(ax, FRAME_HEIGHT + ROW_HEIGHT * len(quantities))
    for sigmas, shade in ((3, "0.94"), (1, "0.84")):
        ax.axvspan(-sigmas, sigmas, color=shade, linewidth=0, zorder=0)
    ax.axvline(0, color="0.4", linewidth=0.8)
    ticks = ax.set_yticks(range(len(quantities)), [quantity.label for quantity in quantities])
    for quantity, tick in zip(quantities, ticks, strict=True):
        quantity.write(tick.label1)
    ax.set_ylim(len(quantities) - 0.5, -0.5)
    return ax


def pulls(result: FitResult, *, labels: Labels = None, ax: Axes | None = None) -> Axes:
    """A bar for each fitted observable.

    Args:
        result: a fit.
        labels: for a name, its TeX; or a pair of that and a factor for the values.
        ax: where to draw.

    Returns:
        The matplotlib axes.

    Example:
        >>> import diagon_jax as dj
        >>> model = lambda p: {"y": 2 * p["x"]}
        >>> best = dj.fit(model, {"x": dj.Uniform(0, 9)}, {"y": dj.Gaussian(6, 0.2)}, starts=1)
        >>> dj.plot.pulls(best).figure.savefig("pulls.png")
    """
    ax = _rows(ax, plotted(list(result.pulls), False, labels, with_units=False))
    ax.barh(range(len(result.pulls)), list(result.pulls.values()), height=0.6)
    ax.set_xlabel("pull (standard deviations)")
    ax.set_title(
        f"$\\chi^2$ = {result.chi2:.3g} for {degrees_of_freedom(result.dof)}", size="medium"
    )
    return ax


def predictions(
    result: FitResult, *, degrees: Degrees = False, labels: Labels = None, ax: Axes | None = None
) -> Axes:
    """Each prediction with its error, over the measured range. The values stand on the right.

    Args:
        result: a fit.
        degrees: whether to show angles in degrees; or the names to show so.
        labels: for a name, its TeX; or a pair of that and a factor for the values.
        ax: where to draw.

    Returns:
        The matplotlib axes.

    Example:
        >>> import diagon_jax as dj
        >>> model = lambda p: {"y": 2 * p["x"]}
        >>> best = dj.fit(model, {"x": dj.Uniform(0, 9)}, {"y": dj.Gaussian(6, 0.2)}, starts=1)
        >>> dj.plot.predictions(best).figure.savefig("predictions.png")
    """
    names = list(result.measured)
    rows = plotted(names, degrees, labels, [*map(result.is_angle, names)])
    ax = _rows(ax, rows)
    values = []
    for row, (name, measured) in enumerate(result.measured.items()):
        value, error = prediction(result, name)
        offset = wrapped_difference(np.array(value - measured.value), measured.period)
        ends = offset + np.array([-1, 0, 1]) * (error if np.isfinite(error) else 0)
        measured_errors = np.where(ends < 0, measured.minus or measured.plus, measured.plus)
        low, middle, high = ends / measured_errors
        bars = [[middle - low], [high - middle]]
        ax.errorbar(middle, row, xerr=bars, fmt="o", markersize=3, color="C0", capsize=2)
        rounded = with_errors(rows[row].factor * value, rows[row].factor * error)
        values.append(str(rounded).replace("+-", "\N{PLUS-MINUS SIGN}"))
    ax.secondary_yaxis("right").set_yticks(range(len(values)), values, size="x-small", **PLAIN)
    ax.set_xlabel("(model \N{MINUS SIGN} data) / error")
    return ax


def profile(
    found: Profile | FitResult,
    name: str | None = None,
    *,
    log: bool | None = None,
    degrees: Degrees = False,
    labels: Labels = None,
    ax: Axes | None = None,
) -> Axes:
    """A profile, or that of a fit in `name`, with the levels of one, two and three sigma.

    Args:
        found: a fit, or what its `profile` returns for one name.
        name: a coordinate or an observable, for a fit.
        log: whether its axis is logarithmic; by default if it is positive, and spans decades.
        degrees: whether to show angles in degrees; or the names to show so.
        labels: for a name, its TeX; or a pair of that and a factor for the values.
        ax: where to draw.

    Returns:
        The matplotlib axes.

    Raises:
        TypeError: if it is given neither a profile, nor a fit and a name.

    Example:
        >>> import diagon_jax as dj
        >>> model = lambda p: {"y": 2 * p["x"]}
        >>> best = dj.fit(model, {"x": dj.Uniform(0, 9)}, {"y": dj.Gaussian(6, 0.2)}, starts=1)
        >>> dj.plot.profile(best, "x").figure.savefig("profile.png")
    """
    if isinstance(found, FitResult) and name is not None:
        found = found.profile(name, points=PROFILE_POINTS, log=log)
    if not isinstance(found, Profile):
        raise TypeError('Write plot.profile(best, "x"); for two quantities, use plot.contour.')
    (quantity,) = plotted([found.name], degrees, labels, [found._angle])
    ax = axes(ax)
    for level in (1, 4, 9):
        ax.axhline(level, color="0.8", linewidth=0.8)
    ax.plot(quantity.factor * found.values, found.delta_chi2, marker=".", markersize=3)
    if is_logarithmic(quantity.factor * found.values) if log is None else log:
        ax.set_xscale("log")
    label_axes(ax, [quantity])
    ax.set_ylabel("$\\Delta\\chi^2$")
    lowest = np.nan_to_num(found.delta_chi2.min(), posinf=0)
    ax.set_ylim(min(0, lowest), max(MIN_TOP, 1.5 * lowest))
    return ax
