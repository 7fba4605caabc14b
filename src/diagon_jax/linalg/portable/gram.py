"""The rotations at n = 3, from the Gram matrix of the columns; see native/three.h.

Only 14 real numbers a matrix go through the loop.
"""

import functools

import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg import small
from diagon_jax.linalg.limits import MAX_SWEEPS, SEPARATED, limits
from diagon_jax.linalg.portable.parts import Vectors, Z, pin_all, select
from diagon_jax.linalg.portable.rotations import Rotation

PAIRS = ((0, 1), (0, 2), (1, 2))


def _tangent(a: Array, b: Array, g: Z) -> Z:
    least = 4 * limits(a.dtype).eps ** 2
    scale = small.binade(jnp.maximum(a, b))[1]
    half_gap, g = (b - a) * scale * 0.5, g.scale(scale)
    active = half_gap**2 * (least / SEPARATED**2) + g.square() > least
    h = abs(half_gap) + jnp.sqrt(half_gap**2 + g.square())
    return g.only(active).over(jnp.where(active, jnp.where(half_gap < 0, -h, h), 1))


def _unwind(z: Z) -> tuple[Z, Array]:
    """p with |p| = 1 and p z real, and p z."""
    one = z.like(jnp.ones_like(z.re))
    if z.im is None:
        return one, z.re
    size = z.largest_part()
    scaled = select(size > limits(size.dtype).tiny, z.scale(small.binade(size)[1]), one)
    phase = scaled.over(jnp.sqrt(scaled.square()))
    return phase.conj(), phase.real_dot(z)


def _make_real(lengths: list[Array], overlaps: list[Z]) -> tuple[Vectors, list[Array], list[Array]]:
    """The mixing of columns 1 and 2 that leaves a real Gram matrix; its diagonal and the rest."""
    x, y, overlap = overlaps
    t = lax.optimization_barrier(_tangent(lengths[1], lengths[2], overlap))
    shift = t.real_dot(overlap)
    c = 1 / jnp.sqrt(1 + t.square())
    s = t.scale(c)
    rotation = Rotation(c, s)
    x, y = pin_all((rotation.first(x, y), rotation.second(x, y)))
    (first, other), (second, ahead) = map(_unwind, lax.optimization_barrier((x, y)))
    block = [[first.scale(c), first.times(s.conj()).scale(-1)], [second.times(s), second.scale(c)]]
    return pin_all(block), [lengths[0], lengths[1] - shift, lengths[2] + shift], [ahead, other]


def _real_rotations(lengths: list[Array], overlaps: list[Array]) -> tuple[list, Array]:
    """Their product, and the matrices that did not converge."""

    def sweep(carry: tuple, first: bool = False) -> tuple:
        count, live, lengths, (ahead, other), turn = carry
        lengths, turn = list(lengths), list(turn)
        for p, q in ((0, 2), (1, 0), (2, 1)):
            t = _tangent(lengths[p], lengths[q], Z(ahead)).re
            c = 1 / jnp.sqrt(1 + t * t)
            s, pairs = t * c, list(zip(turn[p], turn[q], strict=True))
            turn[p], turn[q] = [c * x - s * y for x, y in pairs], [s * x + c * y for x, y in pairs]
            lengths[p], lengths[q] = lengths[p] - t * ahead, lengths[q] + t * ahead
            rounding = functools.reduce(jnp.minimum, lengths) * (limits(t.dtype).eps / 2)
            live = (abs(c * other) > rounding) | first
            ahead, other = (jnp.where(live, x * other, 0) for x in (c, s))
        return count + 1, live, lengths, [ahead, other], turn

    turn = [[jnp.full_like(lengths[0], i == k) for i in range(3)] for k in range(3)]
    carry = sweep((0, None, lengths, overlaps, turn), first=True)  # it rotates every pair
    _, live, _, _, turn = lax.while_loop(lambda c: (c[0] < MAX_SWEEPS) & c[1].any(), sweep, carry)
    return turn, live


def mixings(lengths: list[Array], overlaps: list[Z]) -> tuple[Vectors, Array]:
    """For each orthogonal column, its factors of the given ones; and the matrices that failed.

    The arguments are the squared lengths, and the inner products of PAIRS.
    """
    block, *real = _make_real(lengths, overlaps)
    turn, failed = _real_rotations(*real)
    found = [
        [overlaps[0].like(x), *(p.scale(y).plus(q.scale(z)) for p, q in zip(*block, strict=True))]
        for x, y, z in turn
    ]
    return pin_all(found), failed
