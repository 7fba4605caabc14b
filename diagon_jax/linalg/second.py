"""The second derivative of a decomposition, one state at a time.

Differentiating rules.py again would pass through the rotations among all other states. Those are
huge or frozen where two of them are close, and cancel in an isolated state. So each state is
followed on its own. Its rows p of u1 and q of u2 meet

    p m = sigma q,    q adj(m) = conj(sigma) p,

and are left free in length and phase: no change of p or q lies along itself, and sigma is complex.
Nothing is then singular at a zero mass. Lengths and phases are put right at the end.

Every derivative (P, Q, Sigma) of (p, q, sigma) solves the same linear equations,

    P m - s Q - Sigma q + r1 = 0,    Q adj(m) - s P - conj(Sigma) p + r2 = 0,

where r1 = p dm for a first derivative. For a second one along dm and dn, whose first derivatives
are x and y, r1 = x.P dn + y.P dm - x.Sigma y.Q - y.Sigma x.Q. Likewise for r2.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg import degeneracy, rules, small
from diagon_jax.linalg.kinds import Kind
from diagon_jax.linalg.small import dagger, matmul, scaled

# Rounding leaves eps of the terms that cancel in a solution, and each correction another such
# factor. Under "split" the factor is only sqrt(eps).
CORRECTIONS = {True: 1, False: 2}


class Change(NamedTuple):
    """A derivative of every state. `sigma` is a column, with one entry for each row."""

    p: Array
    q: Array
    sigma: Array


def _row_dots(x: Array, y: Array) -> Array:
    return (x * jnp.conj(y)).sum(-1, keepdims=True)


class _States:
    def __init__(self, m: Array, s: Array, u1: Array, u2: Array, kind: Kind, freeze: bool) -> None:
        self.kind, self.freeze = kind, freeze
        self.m, self.s = rules.decomposed_part(m, kind), s[..., None]
        self.p, self.q = u1, rules.right_factor(u2, kind)
        noise = degeneracy.noise(self.m, s, self.p, self.q)
        self.pairs = rules.Denominators.of(s, noise if freeze else jnp.zeros_like(s))
        # A correction helps only between states that m confirms to be apart. "split" moves some.
        doubt = noise + abs(_row_dots(matmul(self.p, self.m), self.q).real[..., 0] - s)
        self.apart = ~degeneracy.degenerate_pairs(lax.stop_gradient(s), 1e3 * doubt)
        self.per_mass = jnp.where(small.diagonal(self.pairs.per_unit) > 0, s, jnp.inf)[..., None]
        self.per_mass = 1 / self.per_mass

    def _other(self, x: Array) -> Array:
        """For a two-sided kind, what stands to q as x does to p."""
        return rules.right_factor(x, self.kind)

    def _estimate(self, r1: Array, r2: Array, allowed: Array) -> Change:
        a = matmul(r1, dagger(self.q))
        sigma = small.diagonal(a)[..., None]
        per_unit = jnp.where(allowed, self.pairs.per_unit, 0)
        if self.kind.two_sided:
            p = matmul(
                rules.two_sided_generator(scaled(a, per_unit), self.pairs, self.kind), self.p
            )
            return Change(p, self._other(p), sigma)
        a, b = scaled(a, per_unit), scaled(matmul(r2, dagger(self.p)), per_unit)
        k1, k2 = rules.generators(a, b, self.pairs)
        return Change(matmul(k1, self.p), matmul(k2, self.q), sigma)

    def solve(self, r1: Array, r2: Array) -> Change:
        found = self._estimate(r1, r2, ~small.identity_like(r1))
        for _ in range(CORRECTIONS[self.freeze]):
            p, q, sigma = found
            left = matmul(p, self.m) - scaled(q, self.s) - sigma * self.q + r1
            right = matmul(q, dagger(self.m)) - scaled(p, self.s) - jnp.conj(sigma) * self.p + r2
            step = self._estimate(left, right, self.apart)
            found = Change(p + step.p, q + step.q, sigma)
        return found

    def first(self, dm: Array) -> Change:
        return self.solve(matmul(self.p, dm), matmul(self.q, dagger(dm)))


def _imaginary(z: Array) -> Array:
    return z.imag if jnp.iscomplexobj(z) else jnp.zeros_like(z)


class _Phase(NamedTuple):
    """The derivatives of a phase: along dm, along dn, and along both."""

    x: Array
    y: Array
    both: Array

    @staticmethod
    def of(x: Array, y: Array, both: Array) -> "_Phase":
        """The phase of a number with these relative derivatives."""
        return _Phase(_imaginary(x), _imaginary(y), _imaginary(both - x * y))


def _unit_vector(u: Array, x: Array, y: Array, both: Array, phase: _Phase) -> Array:
    """The second derivative of exp(i phase) u / |u|."""
    found = both - scaled(u, _row_dots(x, y).real + phase.x * phase.y)
    if not jnp.iscomplexobj(u):
        return found
    turn = scaled(y, phase.x) + scaled(x, phase.y) + scaled(u, phase.both)
    return found + lax.complex(-turn.imag, turn.real)


@functools.partial(jax.jit, static_argnames=("kind", "freeze"))
def derivative(
    m: Array, s: Array, u1: Array, u2: Array, dm: Array, dn: Array, *, kind: Kind, freeze: bool
) -> list[Array]:
    """The derivative along dn of what `rules.forward` gives for dm."""
    states = _States(m, s, u1, u2, kind, freeze)
    p, q, per_mass = states.p, states.q, states.per_mass
    dm, dn = rules.decomposed_part(dm, kind), rules.decomposed_part(dn, kind)
    y, p_dm = states.first(dn), matmul(p, dm)

    # ds = Re(p dm adj(q)), and q turns against p as sigma does.
    dds = (_row_dots(matmul(y.p, dm), q) + _row_dots(p_dm, y.q)).real
    if kind != Kind.HERMITIAN:
        dds += _imaginary(_row_dots(p_dm, q)) * (_imaginary(y.sigma) * per_mass)
    if kind == Kind.MASSES:
        return [dds[..., 0]]

    x = states.first(dm)
    r1 = matmul(x.p, dn) + matmul(y.p, dm) - x.sigma * y.q - y.sigma * x.q
    r2 = matmul(x.q, dagger(dn)) + matmul(y.q, dagger(dm))
    z = states.solve(r1, r2 - jnp.conj(x.sigma) * y.p - jnp.conj(y.sigma) * x.p)

    of_sigma = _Phase.of(*(scaled(change.sigma, per_mass) for change in (x, y, z)))
    if kind == Kind.TAKAGI:
        left = _Phase(*(-part / 2 for part in of_sigma))
    else:
        here = rules.anchor_places(p)
        entry, *changes = (
            jnp.where(here, part, 0).sum(-1, keepdims=True) for part in (p, x.p, y.p, z.p)
        )
        left = _Phase(*(-part for part in _Phase.of(*(change / entry for change in changes))))
    right = _Phase(*map(jnp.add, left, of_sigma))
    vectors = [_unit_vector(p, x.p, y.p, z.p, left), _unit_vector(q, x.q, y.q, z.q, right)]
    return [dds[..., 0], *vectors[: kind.matrices]]
