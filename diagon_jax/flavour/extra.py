"""The observables of vector-like quarks, and of sterile and heavy neutrinos."""

import functools
import itertools
from collections import OrderedDict
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diagon_jax.flavour.corners import modulus, root
from diagon_jax.flavour.sectors import Leptons, Quarks, most_active
from diagon_jax.linalg.small import binade, dagger, diagonal, matmul, square, total

EV = {"eV": 1.0, "GeV": 1e-9}  # in each unit
FLAVOURS = ("e", "mu", "tau")


def _size(z: Array) -> Array:
    """The modulus of a number whose square may underflow."""
    unit, inverse = binade(abs(z))
    return modulus(z * inverse) * unit


def vector_like(sector: Quarks) -> dict[str, Array]:
    """Deficits and neutral couplings are sums over small components, never 1 minus large ones."""
    up, down, v, k = sector
    rows, columns = (
        [*light, *(f"{letter}{i}" for i in range(1, states.masses.shape[-1] - 2))]
        for light, letter, states in (("uct", "T", up), ("dsb", "B", down))
    )
    found: dict[str, Array] = {}
    for names, states in ((rows, up), (columns, down)):
        found |= {f"m_{name}": states.masses[..., i] for i, name in enumerate(names) if i > 2}
    for (i, a), (j, b) in itertools.product(enumerate(rows), enumerate(columns)):
        if max(i, j) > 2:
            found[f"V_{a}{b}"] = _size(v[..., i, j])
    deficits = square(v[..., :3, 3:]).sum(-1) + square(up.u[..., :3, k:]).sum(-1)
    found |= {f"deficit_{name}": deficits[..., i] for i, name in enumerate("uct")}
    for names, states in ((columns, down), (rows, up)):
        for i, j in itertools.combinations(range(3), 2):
            overlap = (states.u[..., i, k:] * jnp.conj(states.u[..., j, k:])).sum(-1)
            found[f"Z_{names[i]}{names[j]}"] = _size(overlap)
    return found


class Scales(NamedTuple):
    """In the unit of the neutrino matrix."""

    momentum: Array | float
    beta_cut: Array | float


def _decays(sector: Leptons, scales: Scales, majorana: bool) -> dict[str, Array]:
    masses, row = sector.neutrinos.masses, sector.mixing[..., 0, :]
    seen = jnp.where(masses < scales.beta_cut, masses, 0)
    unit, inverse = binade(seen.max(-1))
    found = {"m_beta": root(total(square(row * (seen * inverse[..., None])))) * unit}
    if not majorana:
        return found
    # p^2 / (p^2 + m^2) and 1 minus it, with no square that could overflow.
    light = masses < scales.momentum
    x = jnp.where(light, masses / scales.momentum, scales.momentum / jnp.where(light, 1, masses))
    near_one, near_zero = 1 / (1 + x**2), x**2 / (1 + x**2)
    terms = sector.phased[..., 0, :] ** 2 * masses
    direct = terms * jnp.where(light, near_one, near_zero)
    missing = terms * jnp.where(light, near_zero, near_one)
    # All terms add up to an entry of the matrix. Of the two sums, take that of smaller terms.
    electron, m = sector.charged.u[..., 0, :], sector.m_neutrino[..., :3, :3]
    whole = total(total(electron[..., :, None] * m, -2) * electron)
    safer = total(abs(direct)) <= total(abs(missing))
    return found | {"m_betabeta": _size(jnp.where(safer, total(direct), whole - total(missing)))}


@functools.partial(jax.jit, static_argnums=2)
def sterile_observables(sector: Leptons, scales: Scales, majorana: bool) -> dict[str, Array]:
    masses = sector.neutrinos.masses
    extra = range(3, masses.shape[-1])
    found = _decays(sector, scales, majorana) | {f"m_{i + 1}": masses[..., i] for i in extra}
    for i, (a, name) in itertools.product(extra, enumerate(FLAVOURS)):
        found[f"U2_{name}{i + 1}"] = square(sector.mixing[..., a, i])
    eta = light_non_unitarity(sector) if extra else jnp.zeros_like(sector.mixing)
    for a, b in itertools.combinations_with_replacement(range(3), 2):
        found[f"eta_{FLAVOURS[a]}{FLAVOURS[b]}"] = _size(eta[..., a, b])
    return OrderedDict(found)


@functools.partial(jax.jit, static_argnums=3)
def extra_states_matter(
    sector: Leptons, found: dict[str, Array], scales: Scales, majorana: bool
) -> Array:
    """Whether one lies among the active states, or changes a decay's mass by a percent."""
    matters = ~most_active(sector.neutrinos.u[..., :3])[..., :3].all(-1)
    for name, value in _decays(sector, scales, majorana).items():
        change = abs(value - found[name]) > 0.01 * found[name] + 1e-4 * found["m_sum"]
        matters |= change & (found["m_sum"] < scales.beta_cut)
    return matters.any()


def light_non_unitarity(sector: Leptons) -> Array:
    """eta from the light states alone. Their rows (A, X) give 1 - adj(A) A = inv(A) X adj(X) A."""
    n, charged = sector.massless.shape[-1], sector.charged.u
    active, sterile = jnp.split(sector.neutrinos.u[..., :n, :], [n], axis=-1)
    leak, one = (
        jnp.matmul(sterile, dagger(sterile), precision="highest"),
        jnp.eye(n, dtype=active.dtype),
    )
    # Where the light states are far from active, A may have no inverse, and nothing cancels.
    small = diagonal(leak).real.sum(-1)[..., None, None] < 0.5
    solved = jnp.linalg.solve(jnp.where(small, active, one), matmul(leak, active))
    deficit = jnp.where(small, solved, one - matmul(dagger(active), active))
    return matmul(matmul(charged, deficit + dagger(deficit)), dagger(charged)) / 4
