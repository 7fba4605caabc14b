"""A rectangular matrix is decomposed as a square one, with rows or columns of zeros.

Elimination finds those zeros exactly, so the masses keep their accuracy. They come first, with
unit vectors on the padded side, and the null vectors on the other. native/cpu/rectangle.h does the
same within the CPU's kernel.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg import small_matrices
from diagon_jax.linalg.derivatives import first_order

LARGEST_UNROLLED = 9


def is_long(m: Array) -> bool:
    """Whether the CPU's kernel takes it without padding. native/cpu/cpu.h has the same rule."""
    short, long = sorted(m.shape[-2:])
    return long > LARGEST_UNROLLED and short <= long // 2


def padded(m: Array) -> Array:
    size = max(m.shape[-2:])
    if m.shape[-1] == m.shape[-2]:
        return m
    return jnp.pad(m, [(0, 0)] * (m.ndim - 2) + [(0, size - n) for n in m.shape[-2:]])


def _anchored(u: Array) -> Array:
    anchor = small_matrices.total(jnp.where(first_order.anchor_places(u), u, 0))[..., None]
    return u * small_matrices.scaled(jnp.conj(anchor), lax.rsqrt(small_matrices.square(anchor)))


def _parted(u: Array, extra: int) -> Array:
    """Mix the massless rows so that the first ones hold all of the padded columns.

    This matters only if the matrix has zero masses of its own.
    """
    size = u.shape[-1]
    index = jnp.arange(size).reshape((1,) * (u.ndim - 2) + (size,))

    def reflect(i: Array, u: Array) -> Array:
        column = lax.dynamic_index_in_dim(u, size - 1 - i, -1, keepdims=False)
        own = small_matrices.total(jnp.where(index == i, column, 0))[..., None]
        x = column + jnp.where(index == i, jnp.where(own == 0, 1, jnp.sign(own)), 0)
        weights = small_matrices.scaled(
            jnp.conj(x), 2 / small_matrices.total(small_matrices.square(x))[..., None]
        )
        return (
            u - x[..., :, None] * small_matrices.total(weights[..., :, None] * u, -2)[..., None, :]
        )

    return lax.fori_loop(0, extra, reflect, u)


def _unmixed(short: Array, extra: int, tall: bool) -> Array:
    """The vectors of the padded side, with the first `extra` rows on the padding alone."""
    size = short.shape[-1] - extra

    on_padding = short[..., extra:, size:]
    mixed = (small_matrices.square(on_padding) > jnp.finfo(short.dtype).eps ** 2).any((-2, -1))

    def mend(_: Array, u: Array) -> Array:
        parted = _parted(u, extra)
        return jnp.where(mixed[..., None, None], parted if tall else _anchored(parted), u)

    # This loop runs once or not at all. Unlike a conditional, it then copies nothing.
    return lax.fori_loop(0, mixed.any().astype(jnp.int32), mend, short)


@functools.partial(jax.jit, static_argnums=1)
def cut(factors: list[Array], shape: tuple[int, ...]) -> list[Array]:
    """The masses of a rectangle, and its u1 and u2 if they are given, from those of the square."""
    rows, columns = shape
    extra = abs(rows - columns)
    masses = factors[0][..., extra:]
    if len(factors) == 1:
        return [masses]
    _, u1, u2 = factors
    if rows > columns:
        null_last = jnp.concatenate([u1[..., extra:, :], u1[..., :extra, :]], -2)
        return [masses, null_last, u2[..., extra:, :columns]]
    null_last = jnp.concatenate([u2[..., extra:, :], _anchored(u2[..., :extra, :])], -2)
    return [masses, u1[..., extra:, :rows], null_last]


def square_factors(decompose: Callable[[Array], list[Array]], m: Array) -> list[Array]:
    """The factors of the padded matrix, in which the first states are the padding's own."""
    rows, columns = m.shape[-2:]
    factors = decompose(padded(m))
    if rows != columns and len(factors) > 1:
        tall = rows > columns
        short_side = 2 if tall else 1
        factors[short_side] = _unmixed(factors[short_side], abs(rows - columns), tall)
    return factors


def through_square(decompose: Callable[[Array], list[Array]], m: Array) -> list[Array]:
    """Decompose a rectangle with a function that takes only squares."""
    return cut(square_factors(decompose, m), m.shape[-2:])


def extended(masses: Array, u1: Array, u2: Array) -> tuple[Array, Array, Array]:
    """The way back from `cut`, to a result for the square."""
    size = max(u1.shape[-1], u2.shape[-1])
    extra = size - masses.shape[-1]
    no_batch_padding = [(0, 0)] * (masses.ndim - 1)

    def square(u: Array) -> Array:
        missing = size - u.shape[-1]
        u = jnp.pad(u, [*no_batch_padding, (0, missing), (0, missing)])
        is_added = (jnp.arange(size) >= size - missing).reshape((1,) * (u.ndim - 1) + (size,))
        return jnp.roll(jnp.where(small_matrices.identity_like(u) & is_added, 1, u), extra, -2)

    return jnp.pad(masses, [*no_batch_padding, (extra, 0)]), square(u1), square(u2)
