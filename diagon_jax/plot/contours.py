"""Confidence regions in a plane, over the region that the measurements allow."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from diagon_jax.bayesian.result import Posterior
from diagon_jax.fitting.profile.axes import Log, log_of_each
from diagon_jax.fitting.profile.profiles import Surface
from diagon_jax.fitting.result import FitResult, fitted_data, region_map
from diagon_jax.model.measurements.datasets import Data, Dataset
from diagon_jax.plot import outlines
from diagon_jax.plot.canvas import (
    Columns,
    Degrees,
    Labels,
    PlottedQuantity,
    axes,
    is_logarithmic,
    label_axes,
    legend_above,
    mark_best,
    plotted,
)
from diagon_jax.plot.credible import Terrain, credible_regions
from diagon_jax.tracing.runtime import double_precision

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIGMAS = (1, 2, 3)  # the default levels
OPACITY = 0.7, 0.2  # of the innermost and of the outermost region
GREYS = 0.72, 0.93  # the same for the measured regions
MEASURED_NODES = 200  # along each axis
# A node that was not reached is drawn this many sigma beyond the last level. The outermost line
# then passes between it and its allowed neighbour.
UNREACHED = 3.0
MARGIN = 0.03  # between the grid and the frame, as a share of the axis
MODULUS = "re(tau)", "im(tau)"
DOMAIN_VIEW = (-0.56, 0.56), (0.8, 1.4)  # the least that a plot of tau shows


def _shares(confidence: Sequence[float] | float | None) -> tuple[np.ndarray, list[str]]:
    """The confidence levels in rising order, and their names."""
    if confidence is None:
        shares = np.array([math.erf(sigma / math.sqrt(2)) for sigma in SIGMAS])
        return shares, [rf"{sigma}$\sigma$" for sigma in SIGMAS]
    shares = np.unique(np.asarray(confidence, float))
    if not len(shares) or not ((shares > 0) & (shares < 1)).all():
        raise ValueError(
            f"confidence={confidence!r} must hold numbers between 0 and 1, such as (0.68, 0.95)."
        )
    return shares, [f"{100 * share:g}%" for share in shares]


def _delta_chi2(shares: np.ndarray, quantities: int) -> np.ndarray:
    """Return the levels of Delta chi^2 for these degrees of freedom, by Wilks' theorem."""
    from scipy.special import chdtri  # slow to import

    return chdtri(quantities, 1 - shares)


def _terrain_of(surface: Surface, delta_chi2: np.ndarray, log: Log) -> Terrain:
    """The root of Delta chi^2 is straight about a minimum, so it interpolates well."""
    levels = np.sqrt(delta_chi2)
    height = np.sqrt(np.maximum(surface.delta_chi2, 0))
    height = np.where(np.isfinite(height), height, levels[-1] + UNREACHED)
    pairs = zip(surface.values, log_of_each(log), strict=True)
    logs = [is_logarithmic(axis) if asked is None else asked for axis, asked in pairs]
    if any(is_log and axis[0] <= 0 for axis, is_log in zip(surface.values, logs, strict=True)):
        raise ValueError("A logarithmic axis needs positive values; profile at others.")
    height = outlines.with_specks_joined(outlines.with_corners_bridged(height), levels)
    return Terrain(list(surface.values), height, levels, logs)


def _view(quantities: Sequence[PlottedQuantity], terrain: Terrain) -> list[np.ndarray]:
    """Return the ends of both axes, which leave a margin. For tau they span its domain."""
    view = []
    for axis, is_log in zip(terrain.grid, terrain.logs, strict=True):
        ends = np.log(axis[[0, -1]]) if is_log else axis[[0, -1]]
        ends = ends + MARGIN * np.ptp(ends) * np.array([-1, 1])
        view.append(np.exp(ends) if is_log else ends)
    if tuple(quantity.name for quantity in quantities) != MODULUS or any(terrain.logs):
        return view
    pairs = zip(view, DOMAIN_VIEW, strict=True)
    return [np.array([min(*own, *least), max(*own, *least)]) for own, least in pairs]


def _draw_fundamental_domain(ax: Axes, quantities: Sequence[PlottedQuantity], top: float) -> None:
    arc = np.exp(1j * np.linspace(2 * np.pi / 3, np.pi / 3, 61))
    edge = np.r_[-0.5 + 1j * top, arc, 0.5 + 1j * top]
    x, y = quantities[0].factor * edge.real, quantities[1].factor * edge.imag
    ax.plot(x, y, color="0.3", linewidth=0.8, zorder=1.5)


def _draw_measured(
    ax: Axes,
    data: Dataset,
    quantities: Sequence[PlottedQuantity],
    view: list,
    logs: Sequence[bool],
    shares: np.ndarray,
) -> bool:
    """A grey region, or a band if only one quantity is measured. Returns whether there is one."""
    names = [quantity.name for quantity in quantities]
    measured = [name for name in names if name in data.marginals()]
    if not measured:
        return False
    spacings = [np.geomspace if is_log else np.linspace for is_log in logs]
    x, y = np.meshgrid(
        *(
            space(axis[0], axis[-1], MEASURED_NODES)
            for space, axis in zip(spacings, view, strict=True)
        )
    )
    with double_precision():
        chi2 = np.asarray(data.select(*measured).chi2(dict(zip(names, (x, y), strict=True))))
    levels = np.sqrt(_delta_chi2(shares, len(measured)))
    greys = [str(grey) for grey in np.linspace(*GREYS, len(shares))]
    place = quantities[0].factor * x, quantities[1].factor * y
    ax.contourf(*place, np.sqrt(chi2), [-1, *levels], colors=greys, zorder=0)
    return True


