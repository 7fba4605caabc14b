"""What every plot starts from: a figure as wide as a journal's column, and its labels."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias, TypedDict

import numpy as np

from diagon_jax.common.checks import require_known
from diagon_jax.common.labels import Label, checked_labels
from diagon_jax.common.observables import largest_angle, symbol, symbol_of_modulus, unit_of
from diagon_jax.common.types import Numbers
from diagon_jax.fitting.profile.axes import spans_decades
from diagon_jax.fitting.result import FitResult

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.text import Text

Degrees: TypeAlias = bool | Collection[str]
Labels: TypeAlias = Mapping[str, Label] | None

# In inches. Printed at this width, matplotlib's type is as large as that of the text.
COLUMN_WIDTH = 3.4
HEIGHT = 2.9
DOTS_PER_INCH = 200  # for a screen, and for the cells of a density


class Columns(Protocol):
    """A scan, a DataFrame, or a dict of arrays."""

    def __getitem__(self, name: str, /) -> Numbers: ...


class TextOptions(TypedDict):
    parse_math: bool
    usetex: bool


PLAIN: TextOptions = {"parse_math": False, "usetex": False}


class PlottedQuantity(NamedTuple):
    """A quantity on an axis, with its label. Its values are drawn times `factor`."""

    name: str
    label: str
    is_tex: bool
    factor: float

    def write(self, text: Text) -> None:
        text.set_text(self.label)
        text.set(**({"parse_math": True} if self.is_tex else PLAIN))


def _own_label(name: str, with_units: bool) -> tuple[str, bool]:
    """The label, and whether it is TeX."""
    known = symbol(name) or symbol_of_modulus(name)
    if known is None:
        return name, False
    unit = with_units and unit_of(name)
    return (f"${known}$ [${unit}$]" if unit else f"${known}$"), True


def plotted(
    names: Sequence[str],
    degrees: Degrees,
    labels: Labels,
    angles: Sequence[bool] = (),
    with_units: bool = True,
) -> list[PlottedQuantity]:
    """`angles` says which are known to be angles, if their names do not.

    Labels of other names are passed over, so that one dict serves all figures of a paper.
    """
    if isinstance(degrees, bool):
        flags = angles or [largest_angle(name) is not None for name in names]
        degrees = [name for name, flag in zip(names, flags, strict=True) if flag and degrees]
    degrees = [degrees] if isinstance(degrees, str) else degrees
    require_known(degrees, names, "`degrees` names the unplotted")
    given = checked_labels(labels)

    quantities = []
    for name in names:
        label, is_tex = (given[name].tex, True) if name in given else _own_label(name, with_units)
        factor = given[name].factor if name in given else None
        if factor is None and name in degrees:
            label += " [\N{DEGREE SIGN}]"
            factor = math.degrees(1)
        quantities.append(PlottedQuantity(name, label, is_tex, factor or 1.0))
    return quantities


def label_axes(ax: Axes, quantities: Sequence[PlottedQuantity]) -> None:
    for quantity, axis in zip(quantities, (ax.xaxis, ax.yaxis), strict=False):
        quantity.write(axis.label)


def is_logarithmic(nodes: np.ndarray) -> bool:
    """Whether the nodes of a profile are positive, span decades, and crowd at the small end."""
    return spans_decades(nodes) and bool(0 < np.median(nodes) < nodes.max() / 8)


def new_figure(width: float, height: float) -> Figure:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib; run `pip install matplotlib`.") from error
    return pyplot.figure(figsize=(width, height), dpi=DOTS_PER_INCH, layout="constrained")


def axes(ax: Axes | None, height: float = HEIGHT) -> Axes:
    """The user's axes as they are, or new ones."""
    if ax is not None:
        return ax
    ax = new_figure(COLUMN_WIDTH, height).subplots()
    ax.tick_params(which="both", direction="in", top=True, right=True, labelsize="small")
    ax.ticklabel_format(useMathText=True, scilimits=(-3, 4))
    return ax


def legend_above(ax: Axes, handles: Sequence[Artist], names: Sequence[str]) -> None:
    """Above the axes, the legend hides no region."""
    ax.legend(
        handles,
        names,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=min(len(handles), 4),
        fontsize="small",
        frameon=False,
        handlelength=0.9,
        handletextpad=0.4,
        columnspacing=0.9,
        borderaxespad=0,
    )


def mark_best(
    ax: Axes, fit: FitResult, quantities: Sequence[PlottedQuantity], least: float = -np.inf
) -> tuple[float, float]:
    """Draw a star at the best fit, and return its place."""
    values = {k: x for k, x in fit.observables.items() if isinstance(x, float)} | fit.coordinates
    require_known([quantity.name for quantity in quantities], values, "The fit has no")
    x, y = (max(quantity.factor * values[quantity.name], least) for quantity in quantities)
    ax.plot(x, y, "*", color="black", markersize=7, label="best fit", zorder=5)
    return x, y
