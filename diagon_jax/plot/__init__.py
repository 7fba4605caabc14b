"""Plots of fits and scans. Each draws on `ax`, or on a new figure, and returns the axes.

They need matplotlib. Names are drawn as plain text, never as TeX.
"""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from diagon_jax.data import nufit
from diagon_jax.fitting.profiles import Profile
from diagon_jax.fitting.report import degrees_of_freedom, with_errors
from diagon_jax.fitting.result import FitResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["density", "m_betabeta", "predictions", "profile", "pulls"]

_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def _axes(ax: Axes | None, height: float = 4) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib; run `pip install matplotlib`.") from error
    return pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]


def _rows(ax: Axes | None, labels: list[str]) -> Axes:
    """One row an observable, over bands of one and three sigma."""
    ax = _axes(ax, 1.2 + 0.32 * len(labels))
    for sigmas, shade in ((3, "0.94"), (1, "0.84")):
        ax.axvspan(-sigmas, sigmas, color=shade, linewidth=0, zorder=0)
    ax.axvline(0, color="0.4", linewidth=0.8)
    ax.set_yticks(range(len(labels)), labels, **_PLAIN)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    return ax


def pulls(result: FitResult, *, ax: Axes | None = None) -> Axes:
    """A bar for each fitted observable."""
    ax = _rows(ax, list(result.pulls))
    ax.barh(range(len(result.pulls)), list(result.pulls.values()), height=0.6)
    ax.set_xlabel("pull (standard deviations)")
    ax.set_title(f"$\\chi^2$ = {result.chi2:.3g} for {degrees_of_freedom(result.dof)}")
    return ax


def predictions(result: FitResult, *, ax: Axes | None = None) -> Axes:
    """Each prediction with its error, over the measured range. The values stand on the right."""
    ax = _rows(ax, list(result.measured))
    values = []
    for row, (name, measured) in enumerate(result.measured.items()):
        value, error = result.observables[name], result.observable_errors[name]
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
        values.append(with_errors(value, error))
    ax.secondary_yaxis("right").set_yticks(range(len(values)), values, **_PLAIN)
    ax.set_xlabel("from the measured value, in its errors (or limits)")
    return ax


def profile(found: Profile, *, ax: Axes | None = None) -> Axes:
    """What `FitResult.profile` returns, with the levels of one, two and three sigma."""
    ax = _axes(ax)
    for level in (1, 4, 9):
        ax.axhline(level, color="0.8", linewidth=0.8)
    ax.plot(found.values, found.delta_chi2, marker=".")
    ax.set_xlabel(found.name, **_PLAIN)
    ax.set_ylabel("$\\Delta\\chi^2$")
    ax.set_ylim(
        min(0, found.delta_chi2.min()),
        max(12, 1.5 * np.nan_to_num(found.delta_chi2, posinf=0).min()),
    )
    return ax


def _edges(values: np.ndarray, bins: int, log: bool) -> np.ndarray:
    low, high = values.min(), values.max()
    if log:
        return np.geomspace(low, high, bins + 1) if low < high else np.array([low / 2, low * 2])
    return np.histogram_bin_edges(values, bins)


def density(
    scan: Any,
    x: str,
    y: str,
    *,
    bins: int = 80,
    log: tuple[bool, bool] = (False, False),
    ax: Axes | None = None,
) -> Axes:
    """How many points fall where, for two columns of a scan or a DataFrame.

    If the scan holds a histogram of `(x, y)`, that is drawn, and otherwise its rows are.
    Values that an axis cannot show are left out, and counted in the title.
    """
    ax = _axes(ax)
    from matplotlib.colors import LogNorm

    if stored := getattr(scan, "histograms", {}).get((x, y)):
        counts, edges = stored
    else:
        values = np.array([scan[x], scan[y]], float)
        shown = (np.isfinite(values) & ((values > 0) | ~np.array(log)[:, None])).all(0)
        if not shown.any():
            raise ValueError(f"No row has values of {x!r} and {y!r} that these axes can show.")
        if not shown.all():
            ax.set_title(f"{(~shown).sum():,} rows lie off the axes", loc="right", fontsize="small")
        edges = [_edges(v[shown], bins, is_log) for v, is_log in zip(values, log, strict=True)]
        counts = np.histogram2d(values[0, shown], values[1, shown], edges)[0]
    least = counts[counts > 0].min() if counts.any() else 1
    mesh = ax.pcolormesh(
        *edges,
        np.ma.masked_equal(counts.T, 0),
        norm=LogNorm(least, max(10 * least, counts.max())),
        rasterized=True,
    )
    ax.figure.colorbar(mesh, ax=ax, label="points")
    ax.set(xscale="log" if log[0] else "linear", yscale="log" if log[1] else "linear")
    ax.set_xlabel(x, **_PLAIN)
    ax.set_ylabel(y, **_PLAIN)
    return ax


def _allowed_band(lightest: np.ndarray, ordering: Any) -> tuple[np.ndarray, np.ndarray]:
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


def m_betabeta(scan: Any, *, bins: int = 80, ax: Axes | None = None) -> Axes:
    """`m_betabeta` against `m_lightest`, in eV, over the regions that NuFIT allows at 3 sigma."""
    ax = density(scan, "m_lightest", "m_betabeta", bins=bins, log=(True, True), ax=ax)
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    lightest = np.geomspace(min(max(left, 1e-6), 1e-4), max(right, 1), 400)
    for ordering, colour in (("normal", "C3"), ("inverted", "C1")):
        low, high = _allowed_band(lightest, ordering)
        ax.fill_between(
            lightest,
            np.maximum(low, 1e-12),
            high,
            facecolor="none",
            edgecolor=colour,
            label=f"{ordering} ordering",
        )
    ax.set(xlim=lightest[[0, -1]], ylim=(min(max(bottom, 1e-6), 1e-4), max(top, 1)))
    ax.set_xlabel("lightest mass (eV)")
    ax.set_ylabel("$m_{\\beta\\beta}$ (eV)", parse_math=True)
    ax.legend(loc="upper left")
    return ax
