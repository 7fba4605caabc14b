"""The effective mass of neutrinoless double beta decay, against the lightest neutrino mass."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Literal

import numpy as np

from diagon_jax.bayesian.result import Posterior
from diagon_jax.data import nufit
from diagon_jax.data.absolute_masses import COSMOLOGY, KAMLAND_ZEN, KATRIN
from diagon_jax.fitting.result import FitResult
from diagon_jax.plot.canvas import Columns, axes, label_axes, legend_above, mark_best, plotted
from diagon_jax.plot.contours import contour
from diagon_jax.plot.scans import density

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In eV. A vanishing mass is drawn at the first, and the axes reach at least down to the second.
MIN_MASS = 1e-6
LOW_MASS = 1e-4
BAND_OPACITY = 0.25
EXCLUDED_OPACITY = 0.18
_COLOURS: dict[Literal["normal", "inverted"], str] = {"normal": "C3", "inverted": "C2"}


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


def _lightest_at(total: float) -> float:
    """The lightest mass at which the masses add up to this, in the normal ordering."""
    data = nufit("normal")
    splittings = [0, *(data[name].summary().value for name in ("dm2_21", "dm2_3l"))]
    lightest = np.linspace(0, total / 3, 200)
    return float(np.interp(total, np.sqrt(lightest[:, None] ** 2 + splittings).sum(1), lightest))


def _draw_limits(ax: Axes) -> None:
    """Shade what is excluded. The lighter band depends on the nuclear matrix element."""
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    for limit in KAMLAND_ZEN.values():
        ax.axhspan(limit, top, color="0.5", alpha=EXCLUDED_OPACITY, linewidth=0, zorder=0.2)
    ax.text(1.3 * left, 1.15 * KAMLAND_ZEN["smallest"], "KamLAND-Zen", fontsize="x-small")
    for name, limit in {"Planck": _lightest_at(COSMOLOGY["Planck"][0]), "KATRIN": KATRIN}.items():
        ax.axvspan(limit, right, color="0.5", alpha=EXCLUDED_OPACITY, linewidth=0, zorder=0.2)
        ax.text(1.15 * limit, 1.5 * bottom, name, rotation=90, fontsize="x-small")


def m_betabeta(
    scan: Columns | FitResult | Posterior,
    *,
    bins: int = 80,
    limits: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """`m_betabeta` against `m_lightest`, in eV, over the regions that NuFIT allows at 3 sigma.

    A fit is drawn as its best point, with bars that span its 3 sigma ranges, and a posterior as
    its credible regions of 68% and 95%. For a fit's regions, pass these axes on to `contour`.

    Args:
        scan: a scan, a DataFrame or a dict of arrays with those two columns; a fit; or a posterior.
        bins: how many along each axis, for a scan.
        limits: whether to shade what KamLAND-Zen, Planck and KATRIN exclude, as in
            `data.mass_limits`. Planck's edge is that of the normal ordering.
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
    elif isinstance(scan, Posterior) and scan.samples["m_lightest"].min() > MIN_MASS:
        ax = contour(scan, *names, confidence=(0.68, 0.95), log=True, ax=ax)
    else:
        scan = scan.samples if isinstance(scan, Posterior) else scan
        ax = density(scan, *names, bins=bins, log=(True, True), ax=ax)
    left, right = ax.get_xlim()
    bottom, top = ax.get_ylim()
    lightest = np.geomspace(np.clip(left, MIN_MASS / 2, LOW_MASS), max(right, 1), 400)
    for ordering, colour in _COLOURS.items():
        low, high = _allowed_band(lightest, ordering)
        ax.fill_between(
            lightest,
            np.maximum(low, 1e-12),
            high,
            facecolor=(colour, BAND_OPACITY),
            edgecolor=colour,
            linewidth=0.6,
            zorder=0.5,
            label=ordering,
        )
    ax.set(xlim=lightest[[0, -1]], ylim=(np.clip(bottom, MIN_MASS / 2, LOW_MASS), max(top, 1)))
    if limits:
        _draw_limits(ax)
    label_axes(ax, quantities)
    legend_above(ax, *ax.get_legend_handles_labels())
    return ax
