"""The effective neutrino masses of beta decay and of neutrinoless double beta decay.

    m_beta^2 = sum_i |U_ei|^2 m_i^2,    m_betabeta = |sum_i U_ei^2 m_i p^2 / (p^2 + m_i^2)|,

where p is the momentum of the virtual neutrino in the nucleus. Both are smooth where masses
meet, though their terms are not. So their derivatives come from forms that need no single state.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.flavour.safe_math import root, tiny_modulus, with_derivative_of
from diagon_jax.flavour.sectors import Leptons
from diagon_jax.linalg.small_matrices import binade, dagger, matmul, square, total
from diagon_jax.linalg.subspaces import block_diagonalize


class DecayScales(NamedTuple):
    """The energy scales of the two decays.

    They are in the unit of the neutrino matrix, with a last axis of length one.
    """

    momentum: Array
    beta_cut: Array  # heavier states are not made in the decay


def _row_times(row: Array, matrix: Array) -> Array:
    return total(row[..., :, None] * matrix, -2)


def _electron_row(sector: Leptons, group: Array) -> Array:
    """Row e of the mass matrix that this group of states would make on their own."""
    middle, u1, u2 = block_diagonalize(sector.m_neutrino, sector.factors, group)
    mixing = _row_times(sector.charged.u[..., 0, :], dagger(u1[..., :3]))
    return _row_times(_row_times(jnp.where(group, mixing, 0), middle), u2)


def _length(row: Array, largest: Array) -> Array:
    """No square underflows, as the row is taken in units of the `largest` mass."""
    unit, inverse = binade(largest)
    return root(total(square(row * inverse[..., None]))) * unit


def of_light_states(sector: Leptons) -> dict[str, Array]:
    """Return m_beta and m_betabeta from the states 1 to 3, which are far lighter than p."""
    electron = sector.charged.u[..., 0, :]
    light = sector.neutrinos.masses[..., :3]
    if sector.m_neutrino.shape[-1] == 3:
        row = _row_times(electron, sector.m_neutrino)
        m_beta = _length(row, light.max(-1))
        amplitude = total(row * electron)
    else:
        mixing = sector.phased[..., 0, :3]
        row = _electron_row(sector, jnp.arange(sector.m_neutrino.shape[-1]) < 3)
        m_beta = with_derivative_of(
            _length(mixing * light, light.max(-1)), _length(row, light.max(-1))
        )
        amplitude = total(mixing * light * mixing)
        smooth = total(row[..., :3] * electron).astype(amplitude.dtype)
        amplitude = with_derivative_of(amplitude, smooth)
    return {"m_beta": m_beta, "m_betabeta": tiny_modulus(amplitude)}


def _m_beta(sector: Leptons, beta_cut: Array) -> Array:
    masses = sector.neutrinos.masses
    seen = jnp.where(masses < beta_cut, masses, 0)
    m_beta = _length(sector.mixing[..., 0, :] * seen, seen.max(-1))
    row = _electron_row(sector, sector.factors.masses < beta_cut)
    return with_derivative_of(m_beta, _length(row, seen.max(-1)))


class _Weights(NamedTuple):
    """The weights of a state with x = m / p, written with no square that could overflow."""

    kept: Array  # 1 / (1 + x^2)
    lost: Array  # x^2 / (1 + x^2)
    mixed: Array  # x / (1 + x^2)

    @staticmethod
    def of(x: Array) -> "_Weights":
        small = jnp.where(x < 1, x, 1 / jnp.maximum(x, 1))
        near_one = 1 / (1 + small**2)
        near_zero = small**2 * near_one
        kept = jnp.where(x < 1, near_one, near_zero)
        return _Weights(kept, jnp.where(x < 1, near_zero, near_one), small * near_one)


# In units of p, the sum in m_betabeta is the ee entry of B inv(1 + adj(B) B), for the mass matrix
# B. That is the upper right block of the resolvent G = inv(H - i) of H = [[0, B], [adj(B), 0]].
# B is written in the basis of the states as they are now, where its value is diagonal. So G is
# known there, and JAX derives its changes from the linear equation.
#
# If all states are light, their terms cancel down to an entry of B. The identity
# G = i + H - H G H takes that entry out.
def _amplitude(sector: Leptons, momentum: Array) -> Array:
    x = sector.factors.masses / momentum
    weights = _Weights.of(x)
    m = sector.m_neutrino
    u = sector.factors.u1
    change = matmul(matmul(u, m - lax.stop_gradient(m)), u.mT) / momentum[..., None]

    def times_b(z: Array) -> Array:
        return x * z + _row_times(z, change)

    def shifted_h(z: tuple[Array, Array]) -> tuple[Array, Array]:
        upper, lower = z
        return times_b(lower) - 1j * upper, jnp.conj(times_b(jnp.conj(upper))) - 1j * lower

    def resolvent(_: object, z: tuple[Array, Array]) -> tuple[Array, Array]:
        upper, lower = z
        diagonal = 1j * weights.kept
        return diagonal * upper + weights.mixed * lower, weights.mixed * upper + diagonal * lower

    def apply_g(upper: Array, lower: Array) -> tuple[Array, Array]:
        return lax.custom_linear_solve(shifted_h, (upper, lower), resolvent, resolvent)

    electron = sector.charged.u[..., 0, :]
    mixing = _row_times(electron, dagger(u[..., :3])) + jnp.zeros_like(x)
    b_mixing = times_b(mixing)
    zero = jnp.zeros_like(mixing)
    direct = total(mixing * apply_g(zero, mixing)[0])
    missing = total(b_mixing * apply_g(b_mixing, zero)[1])
    entry = total(_row_times(electron, m[..., :3, :3]) * electron)

    # Of the two sums, take that of the smaller terms.
    sizes = square(mixing) * x
    direct_is_safer = total(sizes * weights.kept) <= total(sizes * weights.lost)
    p = momentum[..., 0]
    return jnp.where(direct_is_safer, p * direct, entry - p * missing)


def of_all_states(sector: Leptons, scales: DecayScales, majorana: bool) -> dict[str, Array]:
    """Return m_beta and m_betabeta with every state. Dirac neutrinos have only m_beta."""
    masses = {"m_beta": _m_beta(sector, scales.beta_cut)}
    if majorana:
        masses["m_betabeta"] = tiny_modulus(_amplitude(sector, scales.momentum))
    return masses
