"""From the scaled input to masses and unit vectors at n = 3, with one array an entry.

native/triangle.h and native/three.h explain the method. Only 14 real numbers a matrix go
through the loop.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg import small
from diagon_jax.linalg.limits import MAX_SWEEPS, SEPARATED, limits
from diagon_jax.linalg.portable.parts import Vectors, Z, dot, pin, select, squared_length


def _pinned(tree: Any) -> Any:
    return jax.tree.map(pin, tree)


def _exchange(swap: Array, items: list, i: int) -> list:
    """Exchange places i and i + 1 where `swap` holds."""
    pair = items[i : i + 2]
    pair = jax.tree.map(functools.partial(jnp.where, swap), pair[::-1], pair)
    return [*items[:i], *pair, *items[i + 2 :]]


def _largest_last(scores: list[Array]) -> list[Array]:
    first, second, third = scores
    return [first > jnp.maximum(second, third), jnp.maximum(first, second) > third]


def _move(swaps: list[Array], items: list) -> list:
    return _exchange(swaps[1], _exchange(swaps[0], items, 0), 1)


def _undo(swaps: list[Array], items: list) -> list:
    return _exchange(swaps[0], _exchange(swaps[1], _exchange(swaps[2], items, 0), 1), 0)


def _score(entries: list[Z]) -> Array:
    return functools.reduce(jnp.maximum, map(Z.largest_part, entries))


def _pivot(z: Z) -> tuple[Z, Array]:
    """The pivot, or `floor` in place of a zero, and whether it was not zero."""
    floor = limits(z.re.dtype).floor
    massive = z.largest_part() > floor
    return select(massive, z, z.like(jnp.full_like(z.re, floor))), massive


def _quotient(z: Z, pivot: Z) -> Z:
    return z.times(pivot.conj().over(pivot.square()))


class _Factors(NamedTuple):
    """In the pivots' order, A = w[2] (r[0], r[1], 1) + w[1] (y, 1, 0) + w[0] (1, 0, 0)."""

    w: Vectors  # w[k] has k + 1 entries
    r: list[Z]
    y: Z
    massive: list[Array]
    rows: list[Array]  # the exchanges that led to this order
    columns: list[Array]


def _eliminate(matrix: Vectors) -> _Factors:
    a = [list(column) for column in zip(*matrix, strict=True)]
    columns = _largest_last([_score(column) for column in a])
    a = _pinned(_move(columns, a))
    rows = _largest_last([x.largest_part() for x in a[2]])
    a = [_move(rows, column) for column in a]
    corner, heavy = _pivot(a[2][2])
    above, r = a[2][:2], _pinned([_quotient(a[j][2], corner) for j in range(2)])
    rest = [[a[j][i].minus(above[i].times(r[j])) for i in range(2)] for j in range(2)]
    rest = lax.optimization_barrier(_pinned(rest))

    columns.append(_score(rest[0]) > _score(rest[1]))
    rest, r = _exchange(columns[2], rest, 0), _exchange(columns[2], r, 0)
    rows.append(rest[1][0].largest_part() > rest[1][1].largest_part())
    (first, below), (beside, second), above = (_exchange(rows[2], x, 0) for x in (*rest, above))
    second, middle = _pivot(second)
    y = _quotient(below, second).pinned()
    first, light = _pivot(lax.optimization_barrier(first.minus(beside.times(y)).pinned()))
    w = [[first], [beside, second], [*above, corner]]
    return _Factors(_pinned(w), _pinned(r), y, [light, middle, heavy], rows, columns)


def _frame(r: list[Z], y: Z) -> tuple[Vectors, Vectors]:
    """Orthonormal v, and the factors that turn the pivots' columns into A v[k]."""
    z, overlap = _pinned((r[0].minus(r[1].times(y)), r[1].plus(y.conj().times(r[0]))))
    one = y.like(jnp.ones_like(y.re))
    heavy_length, light_length = (jnp.sqrt(1 + squared_length(x)) for x in (r, [y, z]))
    heavy, light = 1 / heavy_length, 1 / light_length
    cross = [
        y.conj().minus(r[1].times(z.conj())),
        one.plus(z.conj().times(r[0])),
        overlap.scale(-1),
    ]
    v = [
        [one.scale(light), y.scale(-light), z.scale(-light)],
        [x.scale(heavy * light) for x in cross],
        [x.conj().scale(heavy) for x in (*r, one)],
    ]
    return v, [
        [v[0][0]],
        [v[1][0], one.scale(light_length * heavy)],
        [v[2][0], overlap.conj().scale(heavy), one.scale(heavy_length)],
    ]


def _combine(vectors: Vectors, factors: list[Z]) -> list[Z]:
    """Entries that a shorter vector lacks are zero."""
    terms = [[x.times(c) for x in vector] for vector, c in zip(vectors, factors, strict=False)]
    return [
        functools.reduce(Z.plus, (x[i] for x in terms if i < len(x))) for i in range(len(terms[-1]))
    ]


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


def _make_real(w: Vectors) -> tuple[Vectors, list[Array], list[Array]]:
    """The mixing of columns 1 and 2 that leaves a real Gram matrix; its diagonal and the rest."""
    lengths = [squared_length(x) for x in w]
    overlap = dot(w[1], w[2][:2])
    t = lax.optimization_barrier(_tangent(lengths[1], lengths[2], overlap))
    shift = t.real_dot(overlap)
    c = 1 / jnp.sqrt(1 + t.square())
    s, (x, y) = t.scale(c), (dot(w[0], w[k][:1]) for k in (1, 2))
    x, y = _pinned((x.scale(c).minus(s.conj().times(y)), y.scale(c).plus(s.times(x))))
    (first, other), (second, ahead) = map(_unwind, lax.optimization_barrier((x, y)))
    block = [[first.scale(c), first.times(s.conj()).scale(-1)], [second.times(s), second.scale(c)]]
    return _pinned(block), [lengths[0], lengths[1] - shift, lengths[2] + shift], [ahead, other]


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


def decompose(a: Vectors) -> tuple[list[Array], list[Array], list[Vectors], Array]:
    """The lengths of w, which of them are masses, w and v, and the matrices that failed."""
    found = _eliminate(a)
    w = _pinned([_combine(found.w, x) for x in _frame(found.r, found.y)[1]])
    block, *gram = _make_real(w)
    turn, failed = _real_rotations(*gram)

    def mixing(x: Array, y: Array, z: Array) -> list[Z]:
        return [
            w[0][0].like(x),
            *(p.scale(y).plus(q.scale(z)) for p, q in zip(*block, strict=True)),
        ]

    mixings = _pinned([mixing(*row) for row in turn])
    u = _pinned([_combine(w, x) for x in mixings])
    lengths = [jnp.sqrt(squared_length(x)) for x in u]
    u = [[x.scale(1 / length) for x in vector] for vector, length in zip(u, lengths, strict=True)]
    for k, j in ((2, 1), (2, 0), (1, 0)):
        overlap = dot(u[k], u[j]).pinned()
        u[j] = [x.minus(y.times(overlap)) for x, y in zip(u[j], u[k], strict=True)]
    u = [_undo(found.rows, x) for x in u]
    # The barrier puts this off until after the loop, so that v is not stored meanwhile.
    r, y, failed = lax.optimization_barrier((found.r, found.y, failed))
    v = _pinned(_frame(r, y)[0])
    v = [_undo(found.columns, _combine(v, x)) for x in mixings]
    sets, lengths = lax.optimization_barrier((_pinned([u, v]), lengths))
    return lengths, found.massive, sets, failed