def _mark_best_within(ax: Axes, fit: FitResult, quantities: Sequence[PlottedQuantity]) -> None:
    """An axis may cross a phase's cut, and the star then moves by a turn to lie on it."""
    limits = ax.get_xlim(), ax.get_ylim()
    place = list(mark_best(ax, fit, quantities))
    for i, quantity in enumerate(quantities):
        period = math.tau if quantity.name in fit.phases else fit.period(quantity.name)
        if period:
            turn = quantity.factor * period
            place[i] -= turn * round((place[i] - np.mean(limits[i])) / turn)
    ax.lines[-1].set_data([place[0]], [place[1]])
    ax.set(xlim=limits[0], ylim=limits[1])


def contour(
    found: Surface | FitResult | Posterior | Columns,
    x: str | None = None,
    y: str | None = None,
    *,
    confidence: Sequence[float] | float | None = None,
    log: Log = None,
    data: Data | None = None,
    degrees: Degrees = False,
    labels: Labels = None,
    color: str = "C0",
    ax: Axes | None = None,
) -> Axes:
    """Confidence regions of two quantities, or credible regions of samples.

    A plot of `re(tau)` and `im(tau)` shows the fundamental domain too.

    Args:
        found: a fit, or what `best.profile((x, y))` returns, for the regions of the profile
            likelihood. Or a posterior, or samples as a dict of arrays or a DataFrame, for the
            credible regions of highest density.
        x: the horizontal quantity, for a fit or samples.
        y: the vertical one.
        confidence: the levels, such as (0.68, 0.95). By default they are 68.3%, 95.4% and 99.7%,
            which for a fit is Delta chi^2 = 2.30, 6.18 and 11.83.
        log: whether both axes are logarithmic; or "x" or "y" for one. By default an axis is, if its
            quantity is positive and its region spans decades.
        data: measurements to draw beneath, in grey, at the same levels. For a fit they are by
            default those that were fitted; `{}` draws none.
        degrees: whether to show angles in degrees; or the names to show so.
        labels: for a name, its TeX; or a pair of that and a factor for the values.
        color: of the regions.
        ax: where to draw.

    Returns:
        The matplotlib axes.

    Raises:
        TypeError: if the two quantities are not named.
        KeyError: if a name is unknown.
        ValueError: if a level is not between 0 and 1, or the samples are too few.

    Example:
        >>> import diagon_jax as dj, numpy as np
        >>> a, b = np.random.default_rng(0).normal(size=(2, 5000))
        >>> ax = dj.plot.contour({"a": a, "b": a + b}, "a", "b", confidence=(0.68, 0.95))
        >>> ax.figure.savefig("contour.pdf")
    """
    shares, legend = _shares(confidence)
    delta_chi2 = _delta_chi2(shares, 2)
    if isinstance(found, Surface):
        log = found._log if log is None else log
        source: Surface | Columns = found.to_draw(delta_chi2[-1], log)
    elif x is None or y is None:
        raise TypeError('Write plot.contour(best.profile(("x", "y"))), or name the two quantities.')
    elif isinstance(found, FitResult):
        source = region_map(found, (x, y), delta_chi2[-1], log)
        data = fitted_data(found) if data is None else data
    else:
        source = found.samples if isinstance(found, Posterior) else found
    if isinstance(source, Surface):
        quantities = plotted(source.names, degrees, labels, source.angles)
        terrain = _terrain_of(source, delta_chi2, log)
    else:
        quantities = plotted([str(x), str(y)], degrees, labels)
        terrain = credible_regions(source, [str(x), str(y)], shares, log_of_each(log))

    ax = axes(ax)
    had_data = ax.has_data()
    earlier_view = ax.get_xlim(), ax.get_ylim()
    from matplotlib.colors import to_rgba
    from matplotlib.patches import Patch

    shades = [to_rgba(color, opacity) for opacity in np.linspace(*OPACITY, len(shares))]
    handles = [Patch(color=shade) for shade in shades]
    view = _view(quantities, terrain)
    if _draw_measured(ax, Dataset(data or {}), quantities, view, terrain.logs, shares):
        handles.append(Patch(color=str(GREYS[0])))
        legend.append("measured")
    grid = [quantity.factor * axis for quantity, axis in zip(quantities, terrain.grid, strict=True)]
    height = terrain.height.T
    bottom = min(height.min(), terrain.levels[0]) - 1
    regions = ax.contourf(*grid, height, [bottom, *terrain.levels], colors=shades)
    lines = ax.contour(
        *grid, height, terrain.levels, colors=color, linewidths=0.5, linestyles="solid"
    )
    for contours in (regions, lines):
        outlines.smooth(contours, grid)
    if (quantities[0].name, quantities[1].name) == MODULUS:
        _draw_fundamental_domain(ax, quantities, top=view[1][1])

    label_axes(ax, quantities)
    for name, is_log in zip("xy", terrain.logs, strict=True):
        if is_log:
            ax.set(**{f"{name}scale": "log"})
        elif getattr(ax, f"get_{name}scale")() == "linear":
            ax.locator_params(name, nbins=6)  # type: ignore[arg-type]
    x_ends, y_ends = (
        quantity.factor * ends for quantity, ends in zip(quantities, view, strict=True)
    )
    if had_data:  # what was drawn before stays in view
        x_ends, y_ends = np.r_[x_ends, earlier_view[0]], np.r_[y_ends, earlier_view[1]]
    ax.set(xlim=(x_ends.min(), x_ends.max()), ylim=(y_ends.min(), y_ends.max()))
    outlines.mark_small_islands(ax, lines, color)
    if isinstance(found, FitResult):
        _mark_best_within(ax, found, quantities)
    legend_above(ax, handles, legend)
    return ax
