"""Plots of scans."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Literal

import numpy as np

from diagon_jax.data import nufit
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


# In eV. A vanishing mass is drawn at the first, and the axes reach at least down to the second.
MIN_MASS = 1e-6
LOW_MASS = 1e-4
_COLOURS: dict[Literal["normal", "inverted"], str] = {"normal": "C3", "inverted": "C1"}


def _allowed_band(
    lightest: np.ndarray, ordering: Literal["normal", "inverted"]
) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest m_betabeta over all phases and NuFIT's 3 sigma ranges."""
    data = nufit(ordering)
    names = ("pmns_sin2_theta12", "pmns_sin2_theta13", "dm2_21", "dm2_3l")
    corners = np.array(list(itertools.product(*(data[name].three_sigma for name in names))))
    s12, s13, solar, atmospheric = corners.T[..., None]
    first = lightest**2 + (0 if ordering == "normal" else -atmospheric - solar)
    third = lightest**2 + (atmospheric if ordering == "normal" else 0)
    terms = np.array(
        [
            (1 - s12) * (1 - s13) * first**0.5,
            s12 * (1 - s13) * (first + solar) ** 0.5,
            s13 * third**0.5,
        ]
    )
    return np.maximum(2 * terms.max(0) - terms.sum(0), 0).min(0), terms.sum(0).max(0)


def m_betabeta(scan: Columns | FitResult, *, bins: int = 80, ax: Axes | None = None) -> Axes:
    """`m_betabeta` against `m_lightest`, in eV, over the regions that NuFIT allows at 3 sigma.

    A fit is drawn as its best point, with bars that span its 3 sigma ranges.

    Args:
        scan: a scan, a DataFrame or a dict of arrays with those two columns; or a fit.
        bins: how many along each axis.
        ax: where to draw.

    Returns:
        The matplotlib axes.

    Example:
        >>> import diagon_jax as dj
        >>> ax = dj.plot.m_betabeta({"m_lightest": [1e-3, 0.1], "m_betabeta": [2e-3, 0.05]})
    """
    names = "m_lightest", "m_betabeta"
    quantities = plotted(names, False, None)
    if isinstance(scan, FitResult):
        ax = axes(ax)
        ax.set(xscale="log", yscale="log")
        x, y = mark_best(ax, scan, quantities, least=MIN_MASS)
        for ends in np.maximum(scan.ranges("m_lightest", 3), MIN_MASS):
            ax.plot(ends, [y, y], color="C0")
        for ends in np.maximum(scan.ranges("m_betabeta", 3), MIN_MASS):
            ax.plot([x, x], ends, color="C0")
    else:
        ax = density(scan, *names, bins=bins, log=(True, True), ax=ax)
    left, right = ax.get_xlim()
    bottom, top = ax.get_ylim()
    lightest = np.geomspace(np.clip(left, MIN_MASS, LOW_MASS), max(right, 1), 400)
    for ordering, colour in _COLOURS.items():
        low, high = _allowed_band(lightest, ordering)
        ax.fill_between(
            lightest,
            np.maximum(low, 1e-12),
            high,
            facecolor="none",
            edgecolor=colour,
            label=ordering,
        )
    ax.set(xlim=lightest[[0, -1]], ylim=(np.clip(bottom, MIN_MASS, LOW_MASS), max(top, 1)))
    label_axes(ax, quantities)
    ax.legend(loc="lower right", fontsize="x-small", handlelength=1, frameon=False)
    return ax
