"""The first derivative of a decomposition, in plain JAX.

Its twin in C++ is native/algorithms/first_derivatives.h.

It differentiates the defining relation, never the iteration. Throughout, `du = K u` with K
anti-Hermitian, s holds the values,

    D_ij = 1 / (s_i - s_j)    and    P_ij = 1 / (s_i + s_j).

At the singular points D_ij = 0 for a degenerate pair, and P_ij = 0 for a massless one. With
`freeze`, a pair is singular within the noise of its values; without, only exactly.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg import small_matrices
from diagon_jax.linalg.derivatives import degeneracy
from diagon_jax.linalg.kinds import Kind
from diagon_jax.linalg.limits import MARGIN
from diagon_jax.linalg.portable.canonical_form import anchors
from diagon_jax.linalg.small_matrices import dagger, matmul, scaled


def decomposed_part(m: Array, kind: Kind) -> Array:
    if not kind.two_sided:
        return m
    return m / 2 + (m.mT if kind == Kind.TAKAGI else dagger(m)) / 2


def right_factor(u2: Array, kind: Kind) -> Array:
    """The matrix r with u1 m adj(r) diagonal."""
    return jnp.conj(u2) if kind == Kind.TAKAGI else u2


@functools.partial(jax.jit, static_argnames=("kind", "padding", "curvature_only"))
def split_values(
    m: Array, s: Array, u1: Array, u2: Array, *, kind: Kind, padding: int, curvature_only: bool
) -> Array:
    """`degeneracy.split`, from the factors of a decomposition."""
    noise = degeneracy.noise(decomposed_part(m, kind), s, u1, right_factor(u2, kind))
    return degeneracy.split(s, noise, kind, padding, curvature_only=curvature_only)


@functools.partial(jax.jit, static_argnames=("kind", "freeze"))
def forward(
    m: Array, s: Array, u1: Array, u2: Array, dm: Array, *, kind: Kind, freeze: bool
) -> list[Array]:
    """The tangents of the values and of `kind.matrices` unitary matrices.

    For a Takagi or Hermitian decomposition, u1 and u2 are both u.
    """
    right = right_factor(u2, kind)
    half_done = matmul(u1, decomposed_part(dm, kind))
    ds = (half_done * jnp.conj(right)).real.sum(-1)
    if kind == Kind.MASSES:
        return [ds]
    a = matmul(half_done, dagger(right))
    noise = (
        degeneracy.noise(decomposed_part(m, kind), s, u1, right) if freeze else jnp.zeros_like(s)
    )
    pairs = Denominators.of(s, noise)
    a = scaled(a, pairs.per_unit)
    ks = (
        [two_sided_generator(a, pairs, kind)] if kind.two_sided else generators(a, dagger(a), pairs)
    )
    us = [u1, u2][: kind.matrices]
    dus = list(map(matmul, ks, us))
    return [ds, *(dus if kind == Kind.TAKAGI else _keep_anchors_real(us, dus))]


@functools.partial(jax.jit, static_argnames=("kind", "freeze"))
def transposed(
    m: Array, s: Array, u1: Array, u2: Array, *cotangents: Array, kind: Kind, freeze: bool
) -> list[Array]:
    """The cotangent of m."""
    pull_back = jax.vjp(
        lambda dm: forward(m, s, u1, u2, dm, kind=kind, freeze=freeze), jnp.zeros_like(m)
    )[1]
    return list(pull_back(list(cotangents)))


class Denominators(NamedTuple):
    """Each pair of values in units of its own size, so that no square can overflow."""

    per_unit: Array  # the reciprocal of the unit, a constant
    row: Array  # s_i
    column: Array  # s_j
    d: Array
    p: Array
    frozen: Array

    @staticmethod
    def of(s: Array, noise: Array) -> "Denominators":
        row = s[..., :, None]
        column = s[..., None, :]
        size = jnp.maximum(abs(row), abs(column))
        frozen = degeneracy.degenerate_pairs(s, noise)
        massless = size <= MARGIN * (noise[..., :, None] + noise[..., None, :])
        per_unit = jnp.where(frozen & massless, 0, small_matrices.binade(size)[1])
        row = row * per_unit
        column = column * per_unit
        d = jnp.where(frozen, 0, 1 / jnp.where(frozen, 1, row - column))
        p = 1 / jnp.where(row + column > 0, row + column, 1)  # per_unit zeroes massless pairs
        return Denominators(per_unit, row, column, d, p, frozen)


# u1 m adj(u2) = S gives dS = a + K1 S - S K2, with a = u1 dm adj(u2). Its diagonal is
# ds = Re diag(a). Adding and subtracting entry ij and the conjugate of entry ji,
#
#     K1 + K2 = D (a + adj(a)),    K2 - K1 = P (a - adj(a)),
#
# so K1 = alpha a + beta adj(a) and K2 = beta a + alpha adj(a), with alpha = (D - P) / 2 and
# beta = (D + P) / 2. For a hierarchy these cancel, and are evaluated as s_j P D and s_i P D.
def generators(a: Array, adjoint: Array, pairs: Denominators) -> list[Array]:
    """K1 and K2, from a and its adjoint in the units of their pairs."""
    alpha = pairs.p * jnp.where(pairs.frozen, -0.5, pairs.column * pairs.d)
    beta = pairs.p * jnp.where(pairs.frozen, 0.5, pairs.row * pairs.d)
    k1 = scaled(a, alpha) + scaled(adjoint, beta)
    k2 = scaled(a, beta) + scaled(adjoint, alpha)
    # The diagonal grows as 1 / s. It goes to u2 alone, so that u1 does not lose digits to it.
    diagonal = small_matrices.identity_like(a)
    return [jnp.where(diagonal, 0, k1), jnp.where(diagonal, 2 * k2, k2)]


# u m u^T = S gives dS = a + K S - S conj(K), with a = u dm u^T symmetric. So
#
#     Re K = D Re a,    Im K = -P Im a,
#
# the diagonal included: a Takagi vector has no free phase.
# u m adj(u) = S gives dS = a + K S - S K, with a = u dm adj(u). So K = D a.
def two_sided_generator(a: Array, pairs: Denominators, kind: Kind) -> Array:
    if kind == Kind.HERMITIAN:
        return scaled(a, pairs.d)
    return lax.complex(pairs.d * a.real, -pairs.p * a.imag)


def anchor_places(u: Array) -> Array:
    return anchors(small_matrices.square(lax.stop_gradient(u)), u.ndim - 1)


# The relation leaves row i free to turn by a phase, du_i -> du_i - i phi_i u_i, in u1 and u2
# alike. The anchor entry of u1 stays real if phi_i = Im(du1_anchor) / u1_anchor.
def _keep_anchors_real(us: list[Array], dus: list[Array]) -> list[Array]:
    if not jnp.iscomplexobj(us[0]):
        return dus
    here = anchor_places(us[0])
    anchor = jnp.where(here, us[0].real, 0).sum(-1)
    phi = (jnp.where(here, dus[0].imag, 0).sum(-1) / anchor)[..., None]
    return [du + lax.complex(phi * u.imag, -phi * u.real) for u, du in zip(us, dus, strict=True)]
