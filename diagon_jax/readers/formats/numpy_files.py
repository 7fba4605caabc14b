""".npy arrays, alone or in an .npz archive, checked before any memory is set aside."""

import math
import tokenize
from typing import IO

import numpy as np

MAX_BYTES = 2**31


def read_npy(file: IO[bytes], available: int) -> np.ndarray:
    """`available` is the length of the file."""
    try:
        old = np.lib.format.read_magic(file) == (1, 0)
        shape, _, dtype = (
            np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        )(file)
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError):
        raise ValueError("its .npy header is damaged; save it again") from None
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded; save a numeric array")
    if dtype.kind not in "biufc":
        raise ValueError(f"it holds {dtype} values; save a numeric array")
    if math.prod(shape) * max(8, dtype.itemsize) > MAX_BYTES:
        raise ValueError(
            f"an array of shape {shape} is more than 2 GiB; split it, or use numpy.load"
        )
    if math.prod(shape) * dtype.itemsize > available:
        raise ValueError("it is cut short; save it again")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)
