"""From the input to graded, nearly orthogonal columns; see native/precondition.h.

`w[k]` and `v[k]` are vectors with `conj(M) v[k] = w[k]`, up to the scale.
"""

import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg import small
from diagon_jax.linalg.limits import limits
from diagon_jax.linalg.portable.parts import Z, pin, positions, repeat, select, stack

# Up to this size the steps are written out, and above it they are a loop.
WRITTEN_OUT = 3


def rescale(m: Z) -> tuple[Z, Array, Array]:
    """The scaled conjugate, its unit, and whether it is finite. If not, it becomes zero."""
    size = m.largest_part()
    size = small.largest(small.largest(jnp.where(jnp.isnan(size), jnp.inf, size), 0), 0)
    finite = jnp.isfinite(size)
    unit, inverse = small.binade(size)
    # The selection also keeps XLA from merging the two factors, whose product can overflow.
    a = m.conj().scale(inverse).only(finite)
    return a.scale(limits(size.dtype).top(len(m.re))), unit, finite


def _pivot(a: Z, rows_used: Array, columns_used: Array) -> tuple[tuple, tuple[Z, Z, Array]]:
    """Take one rank-one term w adj(v) out of a, at its largest entry."""
    floor = limits(a.re.dtype).floor
    scores = pin(jnp.where(columns_used, -1, small.largest(a.largest_part(), 0)))
    column = _best(scores)
    w = a.only(column[None]).total(1).pinned()
    row = _best(pin(jnp.where(rows_used, -1, w.largest_part())))

    pivot = w.only(row).total(0).pinned()
    massive = pivot.largest_part() > floor
    inverse = pivot.conj().only(massive).over(jnp.where(massive, pivot.square(), 1))
    ratios = a.only(row[:, None]).total(0).times(inverse)
    ratios = select(column, w.like(jnp.ones_like(w.re)), ratios).pinned()
    a = a.minus(w.pick(jnp.s_[:, None]).times(ratios.pick(None))).only(~row[:, None])
    a = lax.optimization_barrier(a.pinned())
    w = select(massive, w, w.like(jnp.where(row, floor, jnp.zeros_like(w.re))))
    return (a, rows_used | row, columns_used | column), (w, ratios.conj(), massive)


def _best(scores: Array) -> Array:
    """Marks the last of the highest scores."""
    index = positions(scores).astype(scores.dtype)
    highest = scores == small.largest(scores, 0)
    return index == pin(small.largest(jnp.where(highest, index, -1), 0))


def eliminate(a: Z) -> tuple[Z, Z, Array]:
    """Gaussian elimination with complete pivoting: a = sum_k w[k] adj(v[k]), largest last."""
    n = len(a.re)
    unused = jnp.zeros_like(a.re[0], dtype=bool)
    state: tuple = (a, unused, unused)
    if n <= WRITTEN_OUT:
        terms = []
        for _ in range(n):
            state, term = _pivot(*state)
            terms.append(term)
        w, v, massive = zip(*reversed(terms), strict=True)
        return stack(w), stack(v), jnp.stack(massive)

    def step(i: Array, carry: tuple) -> tuple:
        state, w, v, massive = carry
        state, (new_w, new_v, new_massive) = _pivot(*state)
        here = positions(a.re) == n - 1 - i
        massive = jnp.where(here[:, 0], new_massive, massive)
        return state, select(here, new_w, w), select(here, new_v, v), massive

    return repeat(n, step, (state, a, a, unused))[1:]


def passes(n: int) -> int:
    """Of Gram-Schmidt. The condition number of v is small as a rule, but can reach 2^n."""
    return 1 if n <= 4 else 2 if n <= 16 else 3


def orthonormalise(w: Z, v: Z) -> tuple[Z, Z]:
    """Modified Gram-Schmidt on v from the last vector down, keeping sum_k w[k] adj(v[k])."""
    n = len(w.re)
    if n <= WRITTEN_OUT:
        ws, vs = ([x.pick(k) for k in range(n)] for x in (w, v))
        for k in reversed(range(n)):
            length = jnp.sqrt(small.total(vs[k].square(), 0))
            ws[k], vs[k] = ws[k].scale(length), vs[k].scale(1 / length)
            for j in range(k):
                overlap = vs[k].conj().times(vs[j]).total(0)
                vs[j] = vs[j].minus(vs[k].times(overlap))
                ws[k] = ws[k].plus(ws[j].times(overlap.conj()))
        return stack(ws), stack(vs)

    def step(i: Array, carry: tuple[Z, Z]) -> tuple[Z, Z]:
        w, v = carry
        k, index = n - 1 - i % n, positions(w.re)
        length = jnp.sqrt(small.total(v.pick(k).square(), 0))
        unit = v.pick(k).over(length)
        overlaps = v.times(unit.conj()).total(1).pick(jnp.s_[:, None]).only(index < k).pinned()
        column = w.pick(k).scale(length).plus(w.times(overlaps.conj()).total(0))
        return select(index == k, column, w), select(
            index == k, unit, v.minus(overlaps.times(unit))
        )

    return repeat(passes(n) * n, step, (w, v))
