"""Iterative refinement in twice the precision; see native/algorithms/iterative_refinement.h."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg import small_matrices
from diagon_jax.linalg.limits import CANCELLATION, MAX_REFINEMENTS, limits
from diagon_jax.linalg.portable import jacobi_sweeps, precondition
from diagon_jax.linalg.portable.split_complex import (
    SplitComplex,
    product,
    renormalise,
    repeat,
    select,
)

DoubleLength = tuple[Array, Array]  # a number in twice the precision, as high + low


def _halves(x: Array) -> DoubleLength:
    """Veltkamp's splitting: two parts of half the digits each, whose products are exact."""
    info = jnp.finfo(x.dtype)
    dropped = 1 << (info.nmant // 2 + 1)
    bits = lax.bitcast_convert_type(x, jnp.dtype(f"int{info.bits}"))
    high = lax.bitcast_convert_type((bits + dropped // 2) & -dropped, x.dtype)
    return high, x - high


def _add(total: DoubleLength, x: Array, y: Array) -> DoubleLength:
    """total + x y. No product rounds, so it does not matter which of them XLA fuses."""
    high, low = total
    a, b = _halves(x)
    c, d = _halves(y)
    for term in (a * c, a * d + b * c):
        # Knuth's TwoSum finds the rounding error of the sum.
        new = high + term
        taken = new - high
        low = low + ((high - (new - taken)) + (term - taken))
        high = new
    return high, low + b * d


def _compensated_product(x: SplitComplex, y: SplitComplex) -> tuple[SplitComplex, SplitComplex]:
    """x @ y on the two leading axes, as high + low."""

    def step(
        k: Array, sums: tuple[SplitComplex, SplitComplex]
    ) -> tuple[SplitComplex, SplitComplex]:
        a = x.pick(jnp.s_[:, k, None])
        b = y.pick(jnp.s_[None, k])
        high, low = sums
        re = _add((high.re, low.re), a.re, b.re)
        if a.im is None or b.im is None or high.im is None or low.im is None:
            return SplitComplex(re[0]), SplitComplex(re[1])
        re = _add(re, -a.im, b.im)
        im = _add((high.im, low.im), a.re, b.im)
        im = _add(im, a.im, b.re)
        return SplitComplex(re[0], im[0]), SplitComplex(re[1], im[1])

    return repeat(len(x.re), step, (x.map(jnp.zeros_like),) * 2)


def _form_b(m: SplitComplex, u1: SplitComplex, u2: SplitComplex) -> SplitComplex:
    """u1 m adj(u2), rounded only at the end."""
    right = u2.transposed().conj()
    high, low = _compensated_product(u1, m)
    high, rest = _compensated_product(high, right)
    return high.plus(rest.plus(product(low, right)))


class Decomposition(NamedTuple):
    masses: Array
    u1: SplitComplex
    u2: SplitComplex
    failed: Array


class _Pass(NamedTuple):
    number: Array
    needs_pass: Array
    least_noise: Array
    best: Decomposition


def _factorise(b: SplitComplex, is_input: Array) -> tuple[Decomposition, precondition.LuFactors]:
    factors = precondition.eliminate(b.conj(), is_input)
    w, v, failed = jacobi_sweeps.one_sided_jacobi(
        *precondition.orthonormalise(factors.w, factors.v)
    )
    lengths = jnp.sqrt(small_matrices.total(w.square(), 1))
    masses = jnp.where(factors.massive, lengths, 0)
    failed = failed | ~(lengths > 0).all(0)
    return Decomposition(masses, w.over(lengths[:, None]), renormalise(v), failed), factors


def decompose(m: SplitComplex) -> Decomposition:
    """Decompose m, and then B for as long as a pivot has cancelled and there is more to gain."""
    bounds = limits(m.re.dtype)

    def one_pass(state: _Pass) -> _Pass:
        first = state.number == 0
        needs_pass = state.needs_pass
        old = state.best
        b = lax.cond(first, lambda: m, lambda: _form_b(m, old.u1, old.u2))
        new, factors = _factorise(b, first)
        noise = factors.noise
        pivots = factors.pivots

        def compose() -> Decomposition:
            masses = jnp.where(noise * bounds.lost**2 > pivots, 0, new.masses)
            return Decomposition(
                jnp.where(needs_pass, masses, old.masses),
                select(needs_pass, product(new.u1, old.u1), old.u1),
                select(needs_pass, product(new.u2, old.u2), old.u2),
                old.failed | (needs_pass & new.failed),
            )

        best = lax.cond(first, lambda: new, compose)
        cancelled = (noise / CANCELLATION**2 > pivots) & (noise > state.least_noise)
        least_noise = jnp.where(first, noise * bounds.settled**2, state.least_noise)
        return _Pass(state.number + 1, needs_pass & cancelled.any(0), least_noise, best)

    zeros = jnp.zeros_like(m.re[0])
    everywhere = zeros[0] == 0
    placeholder = Decomposition(zeros, m, m, failed=~everywhere)
    start = _Pass(jnp.int32(0), everywhere, zeros, placeholder)
    return lax.while_loop(
        lambda state: (state.number <= MAX_REFINEMENTS) & state.needs_pass.any(), one_pass, start
    ).best
