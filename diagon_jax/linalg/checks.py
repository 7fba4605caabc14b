"""Turns what users pass into JAX arrays, or says what is wrong with it."""

import numbers

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.checks import warn
from diagon_jax.common.limits import MAX_SIZE
from diagon_jax.common.types import AnyArray, Numbers

_SUPPORTED = tuple(map(np.dtype, ("float32", "float64", "complex64", "complex128")))


def as_array(x: Numbers, name: str) -> Array:
    """A real or complex array in single or double precision."""
    if not isinstance(x, jax.Array):
        x = _from_host(x, name)
    if jnp.issubdtype(x.dtype, jnp.integer) or x.dtype == bool:
        return jnp.asarray(x, dtype=float)
    if x.dtype not in _SUPPORTED:
        raise TypeError(
            f"`{name}` has dtype {x.dtype}; "
            "convert it to float32, float64, complex64 or complex128."
        )
    return jnp.asarray(x, dtype=jax.dtypes.canonicalize_dtype(x.dtype))


def _from_host(x: Numbers, name: str) -> AnyArray:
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
    cut = array.dtype in _SUPPORTED and jax.dtypes.canonicalize_dtype(array.dtype) != array.dtype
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


def as_rectangles(m: Numbers, name: str = "m") -> Array:
    """An array of shape (..., rows, columns)."""
    m = as_array(m, name)
    if m.ndim < 2:
        raise ValueError(
            f"`{name}` must be a matrix, of shape (..., rows, columns), but has shape {m.shape}."
        )
    if not all(1 <= n <= MAX_SIZE for n in m.shape[-2:]):
        raise ValueError(
            f"`{name}` is {m.shape[-2]}x{m.shape[-1]}, but sizes from 1 to {MAX_SIZE} are "
            "supported. For larger matrices use jax.numpy.linalg."
        )
    return m


def as_matrices(m: Numbers, name: str = "m", size: int | None = None, advice: str = "") -> Array:
    """An array of shape (..., n, n), with n equal to `size` if that is given."""
    m = as_array(m, name)
    if m.ndim < 2 or m.shape[-1] != m.shape[-2]:
        raise ValueError(
            f"`{name}` must be square, of shape (..., n, n), but has shape {m.shape}.{advice}"
        )
    if size is not None and (n := m.shape[-1]) != size:
        raise ValueError(f"`{name}` must be {size}x{size}, but is {n}x{n}.")
    return as_rectangles(m, name)
