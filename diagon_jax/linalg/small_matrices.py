"""Array operations that XLA fuses well when the matrices are small."""

import functools
import operator
from types import EllipsisType

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diagon_jax.common.fusion import cotangent_barrier

# Up to this size a sum over a matrix axis is written out. XLA then fuses it with its
# neighbours, which on a CPU is several times faster than a batched dot or a reduction.
UNROLLED = 6


def computed_once(x: Array) -> Array:
    """x itself, computed once.

    XLA may compute one expression in several kernels, and fuse a multiply and an add in only
    some. The copies then differ in the last digit, so a sign, a comparison or a power of two that
    is taken from them may differ too. The CPU compiler does not repeat a division, and the others
    respect the barrier.
    """
    return lax.optimization_barrier(x / jnp.where(jnp.isnan(x), 2, jnp.ones_like(x)))


def total(x: Array, axis: int = -1) -> Array:
    """The sum along an axis."""
    if x.shape[axis] > UNROLLED:
        return jnp.sum(x, axis)
    return functools.reduce(operator.add, _slices(x, axis))


def largest(x: Array, axis: int = -1) -> Array:
    """The maximum along an axis."""
    if x.shape[axis] > UNROLLED:
        return jnp.max(x, axis)
    return functools.reduce(jnp.maximum, _slices(x, axis))


def _slices(x: Array, axis: int) -> list[Array]:
    axis %= x.ndim
    return [lax.index_in_dim(x, i, axis, keepdims=False) for i in range(x.shape[axis])]


def align(*arrays: Array) -> list[Array]:
    """Give the arrays one rank and one dtype, whatever JAX's promotion settings are."""
    rank = max(x.ndim for x in arrays)
    dtype = functools.reduce(_promote, (x.dtype for x in arrays))
    return [x.astype(dtype).reshape((1,) * (rank - x.ndim) + x.shape) for x in arrays]


def one_batch(*matrices: Array) -> list[Array]:
    """Give stacks of matrices one dtype, one batch shape and one sharding of it."""
    matrices = tuple(align(*matrices))
    zero = functools.reduce(operator.or_, (jnp.zeros_like(x[..., :1, :1], bool) for x in matrices))
    return [jnp.where(zero, 0, x) for x in matrices]


def _promote(a: jnp.dtype, b: jnp.dtype) -> jnp.dtype:
    return jnp.dtype(np.promote_types(a, b))


def matmul(a: Array, b: Array) -> Array:
    """`a @ b`, in full precision on any device."""
    a, b = align(a, b)
    if a.shape[-1] > UNROLLED:
        return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)
    return (a[..., :, :, None] * b[..., None, :, :]).sum(-2)


class Entries:
    """Matrices taken apart once, for formulas that read single entries as `m[..., i, j]`.

    In a gradient each such read would otherwise add a whole matrix, and XLA would compute the sum
    of them all anew wherever it is needed.
    """

    def __init__(self, m: Array) -> None:
        rows = jnp.unstack(m, axis=-2)
        self._entries = [[*map(cotangent_barrier, jnp.unstack(row, axis=-1))] for row in rows]

    def __getitem__(self, place: tuple[EllipsisType, int, int]) -> Array:
        _, i, j = place
        return self._entries[i][j]


def dagger(m: Array) -> Array:
    """The conjugate transpose."""
    return jnp.conj(m.mT)


def square(z: Array) -> Array:
    """The squared modulus, smooth at zero."""
    return z.real**2 + z.imag**2 if jnp.iscomplexobj(z) else z**2


def scaled(z: Array, x: Array) -> Array:
    """A real or complex z times a real x."""
    return lax.complex(z.real * x, z.imag * x) if jnp.iscomplexobj(z) else z * x


def identity_like(m: Array) -> Array:
    """A boolean identity that broadcasts against m."""
    n = m.shape[-1]
    return jnp.eye(n, dtype=bool).reshape((1,) * (m.ndim - 2) + (n, n))


def diagonal(m: Array) -> Array:
    if m.shape[-1] > UNROLLED:
        return jnp.sum(jnp.where(identity_like(m), m, 0), axis=-1)
    return jnp.stack([m[..., i, i] for i in range(m.shape[-1])], axis=-1)


def diagonal_matrix(values: Array) -> Array:
    column = values[..., None]
    n = values.shape[-1]
    return jnp.where(jnp.eye(n, dtype=bool).reshape((1,) * (values.ndim - 1) + (n, n)), column, 0)


def binade(x: Array) -> tuple[Array, Array]:
    """The power of two at or below x >= 0, and its reciprocal. Neither has a derivative."""
    info = jnp.finfo(x.dtype)
    integer = jnp.dtype(f"int{info.bits}")
    clipped = jnp.clip(computed_once(lax.stop_gradient(x)), info.tiny, 1 / info.tiny)
    # Keep only the bits of the exponent, and negate the exponent for the reciprocal.
    bias = info.maxexp - 1
    bits = lax.bitcast_convert_type(clipped, integer) & ((2 * bias + 1) << info.nmant)
    inverse = ((2 * bias) << info.nmant) - bits
    return lax.bitcast_convert_type(bits, x.dtype), lax.bitcast_convert_type(inverse, x.dtype)


def as_complex(x: Array) -> Array:
    return x.astype(np.promote_types(x.dtype, np.complex64))
