"""What every plot starts from."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypedDict

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class TextOptions(TypedDict):
    parse_math: bool
    usetex: bool


PLAIN: TextOptions = {"parse_math": False, "usetex": False}


def axes(ax: Axes | None, height: float = 4) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib; run `pip install matplotlib`.") from error
    return pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
