"""Names for the types that all folders share."""

import os
from collections.abc import Mapping, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from jax import Array
from jax.typing import ArrayLike

Numbers: TypeAlias = ArrayLike | Sequence["Numbers"]  # a number, an array, or nested lists
AnyArray: TypeAlias = Array | np.ndarray  # on a device, or on the host
A = TypeVar("A", np.ndarray, Array)  # the one or the other, throughout a tuple or a function
Json: TypeAlias = Mapping[str, "Json"] | Sequence["Json"] | str | float | bool | None
PathLike: TypeAlias = str | os.PathLike[str]
