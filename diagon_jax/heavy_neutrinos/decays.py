"""The widths and CP asymmetries of heavy neutrinos that decay to a lepton and a Higgs boson.

h is the Yukawa matrix in the basis of the charged leptons and the heavy states, with the columns
h_i, and G = adj(h) h. The width is Gamma_i = G_ii M_i / (8 pi). With x = M_j^2 / M_i^2, one decay
of state i makes the flavour matrix of B - L

    eps_i = B_i + adj(B_i),    B_i = i / (16 pi G_ii) sum_{j != i} c_ij h_i adj(h_j),
    c_ij = G_ji (v(x) + sqrt(x) s) + G_ij s,

where v is the vertex loop and s = (x - 1) / ((x - 1)^2 + R^2) the regulated self-energy.

References: Blanchet, Di Bari, Jones and Marzola, arXiv:1112.4528; and for the regulator "sum",
Jukkala, Kainulainen and Rahkila, arXiv:2104.03998.
"""

import math
from typing import Literal, NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.common.polynomials import polynomial
from diagon_jax.linalg.small_matrices import dagger, diagonal, identity_like, matmul

Regulator: TypeAlias = Literal["sum", "pilaftsis"]

# The vertex loop cancels at large x. Beyond this ratio of masses its series in 1 / x takes over.
SERIES_FROM = 6.0
VERTEX_SERIES = [(-1) ** (k + 1) / (k * (k + 1)) for k in range(11, 0, -1)]


class Decays(NamedTuple):
    """The decays of the heavy states at one point. The first axis counts the states."""

    relative_widths: Array  # Gamma_i / M_i
    projectors: Array  # P_i = h_i adj(h_i) / G_ii, on the flavour that each couples to
    asymmetries: Array  # eps_i
    term_sizes: Array  # the size that eps_i would have if nothing in it cancelled


def vertex_loop(mass_ratio: Array) -> Array:
    """v(x) = sqrt(x) [(1 + x) ln(1 + 1 / x) - 1], for sqrt(x) = `mass_ratio`."""
    is_large = mass_ratio > SERIES_FROM
    inverse = 1 / jnp.where(is_large, mass_ratio, SERIES_FROM)
    root = jnp.where(is_large, SERIES_FROM, mass_ratio)
    x = root**2
    direct = root * ((1 + x) * (jnp.log1p(x) - 2 * jnp.log(root)) - 1)
    return jnp.where(is_large, inverse * polynomial(VERTEX_SERIES, inverse**2), direct)


def _self_energy(masses: Array, relative_widths: Array, regulator: Regulator) -> Array:
    """s for each pair (i, j). It is zero between a state and itself."""
    own = masses[:, None]
    mass_ratio = masses / own
    splitting = (masses - own) / own * (1 + mass_ratio)  # x - 1, with all its digits
    if regulator == "sum":
        width = relative_widths[:, None] + mass_ratio**2 * relative_widths
    else:
        width = mass_ratio * relative_widths
    # In units of the larger of the two, no square overflows.
    unit = lax.stop_gradient(jnp.maximum(abs(splitting), width))
    is_nothing = unit == 0
    unit = jnp.where(is_nothing, 1, unit)
    denominator = (splitting / unit) ** 2 + (width / unit) ** 2
    return splitting / unit / jnp.where(is_nothing, 1, denominator) / unit


def decays(h: Array, masses: Array, regulator: Regulator) -> Decays:
    """A state without couplings has no width, no flavour and no asymmetry."""
    gram = matmul(dagger(h), h)
    strengths = diagonal(gram).real
    relative_widths = strengths / (8 * math.pi)
    divisors = jnp.where(strengths == 0, 1, strengths)

    mass_ratio = masses / masses[:, None]
    s = _self_energy(masses, relative_widths, regulator)
    lepton_violating = jnp.where(identity_like(gram), 0, vertex_loop(mass_ratio) + mass_ratio * s)
    c = gram.T * lepton_violating + gram * s

    columns = h.T[:, :, None]
    partners = matmul(c, dagger(h))[:, None, :]
    b = 1j / (16 * math.pi * divisors[:, None, None]) * columns * partners
    term_sizes = ((abs(lepton_violating) + abs(s)) * relative_widths).sum(1)
    projectors = columns * dagger(columns) / divisors[:, None, None]
    return Decays(relative_widths, projectors, b + dagger(b), term_sizes)
