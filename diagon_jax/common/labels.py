"""Labels that users give for the rows of a table and the axes of a plot."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from diagon_jax.common.checks import positive

Label: TypeAlias = str | tuple[str, float]  # TeX; or TeX and a factor for the values


class GivenLabel(NamedTuple):
    tex: str
    factor: float | None


def checked_labels(labels: Mapping[str, Label] | None) -> dict[str, GivenLabel]:
    checked = {}
    for name, label in (labels or {}).items():
        if isinstance(label, str):
            checked[name] = GivenLabel(label, None)
        elif isinstance(label, tuple) and len(label) == 2 and isinstance(label[0], str):
            checked[name] = GivenLabel(label[0], positive(label[1], f"The factor of {name!r}"))
        else:
            raise TypeError(f'The label of {name!r} must be TeX, or a pair such as ("$m$", 1e3).')
    return checked
