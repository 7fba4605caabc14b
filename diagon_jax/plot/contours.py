"""The regions of one, two and three sigma in a plane."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from diagon_jax.common.checks import require_known
from diagon_jax.fitting.profiles import Surface
from diagon_jax.fitting.result import FitResult
from diagon_jax.plot.canvas import Columns, Degrees, Shown, axes, label, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHARES = np.array([math.erf(sigmas / math.sqrt(2)) for sigmas in (1, 2, 3)])
CELLS = 160  # along each axis, for samples


def mark_best(
    ax: Axes, fit: FitResult, quantities: Sequence[Shown], least: float = -np.inf
) -> tuple[float, float]:
    values = {k: x for k, x in fit.observables.items() if isinstance(x, float)} | fit.coordinates
    require_known([q.name for q in quantities], values, "The fit has no")
    x, y = (max(q.factor * values[q.name], least) for q in quantities)
    ax.plot(x, y, "*", color="black", markersize=9, label="best fit", zorder=5)
    return x, y


def _credible(
    samples: Columns, names: Sequence[str]
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """A grid, minus a smoothed density on it, and the levels that enclose each share of samples."""
    from scipy.ndimage import gaussian_filter, map_coordinates

    values = np.array([np.ravel(np.asarray(samples[name])) for name in names], float)
    values = values[:, np.isfinite(values).all(0)]
    if values.shape[1] < 20 or not np.ptp(values, axis=1).all():
        raise ValueError(f"Contours need 20 or more finite samples that vary in both of {names}.")
    low, high = np.quantile(values, [1e-4, 1 - 1e-4], axis=1)
    box = np.transpose([low - 0.1 * (high - low), high + 0.1 * (high - low)])
    counts, *edges = np.histogram2d(values[0], values[1], CELLS, box)
    cell = np.ptp(box, axis=1) / CELLS
    # Scott's width, from the spread across the main direction, so that a thin band stays thin.
    thin = math.sqrt(max(1 - np.corrcoef(values)[0, 1] ** 2, 0))
    widths = 0.7 * thin * values.std(1) * values.shape[1] ** (-1 / 6) / cell
    density = gaussian_filter(counts, np.maximum(widths, 0.7), mode="constant")
    at_samples = map_coordinates(density, (values - box[:, :1]) / cell[:, None] - 0.5, order=1)
    levels = np.maximum(np.quantile(at_samples, 1 - SHARES), 1e-9) * [1 + 2e-9, 1 + 1e-9, 1]
    return [(x[1:] + x[:-1]) / 2 for x in edges], -density, -levels


def contour(
    found: Surface | FitResult | Columns,
    x: str | None = None,
    y: str | None = None,
    *,
    degrees: Degrees = False,
    color: str = "C0",
    ax: Axes | None = None,
) -> Axes:
    """The regions of 68.3%, 95.4% and 99.7%.

    Args:
        found: what `best.profile((x, y))` returns, or the fit itself, for the lines of Delta
            chi^2 = 2.30, 6.18 and 11.83. Or samples of a posterior, as a dict of arrays or a
            DataFrame, for the credible regions of highest density.
        x: the horizontal quantity, for a fit or samples.
        y: the vertical one.
        degrees: whether to show angles in degrees; or the names to show so.
        color: of the regions.
        ax: where to draw.

    Example:
        >>> import diagon_jax as dj, numpy as np
        >>> a, b = np.random.default_rng(0).normal(size=(2, 5000))
        >>> dj.plot.contour({"a": a, "b": a + b}, "a", "b").figure.savefig("contour.png")
    """
    fit = found if isinstance(found, FitResult) else None
    if not isinstance(found, Surface) and (x is None or y is None):
        raise TypeError('Write plot.contour(best.profile(("x", "y"))), or name the two quantities.')
    names = [x or "", y or ""]
    source = found.profile(names, points=40) if isinstance(found, FitResult) else found
    if isinstance(source, Surface):
        quantities, grid = shown(source.names, degrees, source.angles), list(source.values)
        # The root is straight about a minimum, so it interpolates well. Unreached nodes lie high.
        height = np.sqrt(np.clip(source.delta_chi2, 0, 400)).T
        levels = np.sqrt(-2 * np.log(1 - SHARES))
    else:
        quantities, (grid, height, levels) = shown(names, degrees), _credible(source, names)
        height = height.T
    ax = axes(ax)
    from matplotlib.colors import to_rgba
    from matplotlib.patches import Patch

    grid = [quantity.factor * axis for quantity, axis in zip(quantities, grid, strict=True)]
    shades = [to_rgba(color, alpha) for alpha in (0.6, 0.35, 0.15)]
    ax.contourf(*grid, height, [min(height.min(), levels[0]) - 1, *levels], colors=shades)
    ax.contour(*grid, height, levels, colors=color, linewidths=0.8, linestyles="solid")
    if fit is not None:
        mark_best(ax, fit, quantities)
    label(ax, quantities)
    ax.locator_params(nbins=6)
    ax.legend(
        [Patch(color=shade) for shade in shades],
        [f"{k}$\\sigma$" for k in (1, 2, 3)],
        fontsize="small",
    )
    return ax
