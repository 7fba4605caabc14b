"""Ascending values and fixed phases; see native/canonical.h."""

import math

import jax.numpy as jnp
from jax import Array

from diagon_jax.linalg import small
from diagon_jax.linalg.limits import limits
from diagon_jax.linalg.portable.parts import Z, first_true, positions, select


def sort(values: Array, sets: list[Z]) -> tuple[Array, list[Z]]:
    """A stable sort by counting the predecessors of each value."""
    values = small.stored(values)
    own, other = values[:, None], values[None]
    row, column = positions(own, 0), positions(other, 1)
    before = (other < own) | ((other == own) & (column < row))
    rank = small.total(before.astype(jnp.int32), 1)
    source = small.total(jnp.where(rank[None] == row, column, 0), 1)

    def take(x: Array, index: Array) -> Array:
        if len(x) > small.UNROLLED:
            return jnp.take_along_axis(x, index, axis=0, mode="promise_in_bounds")
        result = jnp.broadcast_to(x[0], x.shape)
        for k in range(1, len(x)):
            result = jnp.where(index == k, x[k], result)
        return result

    return take(values, source), [x.map(lambda y: take(y, source[:, None])) for x in sets]


def anchors(squares: Array, axis: int) -> Array:
    """Marks, along an axis, the first squared modulus that ties with the largest."""
    squares = small.stored(squares)
    threshold = small.largest(squares, axis) * (1 - limits(squares.dtype).tie)
    return first_true(squares >= jnp.expand_dims(threshold, axis), axis)


def fix_phases(sets: list[Z], sign_only: bool) -> list[Z]:
    u = sets[0]
    here = anchors(u.square(), 1)
    anchor = u.only(here).total(1).pick(jnp.s_[:, None])
    if sign_only:
        assert anchor.im is not None
        return [select(small.stored(anchor.re + anchor.im / math.pi) < 0, u.scale(-1.0), u)]
    modulus = jnp.sqrt(anchor.square())
    phase = anchor.conj().over(modulus)
    return [select(here, u.like(modulus), u.times(phase)), *(x.times(phase) for x in sets[1:])]
