"""From the scaled input to orthogonal columns, on a GPU, in few passes through memory.

Elimination keeps both factors in one array. After it each vector is an array of its own, so a
step moves only the vectors that it changes. The set that decides nothing is changed last, which
lets XLA fuse those steps.

The program grows as n^2, so matrices beyond LARGEST are left to rounds.py.
"""

import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg.limits import MAX_SWEEPS, limits
from diagon_jax.linalg.portable import precondition, rotations
from diagon_jax.linalg.portable.parts import Z, positions, repeat, select, stack

LARGEST = 9  # `_search` has room for 16
Columns = list[Z]


def _dot(x: Z, y: Z) -> Z:
    return x.conj().times(y).total(0)


def _search(a: Z, free: Array) -> tuple[Array, Array]:
    """The row and column of the largest free entry. Its place rides in its lowest eight bits."""
    size = a.largest_part()
    bits = lax.bitcast_convert_type(size, f"int{8 * size.dtype.itemsize}")
    keys = jnp.where(free, bits & -256 | positions(size, 1) << 4 | positions(size, 0), -1)
    place = keys.max((0, 1)).astype(jnp.int32)
    return place & 15, place >> 4 & 15


def _pivot(count: Array, state: tuple) -> tuple:
    """One step of `precondition.eliminate`, whose w and v stay in the pivot's column and row."""
    a, rows, columns, massive = state  # a row or column has the k of its pivot, or -1
    index, floor = positions(rows), limits(a.re.dtype).floor
    k = (len(rows) - 1 - count).astype(rows.dtype)
    i, j = _search(a, (rows < 0)[:, None] & (columns < 0))
    rows, columns = jnp.where(index == i, k, rows), jnp.where(index == j, k, columns)
    rows, columns = lax.optimization_barrier((rows, columns))

    # These are sums, because a lookup by index would make XLA transpose the batch.
    w, across = a.only(columns == k).total(1), a.only((rows == k)[:, None]).total(0)
    pivot = w.only(rows == k).total(0)
    found = pivot.largest_part() > floor
    inverse = pivot.conj().only(found).over(jnp.where(found, pivot.square(), 1))
    w, across, inverse, found = lax.optimization_barrier((w, across, inverse, found))

    ratios, row = across.times(inverse), rows[:, None]
    rest = select(row == k, ratios, a.minus(w.pick(jnp.s_[:, None]).times(ratios)))
    stand_in = a.like(jnp.full_like(a.re, floor)).only(row == k)
    a = select((row <= k) & (columns == k) & ~found, stand_in, a)
    a = select((row <= k) & (columns < 0), rest, a)
    return a, rows, columns, jnp.where(index == k, found, massive)


def _eliminate(a: Z) -> tuple[Columns, Columns, Array]:
    n, one = len(a.re), a.like(jnp.ones_like(a.re[0]))
    free = jnp.full_like(a.re[0], -1, dtype=jnp.int8)
    a, rows, columns, massive = repeat(n, _pivot, (a, free, free, free > 0))

    def line(x: Z, marks: Array, k: int) -> Z:
        found = x.pick(0)
        for i in range(1, n):
            found = select(marks[i] == k, x.pick(i), found)
        return found

    w = [line(a.transposed(), columns, k).only(rows <= k) for k in range(n)]
    v = [select(columns == k, one, line(a, rows, k).conj().only(columns < k)) for k in range(n)]
    return w, v, massive


def _orthonormalise(_: Array, state: tuple[Columns, Columns]) -> tuple[Columns, Columns]:
    """One pass of `precondition.orthonormalise`."""
    w, v = map(list, state)
    steps = []
    for k in reversed(range(len(w))):
        length = jnp.sqrt(v[k].square().sum(0))
        overlaps = [_dot(v[k], x).over(length) for x in v[:k]]
        length, overlaps = lax.optimization_barrier((length, overlaps))
        v[k] = v[k].over(length)
        v[:k] = [v[j].minus(v[k].times(overlaps[j])) for j in range(k)]
        steps.append((k, length, overlaps))
    for k, length, overlaps in steps:
        w[k] = w[k].scale(length)
        for j in range(k):
            w[k] = w[k].plus(w[j].times(overlaps[j].conj()))
    return w, v


def _rotate(x: Columns, by_pair: dict[tuple[int, int], rotations.Rotation]) -> None:
    for (p, q), rotation in by_pair.items():
        x[p], x[q] = rotation.first(x[p], x[q]), rotation.second(x[p], x[q])


def _sweep(carry: tuple) -> tuple:
    """The rounds of rounds.py."""
    count, live, sets = carry
    w, *others = map(list, sets)
    n = len(w)
    played: dict[tuple[int, int], rotations.Rotation] = {}
    skew = large = jnp.zeros_like(live)
    for number in range(n):
        found = {}
        for p in range(n):
            if p < (q := (2 * n - 3 - number - p) % n):
                a, b = w[p].square().sum(0), w[q].square().sum(0)
                found[p, q], is_skew, is_large = rotations.one_sided(
                    a, b, _dot(w[p], w[q]), live, n
                )
                skew, large = skew | is_skew, large | is_large
        found, skew, large = lax.optimization_barrier((found, skew, large))
        _rotate(w, found)
        played |= found
    for v in others:
        _rotate(v, played)
    return count + 1, skew & large, [w, *others]


def orthogonalise(a: Z, count: int) -> tuple[list[Z], Array, Array]:
    """The first `count` of w and v, which pivots were not zero, and which matrices failed."""
    w, v, massive = _eliminate(a)
    sets = list(repeat(precondition.passes(len(w)), _orthonormalise, (w, v)))[:count]
    carry = (0, jnp.ones_like(massive[0]), sets)
    _, live, sets = lax.while_loop(lambda c: (c[0] < MAX_SWEEPS) & c[1].any(), _sweep, carry)
    return list(map(stack, sets)), massive, live
