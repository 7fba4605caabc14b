"""Turns what users pass into JAX arrays, or says what is wrong with it."""

import jax
import jax.numpy as jnp
from jax import Array

from diagon_jax.common.arrays import SUPPORTED, from_host
from diagon_jax.common.limits import MAX_SIZE
from diagon_jax.common.types import Numbers


def as_array(x: Numbers, name: str) -> Array:
    """A real or complex array in single or double precision."""
    if not isinstance(x, jax.Array):
        x = from_host(x, name)
    if jnp.issubdtype(x.dtype, jnp.integer) or x.dtype == bool:
        return jnp.asarray(x, dtype=float)
    if x.dtype not in SUPPORTED:
        raise TypeError(
            f"`{name}` has dtype {x.dtype}; "
            "convert it to float32, float64, complex64 or complex128."
        )
    return jnp.asarray(x, dtype=jax.dtypes.canonicalize_dtype(x.dtype))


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
