"""Checks on options, counts and names."""

import difflib
import inspect
import math
import numbers
import operator
import traceback
import warnings
from collections.abc import Collection, Hashable, Iterable

import numpy as np

from diagon_jax.common.types import Numbers

# This package, and those through which it calls itself.
_LIBRARIES = ("diagon_jax", "jax", "contextlib", "dataclasses", "functools")


def finite(value: Numbers, what: str) -> float:
    """A finite real number, as a float."""
    array = np.asarray(value)
    if array.shape != () or array.dtype.kind not in "fiu":
        raise TypeError(f"{what} must be one real number, not {value!r}.")
    if not math.isfinite(array):
        raise ValueError(f"{what} must be finite, not {value!r}.")
    return float(array)


def positive(value: Numbers, what: str) -> float:
    if (number := finite(value, what)) <= 0:
        raise ValueError(f"{what} must be positive, not {value!r}.")
    return number


def whole(value: object, what: str, least: int = 1, most: int = 2**63 - 1) -> int:
    """A count; 1e8 is accepted for 10**8."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"`{what}` must be a whole number, not {value!r}.")
    if not least <= float(value) <= most or value != math.floor(value):
        raise ValueError(f"`{what}` must be a whole number from {least} to {most}, not {value!r}.")
    return operator.index(math.floor(value))


class UnknownName(KeyError, ValueError):
    def __str__(self) -> str:
        return str(self.args[0])


def require_known(names: Iterable[object], known: Iterable[str], complaint: str) -> None:
    """Raise for the first unknown name, and suggest the nearest known ones."""
    known = dict.fromkeys(known)
    for name in names:
        if not isinstance(name, Hashable) or name not in known:
            nearest = difflib.get_close_matches(str(name), list(known), n=4, cutoff=0)
            hint = (
                f"The nearest are {', '.join(map(repr, nearest))}." if known else "There are none."
            )
            raise UnknownName(f"{complaint} {name!r}. {hint}")


def check_option(name: str, value: object, allowed: Collection[str]) -> None:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(
            f"{name}={value!r} is unknown; use one of {', '.join(map(repr, allowed))}."
        )


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Give a warning that points to the user's own line: the nearest one outside the libraries."""
    level = 1
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package not in _LIBRARIES:
            break
        level += 1
    warnings.warn(message, category, stacklevel=level)
