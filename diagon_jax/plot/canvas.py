"""What every plot starts from."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias, TypedDict

from diagon_jax.common.checks import require_known
from diagon_jax.common.names import largest_angle, symbol
from diagon_jax.common.types import Numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

Degrees: TypeAlias = bool | Collection[str]


class Columns(Protocol):
    """A scan, a DataFrame, or a dict of arrays."""

    def __getitem__(self, name: str, /) -> Numbers: ...


class TextOptions(TypedDict):
    parse_math: bool
    usetex: bool


PLAIN: TextOptions = {"parse_math": False, "usetex": False}


class Shown(NamedTuple):
    """A quantity as a plot shows it."""

    name: str
    factor: float = 1.0

    def write(self, text: Text) -> None:
        known = symbol(self.name)
        label = f"${known}$" if known else self.name
        text.set_text(label if self.factor == 1 else f"{label} (\u00b0)")
        text.set(**({"parse_math": True} if known else PLAIN))


def shown(names: Sequence[str], degrees: Degrees, angles: Sequence[bool] = ()) -> list[Shown]:
    """`angles` says which are known to be angles, if their names do not."""
    if isinstance(degrees, bool):
        flags = angles or [largest_angle(name) is not None for name in names]
        degrees = [name for name, flag in zip(names, flags, strict=True) if flag and degrees]
    degrees = [degrees] if isinstance(degrees, str) else degrees
    require_known(degrees, names, "`degrees` names the unplotted")
    return [Shown(name, math.degrees(1) if name in degrees else 1.0) for name in names]


def label(ax: Axes, quantities: Sequence[Shown]) -> None:
    for quantity, axis in zip(quantities, (ax.xaxis, ax.yaxis), strict=False):
        quantity.write(axis.label)


def axes(ax: Axes | None, height: float = 4) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib; run `pip install matplotlib`.") from error
    return pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
