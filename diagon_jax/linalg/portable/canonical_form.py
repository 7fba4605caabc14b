"""Ascending values and fixed phases; see native/algorithms/canonical_form.h."""

import math

import jax.numpy as jnp
from jax import Array

from diagon_jax.linalg import small_matrices
from diagon_jax.linalg.limits import limits
from diagon_jax.linalg.portable.split_complex import SplitComplex, first_true, positions, select


def sort(values: Array, sets: list[SplitComplex]) -> tuple[Array, list[SplitComplex]]:
    """A stable sort by counting the predecessors of each value."""
    values = small_matrices.computed_once(values)
    own = values[:, None]
    other = values[None]
    row = positions(own, 0)
    column = positions(other, 1)
    before = (other < own) | ((other == own) & (column < row))
    rank = small_matrices.total(before.astype(jnp.int32), 1)
    source = small_matrices.total(jnp.where(rank[None] == row, column, 0), 1)

    def take(x: Array, index: Array) -> Array:
        if len(x) > small_matrices.UNROLLED:
            return jnp.take_along_axis(x, index, axis=0, mode="promise_in_bounds")
        result = jnp.broadcast_to(x[0], x.shape)
        for k in range(1, len(x)):
            result = jnp.where(index == k, x[k], result)
        return result

    return take(values, source), [x.map(lambda y: take(y, source[:, None])) for x in sets]


def anchors(squares: Array, axis: int) -> Array:
    """Marks, along an axis, the first squared modulus that ties with the largest."""
    squares = small_matrices.computed_once(squares)
    threshold = small_matrices.largest(squares, axis) * (1 - limits(squares.dtype).tie)
    return first_true(squares >= jnp.expand_dims(threshold, axis), axis)


def fix_phases(sets: list[SplitComplex], sign_only: bool) -> list[SplitComplex]:
    """Make the anchor of each row of the first set real and positive, and turn the others alike.

    Where only the sign of a row is free, Re + Im / pi of its anchor becomes positive.
    """
    u = sets[0]
    is_anchor = anchors(u.square(), 1)
    anchor = u.only(is_anchor).total(1).pick(jnp.s_[:, None])
    if sign_only:
        assert anchor.im is not None
        is_negative = small_matrices.computed_once(anchor.re + anchor.im / math.pi) < 0
        return [select(is_negative, u.scale(-1.0), u)]
    modulus = jnp.sqrt(anchor.square())
    phase = anchor.conj().over(modulus)
    first = select(is_anchor, u.like(modulus), u.times(phase))
    return [first, *(other.times(phase) for other in sets[1:])]
