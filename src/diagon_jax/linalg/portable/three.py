"""From the scaled input to masses and unit vectors at n = 3, with one array an entry.

native/triangle.h and native/three.h explain the method.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg.limits import limits
from diagon_jax.linalg.portable import gram
from diagon_jax.linalg.portable.parts import (
    Vectors,
    Z,
    dot,
    exchange,
    pin_all,
    select,
    squared_length,
)


def _largest_last(scores: list[Array]) -> list[Array]:
    first, second, third = scores
    return [first > jnp.maximum(second, third), jnp.maximum(first, second) > third]


def _move(swaps: list[Array], items: list) -> list:
    return exchange(swaps[1], exchange(swaps[0], items, 0), 1)


def _undo(swaps: list[Array], items: list) -> list:
    return exchange(swaps[0], exchange(swaps[1], exchange(swaps[2], items, 0), 1), 0)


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
    a = pin_all(_move(columns, a))
    rows = _largest_last([x.largest_part() for x in a[2]])
    a = [_move(rows, column) for column in a]
    corner, heavy = _pivot(a[2][2])
    above, r = a[2][:2], pin_all([_quotient(a[j][2], corner) for j in range(2)])
    rest = [[a[j][i].minus(above[i].times(r[j])) for i in range(2)] for j in range(2)]
    rest = lax.optimization_barrier(pin_all(rest))

    columns.append(_score(rest[0]) > _score(rest[1]))
    rest, r = exchange(columns[2], rest, 0), exchange(columns[2], r, 0)
    rows.append(rest[1][0].largest_part() > rest[1][1].largest_part())
    (first, below), (beside, second), above = (exchange(rows[2], x, 0) for x in (*rest, above))
    second, middle = _pivot(second)
    y = _quotient(below, second).pinned()
    first, light = _pivot(lax.optimization_barrier(first.minus(beside.times(y)).pinned()))
    w = [[first], [beside, second], [*above, corner]]
    return _Factors(pin_all(w), pin_all(r), y, [light, middle, heavy], rows, columns)


def _frame(r: list[Z], y: Z) -> tuple[Vectors, Vectors]:
    """Orthonormal v, and the factors that turn the pivots' columns into A v[k]."""
    z, overlap = pin_all((r[0].minus(r[1].times(y)), r[1].plus(y.conj().times(r[0]))))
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


def decompose(a: Vectors) -> tuple[list[Array], list[Array], list[Vectors], Array]:
    """The lengths of w, which of them are masses, w and v, and the matrices that failed."""
    found = _eliminate(a)
    w = pin_all([_combine(found.w, x) for x in _frame(found.r, found.y)[1]])
    overlaps = [dot(w[p], w[q][: p + 1]) for p, q in gram.PAIRS]
    mixings, failed = gram.mixings([squared_length(x) for x in w], overlaps)
    u = pin_all([_combine(w, x) for x in mixings])
    lengths = [jnp.sqrt(squared_length(x)) for x in u]
    u = [[x.scale(1 / length) for x in vector] for vector, length in zip(u, lengths, strict=True)]
    for k, j in ((2, 1), (2, 0), (1, 0)):
        overlap = dot(u[k], u[j]).pinned()
        u[j] = [x.minus(y.times(overlap)) for x, y in zip(u[j], u[k], strict=True)]
    u = [_undo(found.rows, x) for x in u]
    # The barrier puts this off until after the loop, so that v is not stored meanwhile.
    r, y, failed = lax.optimization_barrier((found.r, found.y, failed))
    v = pin_all(_frame(r, y)[0])
    v = [_undo(found.columns, _combine(v, x)) for x in mixings]
    sets, lengths = lax.optimization_barrier((pin_all([u, v]), lengths))
    return lengths, found.massive, sets, failed
