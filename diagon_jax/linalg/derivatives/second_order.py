"""The second derivative of a decomposition, by perturbation theory for one state at a time.

Differentiating first_order.py again would pass through the rotations among all other states. Those
are huge or frozen where two of them are close, and cancel in an isolated state. So each state is
followed on its own. Its rows p of u1 and q of u2 meet

    p m = sigma q,    q adj(m) = conj(sigma) p,

and are left free in length and phase: no change of p or q lies along itself, and sigma is complex.
Nothing is then singular at a zero mass. Lengths and phases are put right at the end.

Every derivative (P, Q, Sigma) of (p, q, sigma) solves the same linear equations,

    P m - s Q - Sigma q + r1 = 0,    Q adj(m) - s P - conj(Sigma) p + r2 = 0,

where r1 = p dm for a first derivative. For a second one along dm and dn, whose first derivatives
are x and y, r1 = x.P dn + y.P dm - x.Sigma y.Q - y.Sigma x.Q. Likewise for r2. This is the
Rayleigh-Schrodinger series of quantum mechanics, in its intermediate normalisation.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg import small_matrices
from diagon_jax.linalg.derivatives import degeneracy, first_order
from diagon_jax.linalg.kinds import Kind
from diagon_jax.linalg.limits import limits
from diagon_jax.linalg.small_matrices import dagger, matmul, scaled

# Rounding leaves eps of the terms that cancel in a solution, and each step of iterative refinement
# another such factor. Under "split" the factor is only sqrt(eps).
REFINEMENTS_IF_FROZEN = 1
REFINEMENTS_IF_SPLIT = 2
# Refinement converges between two states whose gap is this many times the error of their values.
SAFE_GAP = 1e3
# A relative error is notable if it exceeds eps to this power: 1e-7 in double precision.
NOTABLE_POWER = 0.45


class Change(NamedTuple):
    """A derivative of every state. `sigma` is a column, with one entry for each row."""

    p: Array
    q: Array
    sigma: Array


def _row_dots(x: Array, y: Array) -> Array:
    return (x * jnp.conj(y)).sum(-1, keepdims=True)


def _imaginary(z: Array) -> Array:
    return z.imag if jnp.iscomplexobj(z) else jnp.zeros_like(z)


class _PerturbationEquations:
    """The linear equations at the top of this file, for all states of a batch of matrices."""

    def __init__(self, m: Array, s: Array, u1: Array, u2: Array, kind: Kind, freeze: bool) -> None:
        self.kind = kind
        self.refinements = REFINEMENTS_IF_FROZEN if freeze else REFINEMENTS_IF_SPLIT
        self.m = first_order.decomposed_part(m, kind)
        self.s = s[..., None]
        self.p = u1
        self.q = first_order.right_factor(u2, kind)
        self.noise = degeneracy.noise(self.m, s, self.p, self.q)
        self.pairs = first_order.Denominators.of(s, self.noise if freeze else jnp.zeros_like(s))
        self.off_diagonal = ~small_matrices.identity_like(m)

        # "split" moves some values off those of m, which counts as an error here.
        rayleigh_quotients = _row_dots(matmul(self.p, self.m), self.q).real[..., 0]
        errors = self.noise + abs(rayleigh_quotients - s)
        self.separated = ~degeneracy.degenerate_pairs(lax.stop_gradient(s), SAFE_GAP * errors)
        massive = small_matrices.diagonal(self.pairs.per_unit) > 0
        self.inverse_mass = 1 / jnp.where(massive, s, jnp.inf)[..., None]

    def _estimate(self, r1: Array, r2: Array, coupled: Array) -> Change:
        """The solution in the basis of the states, where the equations are diagonal."""
        a = matmul(r1, dagger(self.q))
        sigma = small_matrices.diagonal(a)[..., None]
        per_unit = jnp.where(coupled, self.pairs.per_unit, 0)
        a = scaled(a, per_unit)
        if self.kind.two_sided:
            p = matmul(first_order.two_sided_generator(a, self.pairs, self.kind), self.p)
            return Change(p, first_order.right_factor(p, self.kind), sigma)
        b = scaled(matmul(r2, dagger(self.p)), per_unit)
        k1, k2 = first_order.generators(a, b, self.pairs)
        return Change(matmul(k1, self.p), matmul(k2, self.q), sigma)

    def solve(self, r1: Array, r2: Array, coupled: Array) -> Change:
        """Only the `coupled` pairs of states turn into each other."""
        p, q, sigma = self._estimate(r1, r2, coupled)
        for _ in range(self.refinements):
            left = matmul(p, self.m) - scaled(q, self.s) - sigma * self.q + r1
            right = matmul(q, dagger(self.m)) - scaled(p, self.s) - jnp.conj(sigma) * self.p + r2
            correction = self._estimate(left, right, coupled & self.separated)
            p += correction.p
            q += correction.q
        return Change(p, q, sigma)

    def first_order(self, dm: Array, coupled: Array) -> Change:
        return self.solve(matmul(self.p, dm), matmul(self.q, dagger(dm)), coupled)


def _close_pairs(equations: _PerturbationEquations, split: Array) -> Array:
    """The pairs whose repulsion has to cancel exactly in a sum over the states.

    Taken one state at a time, it leaves an error of `size * noise / gap^2` there. Pairs also count
    if the split has changed their gap notably, or if their vectors are frozen. Each state is close
    to itself.
    """

    def pair_sums(x: Array) -> Array:
        return x[..., :, None] + x[..., None, :]

    eps = limits(split.dtype).eps
    notable = eps**NOTABLE_POWER
    s = equations.s[..., 0]
    gaps = abs(split[..., :, None] - split[..., None, :])
    size = abs(s) + equations.noise / eps if equations.kind == Kind.HERMITIAN else abs(s)
    inexact = jnp.sqrt(pair_sums(size)) * jnp.sqrt(pair_sums(equations.noise)) > notable**0.5 * gaps
    moved = pair_sums(abs(split - s)) > notable * gaps
    return equations.pairs.frozen | inexact | moved


# With a = p dm adj(q) and b = p dn adj(q) as matrices over the states, and h and k for their
# Hermitian and anti-Hermitian parts, second-order perturbation theory gives
#
#     dds_i = 2 sum_j Re [h(a) conj(h(b)) / (s_i - s_j) + k(a) conj(k(b)) / (s_i + s_j)]_ij,
#
# where the first term leaves out j = i. A Hermitian matrix has no second term.
def _level_repulsion(a: Array, b: Array, s: Array, pairs: Array, kind: Kind) -> Array:
    """Return the sum for the repulsion of levels, over these pairs only."""
    row = s[..., :, None]
    column = s[..., None, :]

    def terms(sign: int, denominator: Array) -> Array:
        counts = pairs & (denominator != 0)
        weight = jnp.where(counts, 0.5 / jnp.where(counts, denominator, 1), 0)
        return (scaled(a + sign * dagger(a), weight) * jnp.conj(b + sign * dagger(b))).real

    repulsion = terms(1, row - column)
    if kind != Kind.HERMITIAN:
        repulsion += terms(-1, row + column)
    return repulsion.sum(-1)


def _of_values(equations: _PerturbationEquations, split: Array, dm: Array, dn: Array) -> Array:
    """The second derivative of the values. Close ones repel each other as the `split` ones do."""
    p = equations.p
    q = equations.q
    close = _close_pairs(equations, split)
    y = equations.first_order(dn, ~close)
    p_dm = matmul(p, dm)
    # This differentiates ds = Re(p dm adj(q)).
    from_distant = (_row_dots(matmul(y.p, dm), q) + _row_dots(p_dm, y.q)).real[..., 0]
    a = matmul(p_dm, dagger(q))
    b = matmul(matmul(p, dn), dagger(q))
    return from_distant + _level_repulsion(a, b, split, close, equations.kind)


class _PhaseDerivatives(NamedTuple):
    """The derivatives of a phase: along dm, along dn, and along both."""

    x: Array
    y: Array
    both: Array

    @staticmethod
    def of(x: Array, y: Array, both: Array) -> "_PhaseDerivatives":
        """The phase of a number with these relative derivatives."""
        return _PhaseDerivatives(_imaginary(x), _imaginary(y), _imaginary(both - x * y))

    def times(self, factor: float) -> "_PhaseDerivatives":
        return _PhaseDerivatives(*(factor * part for part in self))


def _unit_vector(u: Array, x: Array, y: Array, both: Array, phase: _PhaseDerivatives) -> Array:
    """The second derivative of exp(i phase) u / |u|."""
    normalised = both - scaled(u, _row_dots(x, y).real + phase.x * phase.y)
    if not jnp.iscomplexobj(u):
        return normalised
    turn = scaled(y, phase.x) + scaled(x, phase.y) + scaled(u, phase.both)
    return normalised + lax.complex(-turn.imag, turn.real)


def _of_vectors(equations: _PerturbationEquations, dm: Array, dn: Array) -> list[Array]:
    """The second derivatives of u1 and u2."""
    x = equations.first_order(dm, equations.off_diagonal)
    y = equations.first_order(dn, equations.off_diagonal)
    r1 = matmul(x.p, dn) + matmul(y.p, dm) - x.sigma * y.q - y.sigma * x.q
    r2 = matmul(x.q, dagger(dn)) + matmul(y.q, dagger(dm))
    r2 = r2 - jnp.conj(x.sigma) * y.p - jnp.conj(y.sigma) * x.p
    z = equations.solve(r1, r2, equations.off_diagonal)

    of_sigma = _PhaseDerivatives.of(
        *(scaled(change.sigma, equations.inverse_mass) for change in (x, y, z))
    )
    if equations.kind == Kind.TAKAGI:
        left = of_sigma.times(-0.5)
    else:
        is_anchor = first_order.anchor_places(equations.p)
        anchor, *changes = (
            jnp.where(is_anchor, rows, 0).sum(-1, keepdims=True)
            for rows in (equations.p, x.p, y.p, z.p)
        )
        left = _PhaseDerivatives.of(*(change / anchor for change in changes)).times(-1)
    right = _PhaseDerivatives(*map(jnp.add, left, of_sigma))
    return [
        _unit_vector(equations.p, x.p, y.p, z.p, left),
        _unit_vector(equations.q, x.q, y.q, z.q, right),
    ]


@functools.partial(jax.jit, static_argnames=("kind", "freeze", "padding"))
def derivative(
    m: Array,
    s: Array,
    u1: Array,
    u2: Array,
    dm: Array,
    dn: Array,
    *,
    kind: Kind,
    freeze: bool,
    padding: int = 0,
) -> list[Array]:
    """The derivative along dn of what `first_order.forward` gives for dm."""
    equations = _PerturbationEquations(m, s, u1, u2, kind, freeze)
    dm = first_order.decomposed_part(dm, kind)
    dn = first_order.decomposed_part(dn, kind)
    if freeze:
        s = first_order.split_values(m, s, u1, u2, kind=kind, padding=padding, curvature_only=True)
    vectors = _of_vectors(equations, dm, dn) if kind.matrices else []
    return [_of_values(equations, s, dm, dn), *vectors[: kind.matrices]]
