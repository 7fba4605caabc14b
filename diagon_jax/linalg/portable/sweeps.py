"""Sweeps for any size, in a program that does not grow with it.

In round s, vector i is paired with vector (s - i) mod n. So n rounds meet every pair
once, in an order that converges like the row-cyclic one.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg import small
from diagon_jax.linalg.limits import MAX_SWEEPS
from diagon_jax.linalg.portable import rotations
from diagon_jax.linalg.portable.parts import Z, positions, repeat, select
from diagon_jax.linalg.small import stored


class _Round:
    """The pairing of one round, for arrays with one entry a vector."""

    def __init__(self, number: Array, like: Array) -> None:
        n = len(like)
        own = jnp.arange(n, dtype=jnp.int32)
        self.partner = (2 * n - 3 - number - own) % n
        self.low, self.high = jnp.minimum(own, self.partner), jnp.maximum(own, self.partner)
        shape = (n,) + (1,) * (like.ndim - 1)
        self.is_low = (own < self.partner).reshape(shape)
        self.paired = (own != self.partner).reshape(shape)

    def apply(self, r: rotations.Rotation, x: Z) -> Z:
        sine = select(self.is_low, r.sine.conj().scale(-1.0), r.sine).pick(jnp.s_[:, None])
        return x.scale(r.cosine[:, None]).plus(sine.times(x.map(lambda y: _rows(y, self.partner))))


def _rows(x: Array, index: Array) -> Array:
    return x.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


class _Sweep(NamedTuple):
    number: Array
    live: Array
    w: Z
    v: Z


def orthogonalise(w: Z, v: Z) -> tuple[Z, Z, Array]:
    """Rotate both sets of vectors until w is orthogonal. Also returns the matrices that failed."""
    n = len(w.re)

    def sweep(before: _Sweep) -> _Sweep:
        def play(number: Array, state: tuple[Array, Array, Z, Z]) -> tuple[Array, Array, Z, Z]:
            skew, large, w, v = state
            pairs = _Round(number, skew)
            lengths = stored(small.total(w.square(), 1))
            overlap = w.conj().times(w.map(lambda x: _rows(x, pairs.partner))).total(1)
            # Both members of a pair read the same numbers, so their halves fit exactly.
            overlap = overlap.map(lambda x: _rows(stored(x), pairs.low)).only(pairs.paired)
            a, b = _rows(lengths, pairs.low), _rows(lengths, pairs.high)
            rotation, is_skew, is_large = rotations.one_sided(a, b, overlap, before.live, n)
            w, v = pairs.apply(rotation, w), pairs.apply(rotation, v)
            return skew | is_skew, large | is_large, w, v

        no = jnp.zeros_like(before.w.re[0], dtype=bool)
        skew, large, w, v = repeat(n, play, (no, no, before.w, before.v))
        return _Sweep(before.number + 1, skew.any(0) & large.any(0), w, v)

    start = _Sweep(jnp.int32(0), jnp.ones_like(w.re[0, 0], dtype=bool), w, v)
    end = lax.while_loop(lambda now: (now.number < MAX_SWEEPS) & now.live.any(), sweep, start)
    return end.w, end.v, end.live


class _Blocks(NamedTuple):
    values: Array  # the diagonal
    b: Z  # the rest
    u: Z


def diagonalise_blocks(values: Array, b: Z, u: Z, takagi: bool) -> tuple[Array, Z, Array]:
    """Two-sided rotations on the matrix with diagonal `values` and off-diagonal part b."""
    n = len(values)
    row, column = positions(b.re, 0), positions(b.re, 1)

    def unfinished(state: _Blocks) -> Array:
        needed = rotations.matters(state.b, state.values[:, None], state.values[None])
        return (needed & (row < column)).any((0, 1))

    def play(number: Array, state: _Blocks) -> _Blocks:
        values, b, u = state
        pairs = _Round(number, values)
        in_block = column == pairs.partner.reshape(row.shape)
        off = b.only(in_block).total(1).map(lambda x: _rows(x, pairs.low)).only(pairs.paired)
        step = rotations.two_sided(_rows(values, pairs.low), _rows(values, pairs.high), off, takagi)

        def transform(x: Z) -> Z:
            x = pairs.apply(step.rotation, x)
            if step.phases is None:
                return x
            return x.times(select(pairs.is_low, *step.phases).pick(jnp.s_[:, None]))

        # Rounding makes the triangles differ, so the one that is tested must stay in its place.
        rotated = transform(transform(b).mirrored(takagi)).mirrored(takagi)
        done = (row == column) | (in_block & step.active[:, None])
        return _Blocks(jnp.where(pairs.is_low, *step.values), rotated.only(~done), transform(u))

    _, end = lax.while_loop(
        lambda now: (now[0] < MAX_SWEEPS) & unfinished(now[1]).any(),
        lambda now: (now[0] + 1, repeat(n, play, now[1])),
        (0, _Blocks(values, select(row < column, b, b.mirrored(takagi)).only(row != column), u)),
    )
    return end.values, end.u, unfinished(end)
