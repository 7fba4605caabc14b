"""Turns lists and NumPy's arrays into what JAX takes."""

import numbers

import jax
import jax.numpy as jnp
import numpy as np

from diagon_jax.common.checks import warn
from diagon_jax.common.types import AnyArray, Numbers

SUPPORTED = tuple(map(np.dtype, ("float32", "float64", "complex64", "complex128")))


def from_host(x: Numbers, name: str) -> AnyArray:
    """Return an array, with a warning if JAX will cut its precision."""
    leaves = jax.tree.leaves(x)
    if any(isinstance(leaf, jax.Array) for leaf in leaves):
        return jnp.asarray(x)
    try:
        array = np.asarray(x)
    except ValueError as error:
        raise ValueError(f"`{name}` is ragged; give every row the same length.") from error
    if array.dtype.kind == "O" and array.ndim:
        array = _from_objects(array)
    array = array.astype(array.dtype.newbyteorder("="), copy=False)
    cut = array.dtype in SUPPORTED and jax.dtypes.canonicalize_dtype(array.dtype) != array.dtype
    if cut and any(isinstance(leaf, np.ndarray) for leaf in leaves):
        warn(
            f"`{name}` is {array.dtype}, but JAX will cut it to single precision. To keep double "
            'precision, call jax.config.update("jax_enable_x64", True) or set JAX_ENABLE_X64=1.'
        )
    return array


def _from_objects(array: np.ndarray) -> np.ndarray:
    """Integers too large for int64, and fractions, arrive as objects."""
    if not all(isinstance(entry, numbers.Complex) for entry in array.flat):
        return array
    real = all(isinstance(entry, numbers.Real) for entry in array.flat)
    return array.astype(float if real else complex)
