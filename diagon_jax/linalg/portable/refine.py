"""From the scaled input to masses and unit vectors, in passes; see native/refine.h."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg import small
from diagon_jax.linalg.limits import CANCELLATION, MAX_REFINEMENTS, limits
from diagon_jax.linalg.portable import precondition, sweeps
from diagon_jax.linalg.portable.parts import Z, product, repeat, select, undo_drift

Long = tuple[Array, Array]  # a number in twice the precision, as high + low


def _halves(x: Array) -> Long:
    """Two parts of half the digits each, so that products of parts are exact."""
    info = jnp.finfo(x.dtype)
    dropped = 1 << (info.nmant // 2 + 1)
    bits = lax.bitcast_convert_type(x, jnp.dtype(f"int{info.bits}"))
    high = lax.bitcast_convert_type((bits + dropped // 2) & -dropped, x.dtype)
    return high, x - high


def _add(total: Long, x: Array, y: Array) -> Long:
    """total + x y. No product rounds, so it does not matter which of them XLA fuses."""
    (high, low), (a, b), (c, d) = total, _halves(x), _halves(y)
    for term in (a * c, a * d + b * c):
        new = high + term
        taken = new - high
        high, low = new, low + ((high - (new - taken)) + (term - taken))
    return high, low + b * d


def _long_product(x: Z, y: Z) -> tuple[Z, Z]:
    """x @ y on the two leading axes, as high + low."""

    def step(k: Array, sums: tuple[Z, Z]) -> tuple[Z, Z]:
        a, b = x.pick(jnp.s_[:, k, None]), y.pick(jnp.s_[None, k])
        high, low = sums
        re = _add((high.re, low.re), a.re, b.re)
        if a.im is None or b.im is None or high.im is None or low.im is None:
            return Z(re[0]), Z(re[1])
        re, im = _add(re, -a.im, b.im), _add(_add((high.im, low.im), a.re, b.im), a.im, b.re)
        return Z(re[0], im[0]), Z(re[1], im[1])

    return repeat(len(x.re), step, (x.map(jnp.zeros_like),) * 2)


def _transform(m: Z, u1: Z, u2: Z) -> Z:
    right = u2.transposed().conj()
    high, low = _long_product(u1, m)
    high, rest = _long_product(high, right)
    return high.plus(rest.plus(product(low, right)))


class Found(NamedTuple):
    masses: Array
    u1: Z
    u2: Z
    failed: Array


class _Pass(NamedTuple):
    number: Array
    again: Array
    least_noise: Array
    found: Found


def _factorise(b: Z, is_input: Array) -> tuple[Found, precondition.Factors]:
    factors = precondition.eliminate(b.conj(), is_input)
    w, v, failed = sweeps.orthogonalise(*precondition.orthonormalise(factors.w, factors.v))
    lengths = jnp.sqrt(small.total(w.square(), 1))
    masses, failed = jnp.where(factors.massive, lengths, 0), failed | ~(lengths > 0).all(0)
    return Found(masses, w.over(lengths[:, None]), undo_drift(v), failed), factors


def decompose(m: Z) -> Found:
    bounds = limits(m.re.dtype)

    def one_pass(state: _Pass) -> _Pass:
        first, again, old = state.number == 0, state.again, state.found
        b = lax.cond(first, lambda: m, lambda: _transform(m, old.u1, old.u2))
        new, factors = _factorise(b, first)
        noise, pivots = factors.noise, factors.pivots

        def compose() -> Found:
            masses = jnp.where(noise * bounds.lost**2 > pivots, 0, new.masses)
            return Found(
                jnp.where(again, masses, old.masses),
                select(again, product(new.u1, old.u1), old.u1),
                select(again, product(new.u2, old.u2), old.u2),
                old.failed | (again & new.failed),
            )

        found = lax.cond(first, lambda: new, compose)
        doubtful = (noise / CANCELLATION**2 > pivots) & (noise > state.least_noise)
        least_noise = jnp.where(first, noise * bounds.settled**2, state.least_noise)
        return _Pass(state.number + 1, again & doubtful.any(0), least_noise, found)

    zeros = jnp.zeros_like(m.re[0])
    start = _Pass(jnp.int32(0), zeros[0] == 0, zeros, Found(zeros, m, m, zeros[0] != 0))
    return lax.while_loop(
        lambda state: (state.number <= MAX_REFINEMENTS) & state.again.any(), one_pass, start
    ).found
