"""The sweeps of the Jacobi methods for any size, in a program that does not grow with it.

In round s, vector i is paired with vector (s - i) mod n. So n rounds meet every pair
once, in an order that converges like the row-cyclic one.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg import small_matrices
from diagon_jax.linalg.limits import MAX_SWEEPS
from diagon_jax.linalg.portable import jacobi_rotations
from diagon_jax.linalg.portable.split_complex import SplitComplex, positions, repeat, select
from diagon_jax.linalg.small_matrices import computed_once


class _Round:
    """The pairing of one round, for arrays with one entry a vector."""

    def __init__(self, number: Array, like: Array) -> None:
        n = len(like)
        own = jnp.arange(n, dtype=jnp.int32)
        self.partner = (2 * n - 3 - number - own) % n
        self.low = jnp.minimum(own, self.partner)
        self.high = jnp.maximum(own, self.partner)
        shape = (n,) + (1,) * (like.ndim - 1)
        self.is_low = (own < self.partner).reshape(shape)
        self.paired = (own != self.partner).reshape(shape)

    def apply(self, r: jacobi_rotations.Rotation, x: SplitComplex) -> SplitComplex:
        sine = select(self.is_low, r.sine.conj().scale(-1.0), r.sine).pick(jnp.s_[:, None])
        return x.scale(r.cosine[:, None]).plus(sine.times(x.map(lambda y: _rows(y, self.partner))))


def _rows(x: Array, index: Array) -> Array:
    return x.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


class _Sweep(NamedTuple):
    number: Array
    live: Array
    w: SplitComplex
    v: SplitComplex


def one_sided_jacobi(w: SplitComplex, v: SplitComplex) -> tuple[SplitComplex, SplitComplex, Array]:
    """Rotate both sets of vectors until w is orthogonal. Also returns the matrices that failed."""
    n = len(w.re)

    def sweep(before: _Sweep) -> _Sweep:
        def rotate_round(
            number: Array, state: tuple[Array, Array, SplitComplex, SplitComplex]
        ) -> tuple[Array, Array, SplitComplex, SplitComplex]:
            skew, large, w, v = state
            pairs = _Round(number, skew)
            lengths = computed_once(small_matrices.total(w.square(), 1))
            overlap = w.conj().times(w.map(lambda x: _rows(x, pairs.partner))).total(1)
            # Both members of a pair read the same numbers, so their halves fit exactly.
            overlap = overlap.map(lambda x: _rows(computed_once(x), pairs.low)).only(pairs.paired)
            a = _rows(lengths, pairs.low)
            b = _rows(lengths, pairs.high)
            rotation, is_skew, is_large = jacobi_rotations.one_sided(a, b, overlap, before.live, n)
            w = pairs.apply(rotation, w)
            v = pairs.apply(rotation, v)
            return skew | is_skew, large | is_large, w, v

        nowhere = jnp.zeros_like(before.w.re[0], dtype=bool)
        skew, large, w, v = repeat(n, rotate_round, (nowhere, nowhere, before.w, before.v))
        return _Sweep(before.number + 1, skew.any(0) & large.any(0), w, v)

    start = _Sweep(jnp.int32(0), jnp.ones_like(w.re[0, 0], dtype=bool), w, v)
    end = lax.while_loop(lambda now: (now.number < MAX_SWEEPS) & now.live.any(), sweep, start)
    return end.w, end.v, end.live


class _TwoSidedState(NamedTuple):
    values: Array  # the diagonal
    b: SplitComplex  # the rest
    u: SplitComplex


def two_sided_jacobi(
    values: Array, b: SplitComplex, u: SplitComplex, takagi: bool
) -> tuple[Array, SplitComplex, Array]:
    """Two-sided rotations on the matrix with diagonal `values` and off-diagonal part b."""
    n = len(values)
    row = positions(b.re, 0)
    column = positions(b.re, 1)

    def unfinished(state: _TwoSidedState) -> Array:
        needed = jacobi_rotations.is_above_rounding(
            state.b, state.values[:, None], state.values[None]
        )
        return (needed & (row < column)).any((0, 1))

    def rotate_round(number: Array, state: _TwoSidedState) -> _TwoSidedState:
        values, b, u = state
        pairs = _Round(number, values)
        in_block = column == pairs.partner.reshape(row.shape)
        off = b.only(in_block).total(1).map(lambda x: _rows(x, pairs.low)).only(pairs.paired)
        step = jacobi_rotations.two_sided(
            _rows(values, pairs.low), _rows(values, pairs.high), off, takagi
        )

        def transform(x: SplitComplex) -> SplitComplex:
            x = pairs.apply(step.rotation, x)
            if step.phases is None:
                return x
            return x.times(select(pairs.is_low, *step.phases).pick(jnp.s_[:, None]))

        # Rounding makes the triangles differ, so the one that is tested must stay in its place.
        rotated = transform(transform(b).mirrored(takagi)).mirrored(takagi)
        done = (row == column) | (in_block & step.active[:, None])
        return _TwoSidedState(
            jnp.where(pairs.is_low, *step.values), rotated.only(~done), transform(u)
        )

    def goes_on(carry: tuple[int, _TwoSidedState]) -> Array:
        number, state = carry
        return (number < MAX_SWEEPS) & unfinished(state).any()

    def sweep(carry: tuple[int, _TwoSidedState]) -> tuple[int, _TwoSidedState]:
        number, state = carry
        return number + 1, repeat(n, rotate_round, state)

    off_diagonal = select(row < column, b, b.mirrored(takagi)).only(row != column)
    _, end = lax.while_loop(goes_on, sweep, (0, _TwoSidedState(values, off_diagonal, u)))
    return end.values, end.u, unfinished(end)
