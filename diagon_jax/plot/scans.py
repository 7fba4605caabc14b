"""Plots of scans."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from diagon_jax.fitting.result import FitResult
from diagon_jax.plot.canvas import Columns, Degrees, Labels, axes, label_axes, mark_best, plotted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _edges(values: np.ndarray, bins: int, log: bool) -> np.ndarray:
    low = values.min()
    high = values.max()
    if log:
        return np.geomspace(low, high, bins + 1) if low < high else np.array([low / 2, low * 2])
    return np.histogram_bin_edges(values, bins)


def density(
    scan: Columns,
    x: str,
    y: str,
    *,
    bins: int = 80,
    log: tuple[bool, bool] = (False, False),
    degrees: Degrees = False,
    labels: Labels = None,
    fit: FitResult | None = None,
    ax: Axes | None = None,
) -> Axes:
    """How many points fall where, for two columns of a scan or a DataFrame.

    If the scan holds a histogram of `(x, y)`, that is drawn, and otherwise its rows are.
    Values that an axis cannot show are left out, and counted in the title.

    Args:
        scan: a scan, a DataFrame, or a dict of arrays.
        x: the horizontal column.
        y: the vertical one.
        bins: how many along each axis.
        log: for each axis, whether it is logarithmic.
        degrees: whether to show angles in degrees; or the names to show so.
        labels: for a name, its TeX; or a pair of that and a factor for the values.
        fit: a fit, whose best point gets a star.
        ax: where to draw.

    Returns:
        The matplotlib axes.

    Raises:
        ValueError: if no row can be shown.

    Example:
        >>> import diagon_jax as dj
        >>> ax = dj.plot.density({"a": [1, 2, 2], "b": [3, 4, 4]}, "a", "b", bins=2)
    """
    ax = axes(ax)
    from matplotlib.colors import LogNorm

    if stored := getattr(scan, "histograms", {}).get((x, y)):
        counts, edges = stored
    else:
        values = np.array([scan[x], scan[y]], float)
        seen = (np.isfinite(values) & ((values > 0) | ~np.array(log)[:, None])).all(0)
        if not seen.any():
            raise ValueError(f"No row has values of {x!r} and {y!r} that these axes can show.")
        if not seen.all():
            ax.set_title(f"{(~seen).sum():,} rows lie off the axes", loc="right", fontsize="small")
        edges = [_edges(v[seen], bins, is_log) for v, is_log in zip(values, log, strict=True)]
        counts = np.histogram2d(values[0, seen], values[1, seen], edges)[0]
    quantities = plotted([x, y], degrees, labels)
    least = counts[counts > 0].min() if counts.any() else 1
    mesh = ax.pcolormesh(
        *(quantity.factor * axis for quantity, axis in zip(quantities, edges, strict=True)),
        np.ma.masked_equal(counts.T, 0),
        norm=LogNorm(least, max(10 * least, counts.max())),
        rasterized=True,
    )
    ax.figure.colorbar(mesh, ax=ax, label="points")
    ax.set(xscale="log" if log[0] else "linear", yscale="log" if log[1] else "linear")
    label_axes(ax, quantities)
    if fit is not None:
        mark_best(ax, fit, quantities)
    return ax
