"""From the input to graded, nearly orthogonal columns; see native/precondition.h and doubt.h.

`w[k]` and `v[k]` are vectors with `conj(M) v[k] = w[k]`, up to the scale.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diagon_jax.linalg import small
from diagon_jax.linalg.limits import GROWTH, limits
from diagon_jax.linalg.portable.parts import Z, positions, repeat, select
from diagon_jax.linalg.small import stored


def rescale(m: Z) -> tuple[Z, Array, Array]:
    """The scaled matrix, its unit, and whether it is finite. If not, it becomes zero."""
    size = m.largest_part()
    size = small.largest(small.largest(jnp.where(jnp.isnan(size), jnp.inf, size), 0), 0)
    finite = jnp.isfinite(size)
    unit, inverse = small.binade(size)
    # The selection also keeps XLA from merging the two factors, whose product can overflow.
    a = m.scale(inverse).only(finite)
    return a.scale(limits(size.dtype).top(len(m.re))), unit, finite


class Factors(NamedTuple):
    """a = sum_k w[k] adj(v[k]), with the largest pivot last. Its size and noise are squared."""

    w: Z
    v: Z
    massive: Array
    pivots: Array
    noise: Array


class _Left(NamedTuple):
    """What is still to be eliminated."""

    a: Z
    terms: Array  # the largest harmful term that has reached each entry, squared
    rows_used: Array
    columns_used: Array


def _best(scores: Array) -> Array:
    """Marks the last of the highest scores."""
    scores = stored(scores)
    index = positions(scores).astype(scores.dtype)
    highest = scores == small.largest(scores, 0)
    return index == stored(small.largest(jnp.where(highest, index, -1), 0))


def _pivot(left: _Left, harmless: Array) -> tuple[_Left, Factors]:
    """Take one rank-one term w adj(v) out of a, at its largest entry."""
    a, terms = left.a, left.terms
    floor = limits(a.re.dtype).floor
    column = _best(jnp.where(left.columns_used, -1, small.largest(a.largest_part(), 0)))
    w = a.only(column[None]).total(1).map(stored)
    row = _best(jnp.where(left.rows_used, -1, w.largest_part()))

    pivot = w.only(row).total(0).map(stored)
    massive = pivot.largest_part() > floor
    size = jnp.where(massive, pivot.square(), floor**2)
    ratios = a.only(row[:, None]).total(0).times(pivot.conj().only(massive).over(size))
    ratios = select(column, w.like(jnp.ones_like(w.re)), ratios).map(stored)
    rest = ~(row[:, None] | column[None])
    a = a.minus(w.pick(jnp.s_[:, None]).times(ratios.pick(None))).only(rest)

    down, across = stored(jnp.minimum(w.square() / size, 1))[:, None], ratios.square()[None]
    in_row = stored(small.total(jnp.where(row[:, None], terms, 0), 0))
    in_column = small.total(jnp.where(column[None], terms, 0), 1)
    own = small.total(jnp.where(column, in_row, 0), 0)
    in_column = stored(jnp.maximum(in_column, down[:, 0] * own))
    new = w.square()[:, None] * across
    carried = jnp.maximum(down * in_row[None], in_column[:, None] * across)
    terms = jnp.maximum(jnp.maximum(terms, carried), jnp.where(new / GROWTH**2 > harmless, new, 0))
    noise = small.largest(jnp.maximum(in_row, in_column), 0)

    w = select(massive, w, w.like(jnp.where(row, floor, jnp.zeros_like(w.re))))
    left = _Left(a, jnp.where(rest, terms, 0), left.rows_used | row, left.columns_used | column)
    return left, Factors(w, ratios.conj(), massive, size, noise)


def eliminate(a: Z, is_input: Array) -> Factors:
    """Gaussian elimination with complete pivoting. Only the input's own rounding is harmless."""
    n, zeros = len(a.re), jnp.zeros_like(a.re[0])
    harmless = jnp.where(is_input, a.square(), 0)

    def step(i: Array, carry: tuple[_Left, Factors]) -> tuple[_Left, Factors]:
        left, new = _pivot(carry[0], harmless)
        return left, jax.tree.map(
            lambda x, old: jnp.where(positions(old) == n - 1 - i, x, old), new, carry[1]
        )

    left = _Left(a, jnp.zeros_like(a.re), zeros > 0, zeros > 0)
    return repeat(n, step, (left, Factors(a, a, zeros > 0, zeros, zeros)))[1]


def orthonormalise(w: Z, v: Z) -> tuple[Z, Z]:
    """Modified Gram-Schmidt on v from the last vector down, keeping sum_k w[k] adj(v[k])."""
    n = len(w.re)

    def step(i: Array, carry: tuple[Z, Z]) -> tuple[Z, Z]:
        w, v = carry
        k, index = n - 1 - i % n, positions(w.re)
        length = jnp.sqrt(small.total(v.pick(k).square(), 0))
        unit = v.pick(k).over(length)
        overlaps = v.times(unit.conj()).total(1).pick(jnp.s_[:, None]).only(index < k).map(stored)
        column = w.pick(k).scale(length).plus(w.times(overlaps.conj()).total(0))
        rest = v.minus(overlaps.times(unit))
        return select(index == k, column, w), select(index == k, unit, rest)

    # The condition number of v is small as a rule, but can reach 2^n.
    return repeat(n * (1 if n <= 4 else 2 if n <= 16 else 3), step, (w, v))
