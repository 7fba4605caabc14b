"""Preconditioning for the Jacobi method: scaling, pivoted LU decomposition and Gram-Schmidt.

The formulas are in pivoted_lu.h, cancellation.h and gram_schmidt.h, in native/algorithms.
`w[k]` and `v[k]` are vectors with `conj(M) v[k] = w[k]`, up to the scale.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diagon_jax.linalg import small_matrices
from diagon_jax.linalg.limits import GROWTH, limits
from diagon_jax.linalg.portable.split_complex import SplitComplex, positions, repeat, select
from diagon_jax.linalg.small_matrices import computed_once


def rescale(m: SplitComplex) -> tuple[SplitComplex, Array, Array]:
    """The scaled matrix, its unit, and whether it is finite. If not, it becomes zero."""
    size = m.largest_part()
    size = small_matrices.largest(
        small_matrices.largest(jnp.where(jnp.isnan(size), jnp.inf, size), 0), 0
    )
    finite = jnp.isfinite(size)
    unit, inverse = small_matrices.binade(size)
    # The selection also keeps XLA from merging the two factors, whose product can overflow.
    a = m.scale(inverse).only(finite)
    return a.scale(limits(size.dtype).top(len(m.re))), unit, finite


class LuFactors(NamedTuple):
    """a = sum_k w[k] adj(v[k]), with the largest pivot last. Its size and noise are squared."""

    w: SplitComplex
    v: SplitComplex
    massive: Array
    pivots: Array
    noise: Array


class _SchurComplement(NamedTuple):
    """What is still to be eliminated."""

    a: SplitComplex
    terms: Array  # the largest excess term that has reached each entry, squared
    rows_used: Array
    columns_used: Array


def _best(scores: Array) -> Array:
    """Marks the last of the highest scores."""
    scores = computed_once(scores)
    index = positions(scores).astype(scores.dtype)
    highest = scores == small_matrices.largest(scores, 0)
    return index == computed_once(small_matrices.largest(jnp.where(highest, index, -1), 0))


def _pivot(rest: _SchurComplement, input_squares: Array) -> tuple[_SchurComplement, LuFactors]:
    """Take one rank-one term w adj(v) out of a, at its largest entry."""
    a = rest.a
    floor = limits(a.re.dtype).floor
    column = _best(jnp.where(rest.columns_used, -1, small_matrices.largest(a.largest_part(), 0)))
    w = a.only(column[None]).total(1).map(computed_once)
    row = _best(jnp.where(rest.rows_used, -1, w.largest_part()))

    pivot = w.only(row).total(0).map(computed_once)
    massive = pivot.largest_part() > floor
    size = jnp.where(massive, pivot.square(), floor**2)
    ratios = a.only(row[:, None]).total(0).times(pivot.conj().only(massive).over(size))
    ratios = select(column, w.like(jnp.ones_like(w.re)), ratios).map(computed_once)
    remains = ~(row[:, None] | column[None])
    a = a.minus(w.pick(jnp.s_[:, None]).times(ratios.pick(None))).only(remains)

    # The excess terms in the pivot's row and column are its noise.
    down = computed_once(jnp.minimum(w.square() / size, 1))[:, None]
    across = ratios.square()[None]
    in_row = computed_once(small_matrices.total(jnp.where(row[:, None], rest.terms, 0), 0))
    in_column = small_matrices.total(jnp.where(column[None], rest.terms, 0), 1)
    of_pivot = small_matrices.total(jnp.where(column, in_row, 0), 0)
    in_column = computed_once(jnp.maximum(in_column, down[:, 0] * of_pivot))
    noise = small_matrices.largest(jnp.maximum(in_row, in_column), 0)

    # This step spreads them over the other entries, and may add excess terms of its own.
    carried = jnp.maximum(down * in_row[None], in_column[:, None] * across)
    subtracted = w.square()[:, None] * across
    excess = jnp.where(subtracted / GROWTH**2 > input_squares, subtracted, 0)
    terms = jnp.where(remains, jnp.maximum(jnp.maximum(rest.terms, carried), excess), 0)

    w = select(massive, w, w.like(jnp.where(row, floor, jnp.zeros_like(w.re))))
    rest = _SchurComplement(a, terms, rest.rows_used | row, rest.columns_used | column)
    return rest, LuFactors(w, ratios.conj(), massive, size, noise)


def eliminate(a: SplitComplex, is_input: Array) -> LuFactors:
    """Gaussian elimination with complete pivoting. Only the input's own rounding is harmless."""
    n = len(a.re)
    input_squares = jnp.where(is_input, a.square(), 0)

    def step(
        i: Array, carry: tuple[_SchurComplement, LuFactors]
    ) -> tuple[_SchurComplement, LuFactors]:
        rest, factors = carry
        rest, term = _pivot(rest, input_squares)

        def insert(new: Array, old: Array) -> Array:
            return jnp.where(positions(old) == n - 1 - i, new, old)

        return rest, jax.tree.map(insert, term, factors)

    zeros = jnp.zeros_like(a.re[0])
    nowhere = zeros > 0
    whole = _SchurComplement(a, jnp.zeros_like(a.re), nowhere, nowhere)
    _, factors = repeat(n, step, (whole, LuFactors(a, a, nowhere, zeros, zeros)))
    return factors


def orthonormalise(w: SplitComplex, v: SplitComplex) -> tuple[SplitComplex, SplitComplex]:
    """Modified Gram-Schmidt on v from the last vector down, keeping sum_k w[k] adj(v[k])."""
    n = len(w.re)

    def step(
        i: Array, carry: tuple[SplitComplex, SplitComplex]
    ) -> tuple[SplitComplex, SplitComplex]:
        w, v = carry
        k = n - 1 - i % n
        index = positions(w.re)
        length = jnp.sqrt(small_matrices.total(v.pick(k).square(), 0))
        unit = v.pick(k).over(length)
        overlaps = (
            v.times(unit.conj()).total(1).pick(jnp.s_[:, None]).only(index < k).map(computed_once)
        )
        column = w.pick(k).scale(length).plus(w.times(overlaps.conj()).total(0))
        rest = v.minus(overlaps.times(unit))
        return select(index == k, column, w), select(index == k, unit, rest)

    # The condition number of v is small as a rule, but can reach 2^n.
    rounds = 1 + (n > 4) + (n > 16)
    return repeat(n * rounds, step, (w, v))
