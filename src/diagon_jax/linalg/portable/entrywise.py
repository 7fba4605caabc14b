"""The steps of kernel.py for n <= 3, with every real entry an array of its own.

XLA's GPU compiler fuses such code into a few kernels that keep a matrix in registers. It
cannot do so across the slices and concatenations of stacked arrays.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg import small
from diagon_jax.linalg.kinds import Kind
from diagon_jax.linalg.limits import limits
from diagon_jax.linalg.portable import rotations, three, unrolled
from diagon_jax.linalg.portable.parts import Vectors, Z, dot, exchange, select, squared_length


def _largest(values: Iterable[Array]) -> Array:
    return functools.reduce(jnp.maximum, values)


def _length(x: Sequence[Z]) -> Array:
    return jnp.sqrt(squared_length(x))


def _first(flags: Sequence[Array]) -> list[Array]:
    """Keep only the first True; the last place stands in if there is none."""
    marks, seen = [], jnp.zeros_like(flags[0])
    for flag in flags[:-1]:
        marks.append(flag & ~seen)
        seen |= flag
    return [*marks, ~seen]


def _marked(marks: Sequence[Array], x: Sequence[Z]) -> Z:
    chosen = x[-1]
    for mark, entry in zip(marks[:-1], x[:-1], strict=True):
        chosen = select(mark, entry, chosen)
    return chosen


def _last_best(scores: Sequence[Array], used: Sequence[Array]) -> list[Array]:
    scores = [jnp.where(taken, -1, score) for score, taken in zip(scores, used, strict=True)]
    best = _largest(scores)
    return _first([score == best for score in reversed(scores)])[::-1]


def _eliminate(a: Vectors) -> tuple[Vectors, Vectors, list[Array]]:
    n, like = len(a), a[0][0]
    floor = limits(like.re.dtype).floor
    rows = columns = [jnp.zeros_like(like.re, dtype=bool)] * n
    terms = []
    for _ in range(n):
        column = _last_best(
            [_largest(row[j].largest_part() for row in a) for j in range(n)], columns
        )
        w = [_marked(column, row).pinned() for row in a]
        row = _last_best([entry.largest_part() for entry in w], rows)
        pivot = _marked(row, w)
        massive = pivot.largest_part() > floor
        inverse = pivot.conj().only(massive).over(jnp.where(massive, pivot.square(), 1))
        ratios = [_marked(row, entries).times(inverse) for entries in zip(*a, strict=True)]
        ratios = [
            select(column[j], like.like(jnp.ones_like(like.re)), ratios[j]).pinned()
            for j in range(n)
        ]
        a = [
            [a[i][j].minus(w[i].times(ratios[j])).only(~row[i]).pinned() for j in range(n)]
            for i in range(n)
        ]
        a = lax.optimization_barrier(a)
        w = [
            select(massive, w[i], like.like(jnp.full_like(like.re, floor)).only(row[i]))
            for i in range(n)
        ]
        rows, columns = (
            list(map(jnp.logical_or, rows, row)),
            list(map(jnp.logical_or, columns, column)),
        )
        terms.append((w, [ratio.conj() for ratio in ratios], massive))
    return tuple(map(list, zip(*reversed(terms), strict=True)))  # type: ignore[return-value]


def _orthonormalise(w: Vectors, v: Vectors) -> None:
    for k in reversed(range(len(w))):
        length = _length(v[k])
        w[k], v[k] = [x.scale(length) for x in w[k]], [x.scale(1 / length) for x in v[k]]
        for j in range(k):
            overlap = dot(v[k], v[j])
            v[j] = [x.minus(y.times(overlap)) for x, y in zip(v[j], v[k], strict=True)]
            w[k] = [x.plus(y.times(overlap.conj())) for x, y in zip(w[k], w[j], strict=True)]


def _smallest(a: Vectors) -> tuple[list[Array], list[Array], list[Vectors], Array]:
    """As `three.decompose`, for n <= 2."""
    n = len(a)
    w, v, massive = _eliminate(a)
    _orthonormalise(w, v)
    sets, failed = unrolled.orthogonalise([w, v], stacked=False)
    lengths = lax.optimization_barrier([_length(x) for x in sets[0]])
    sets[0] = [[x.scale(1 / lengths[k]) for x in sets[0][k]] for k in range(n)]
    return lengths, massive, sets, failed


def _finish(
    masses: list[Array], u1: Vectors, u2: Vectors, takagi: bool
) -> tuple[list[Array], Vectors, Array]:
    u1, u2 = ([[x.conj() if takagi else x for x in row] for row in u] for u in (u2, u1))

    def entry(i: int, j: int) -> Z:
        return dot([x.conj() for x in u1[j]] if takagi else u1[j], u2[i]).scale(masses[i])

    n = len(masses)
    off = {
        (i, j): select(
            masses[i] <= masses[j], entry(i, j), entry(j, i) if takagi else entry(j, i).conj()
        )
        for i, j in itertools.combinations(range(n), 2)
    }
    if not takagi:
        return unrolled.diagonalise_blocks([entry(i, i).re for i in range(n)], off, u1, takagi)
    phases, values = zip(*(rotations.half_phase(entry(i, i)) for i in range(n)), strict=True)
    off = {(i, j): z.times(phases[i]).times(phases[j]) for (i, j), z in off.items()}
    rows = [[x.times(phase) for x in row] for row, phase in zip(u1, phases, strict=True)]
    return unrolled.diagonalise_blocks(list(values), off, rows, takagi)


def _sort(states: list) -> list:
    """A stable bubble sort of (value, rows) pairs."""
    for end in reversed(range(len(states))):
        for k in range(end):
            states = exchange(states[k][0] > states[k + 1][0], states, k)
    return states


def _fix_phase(rows: Vectors, sign_only: bool) -> Vectors:
    squares = [x.square() for x in rows[0]]
    threshold = _largest(squares) * (1 - limits(squares[0].dtype).tie)
    marks = _first([square >= threshold for square in squares])
    anchor = _marked(marks, rows[0])
    if sign_only:
        assert anchor.im is not None
        return [[select(anchor.re + anchor.im / math.pi < 0, x.scale(-1.0), x) for x in rows[0]]]
    modulus = jnp.sqrt(anchor.square())
    first, *rest = ([x.times(anchor.conj().over(modulus)) for x in row] for row in rows)
    return [[select(mark, x.like(modulus), x) for mark, x in zip(marks, first, strict=True)], *rest]


def decompose(m: Array, kind: Kind) -> list[Array]:
    n, top = m.shape[-1], limits(m.dtype).top(m.shape[-1])
    two_sided, takagi = kind in (Kind.TAKAGI, Kind.HERMITIAN), kind == Kind.TAKAGI
    a = [[Z.of(m[..., i, j]).conj() for j in range(n)] for i in range(n)]
    if two_sided:
        a = [
            [
                a[i][j].scale(0.5).plus((a[j][i] if takagi else a[j][i].conj()).scale(0.5))
                for j in range(n)
            ]
            for i in range(n)
        ]
    size = _largest(jnp.where(jnp.isnan(x), jnp.inf, abs(x)) for x in jax.tree.leaves(a))
    finite, (unit, inverse) = jnp.isfinite(size), small.binade(size)
    a = [[x.scale(inverse).only(finite).scale(top) for x in row] for row in a]
    lengths, massive, sets, failed = three.decompose(a) if n == 3 else _smallest(a)
    failed = functools.reduce(
        jnp.logical_or, (~(length > 0) for length in lengths), failed | ~finite
    )
    values = [jnp.where(massive[k], lengths[k], 0) for k in range(n)]
    if two_sided:
        values, sets[0], stuck = _finish(values, sets[0], sets[1], takagi)
        failed |= stuck
    states = _sort([(values[k], [x[k] for x in sets[: kind.matrices]]) for k in range(n)])

    def spoilt(x: Array) -> Array:
        return jnp.where(failed, jnp.nan, x)

    results = [jnp.stack([spoilt(value / top) * unit for value, _ in states], axis=-1)]
    rows = [_fix_phase(rows, takagi) for _, rows in states if rows]
    for which in range(kind.matrices):
        entries = [x.map(spoilt).array() for row in rows for x in row[which]]
        results.append(jnp.stack(entries, axis=-1).reshape(m.shape))
    return results
