"""A rectangular matrix is decomposed as a square one, with rows or columns of zeros.

Elimination finds those zeros exactly, so the masses keep their accuracy. They come first, with
unit vectors on the padded side, and the null vectors on the other. native/rectangle.h does the same
within the CPU's kernel, unless a derivative is taken.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg import rules, small


def padded(m: Array) -> Array:
    size = max(m.shape[-2:])
    if m.shape[-1] == m.shape[-2]:
        return m
    return jnp.pad(m, [(0, 0)] * (m.ndim - 2) + [(0, size - n) for n in m.shape[-2:]])


def _anchored(u: Array) -> Array:
    anchor = small.total(jnp.where(rules.anchor_places(u), u, 0))[..., None]
    return u * small.scaled(jnp.conj(anchor), lax.rsqrt(small.square(anchor)))


def _parted(u: Array, extra: int) -> Array:
    """Mix the massless rows so that the first ones hold all of the padded columns.

    This matters only if the matrix has zero masses of its own. The mixing has no derivative.
    """
    size = u.shape[-1]
    index = jnp.arange(size).reshape((1,) * (u.ndim - 2) + (size,))

    def reflect(i: Array, u: Array) -> Array:
        column = lax.dynamic_index_in_dim(lax.stop_gradient(u), size - 1 - i, -1, keepdims=False)
        own = small.total(jnp.where(index == i, column, 0))[..., None]
        x = column + jnp.where(index == i, jnp.where(own == 0, 1, jnp.sign(own)), 0)
        weights = small.scaled(jnp.conj(x), 2 / small.total(small.square(x))[..., None])
        return u - x[..., :, None] * small.total(weights[..., :, None] * u, -2)[..., None, :]

    return lax.fori_loop(0, extra, reflect, u)


@functools.partial(jax.jit, static_argnums=1)
def _cut(found: list[Array], shape: tuple[int, ...]) -> list[Array]:
    """The masses, and u1 and u2 if they were found, from those of the square."""
    (masses, *us), extra, tall = found, abs(shape[0] - shape[1]), shape[0] > shape[1]
    if not us:
        return [masses[..., extra:]]
    short, long = us[::-1] if tall else us

    def own_rows(u: Array) -> Array:
        return u[..., extra:, : min(shape)]

    def mended(u: Array) -> Array:
        rows = own_rows(_parted(u, extra))
        return rows if tall else _anchored(rows)

    fixed = lax.stop_gradient(short[..., extra:, min(shape) :])
    mixed = (small.square(fixed) > jnp.finfo(fixed.dtype).eps ** 2).any((-2, -1))
    # Select outside the conditional: on GPUs, XLA gathers a result whose use implies no sharding.
    rows = lax.cond(mixed.any(), mended, own_rows, short)
    short = jnp.where(mixed[..., None, None], rows, own_rows(short))
    null = long[..., :extra, :] if tall else _anchored(long[..., :extra, :])
    long = jnp.concatenate([long[..., extra:, :], null], -2)
    return [masses[..., extra:], *((long, short) if tall else (short, long))]


def through_square(decompose: Callable[[Array], list[Array]], m: Array) -> list[Array]:
    return _cut(decompose(padded(m)), m.shape[-2:])


def extended(masses: Array, u1: Array, u2: Array) -> tuple[Array, Array, Array]:
    """The way back, to a result for the square."""
    size = max(u1.shape[-1], u2.shape[-1])
    extra, batch = size - masses.shape[-1], [(0, 0)] * (masses.ndim - 1)

    def square(u: Array) -> Array:
        missing = size - u.shape[-1]
        u = jnp.pad(u, [*batch, (0, missing), (0, missing)])
        last = (jnp.arange(size) >= size - missing).reshape((1,) * (u.ndim - 1) + (size,))
        return jnp.roll(jnp.where(small.identity_like(u) & last, 1, u), extra, -2)

    return jnp.pad(masses, [*batch, (extra, 0)]), square(u1), square(u2)
