"""The corner plot: each pair of some quantities of a posterior, and each alone."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from diagon_jax.bayesian.result import Posterior
from diagon_jax.common.checks import require_known
from diagon_jax.plot.canvas import COLUMN_WIDTH, Columns, Degrees, Labels, new_figure, plotted
from diagon_jax.plot.contours import contour
from diagon_jax.plot.credible import has_log_scale

PANEL = 1.3  # inches
MAX_QUANTITIES = 12
BINS = 40


def corner(
    samples: Posterior | Columns,
    names: Sequence[str],
    *,
    confidence: Sequence[float] | float = (0.68, 0.95),
    degrees: Degrees = False,
    labels: Labels = None,
    color: str = "C0",
) -> np.ndarray:
    """A histogram of each quantity, and the credible regions of each pair, on a new figure.

    Args:
        samples: a posterior, a dict of arrays or a DataFrame.
        names: from 2 to 12 of its quantities. One that spans decades gets a logarithmic axis.
        confidence: the levels of the regions.
        degrees: whether to show angles in degrees; or the names to show so.
        labels: for a name, its TeX; or a pair of that and a factor for the values.
        color: of the regions.

    Returns:
        A square array of matplotlib axes, of which those above the diagonal are hidden.

    Raises:
        ValueError: if there are too few or too many names, or a quantity does not vary.
        KeyError: if a name is unknown.

    Example:
        >>> import diagon_jax as dj, numpy as np
        >>> a, b = np.random.default_rng(0).normal(size=(2, 5000))
        >>> dj.plot.corner({"a": a, "b": a + b}, ["a", "b"])[0, 0].figure.savefig("corner.pdf")
    """
    columns = samples.samples if isinstance(samples, Posterior) else samples
    count = len(names)
    if isinstance(names, str) or not 2 <= count <= MAX_QUANTITIES:
        raise ValueError(f"Give a list of 2 to {MAX_QUANTITIES} names, not {names!r}.")
    if isinstance(columns, Mapping):
        require_known(names, columns, "There are no samples of")
    degrees = [degrees] if isinstance(degrees, str) else degrees
    quantities = plotted(names, degrees, labels)
    side = max(COLUMN_WIDTH, PANEL * count)
    panels = new_figure(side, side).subplots(count, count, sharex="col")

    for column, row in itertools.combinations(range(count), 2):
        pair = names[column], names[row]
        in_degrees = degrees if isinstance(degrees, bool) else set(pair) & set(degrees)
        ax = panels[row, column]
        contour(
            columns,
            *pair,
            confidence=confidence,
            degrees=in_degrees,
            labels=labels,
            color=color,
            ax=ax,
        )
        ax.get_legend().remove()
        panels[column, row].set_visible(False)
    for i, quantity in enumerate(quantities):
        values = quantity.factor * np.ravel(np.asarray(columns[quantity.name], float))
        values = values[np.isfinite(values)]
        is_log = has_log_scale(values)
        edges = (np.geomspace if is_log else np.linspace)(values.min(), values.max(), BINS + 1)
        panels[i, i].hist(values, edges, histtype="step", color=color, linewidth=0.8)
        panels[i, i].set(xscale="log" if is_log else "linear", yticks=[])
        quantity.write(panels[i, i].xaxis.label)
    for ax in panels.flat:
        ax.tick_params(which="both", direction="in", labelsize="x-small")
        ax.tick_params(axis="x", labelrotation=45)
        for axis in (ax.xaxis, ax.yaxis):
            if axis.get_scale() == "linear" and len(axis.get_ticklocs()):
                axis.get_major_locator().set_params(nbins=4)
        ax.label_outer()
    return panels
