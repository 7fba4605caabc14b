"""The observables of vector-like quarks, and of sterile and heavy neutrinos."""

import functools
import itertools
from collections import OrderedDict  # jit keeps its order, and sorts a dict

import jax
import jax.numpy as jnp
from jax import Array

from diagon_jax.flavour import beta_decay
from diagon_jax.flavour.beta_decay import DecayScales
from diagon_jax.flavour.safe_math import tiny_modulus, with_derivative_of
from diagon_jax.flavour.sectors import Eigenstates, Leptons, Quarks, fixed_factors, most_active
from diagon_jax.linalg.decompositions import BackendName
from diagon_jax.linalg.small_matrices import dagger, matmul, square
from diagon_jax.linalg.subspaces import block_diagonalize

FLAVOURS = ("e", "mu", "tau")
# Extra states matter if they change the mass of a decay by the first share of itself, plus the
# second share of the sum of the light masses.
NOTABLE_CHANGE = 0.01
NOTABLE_SHARE_OF_SUM = 1e-4


def _names(light: str, letter: str, states: Eigenstates) -> list[str]:
    heavy_count = states.masses.shape[-1] - 3
    return [*light, *(f"{letter}{i + 1}" for i in range(heavy_count))]


def row_deficits(sector: Quarks) -> Array:
    """1 minus the squared length of the light part of each light row of the CKM matrix.

    It is a sum over small components, never 1 minus large ones.
    """
    in_heavy_down = square(sector.mixing[..., :3, 3:]).sum(-1)
    in_singlets = square(sector.up.u[..., :3, sector.doublets :]).sum(-1)
    return in_heavy_down + in_singlets


def _smooth_row_deficits(sector: Quarks, backend: BackendName) -> Array:
    """The same, with derivatives that hold where heavy down quarks have equal masses."""
    is_light = jnp.arange(sector.m_down.shape[-1]) < 3
    down = block_diagonalize(sector.m_down, fixed_factors(sector.m_down, backend), is_light).u1
    mixing = matmul(sector.up.u[..., : sector.doublets], dagger(down[..., : sector.doublets]))
    return with_derivative_of(row_deficits(sector), row_deficits(sector._replace(mixing=mixing)))


def vector_like(sector: Quarks, backend: BackendName) -> dict[str, Array]:
    """The masses and mixing of the heavy quarks, the deficits, and the neutral couplings."""
    ups = _names("uct", "T", sector.up)
    downs = _names("dsb", "B", sector.down)
    observables = {}
    for names, states in ((ups, sector.up), (downs, sector.down)):
        for i in range(3, len(names)):
            observables[f"m_{names[i]}"] = states.masses[..., i]
    for i, j in itertools.product(range(len(ups)), range(len(downs))):
        if max(i, j) >= 3:
            observables[f"V_{ups[i]}{downs[j]}"] = tiny_modulus(sector.mixing[..., i, j])
    deficits = _smooth_row_deficits(sector, backend)
    for i in range(3):
        observables[f"deficit_{ups[i]}"] = deficits[..., i]
    for names, states in ((downs, sector.down), (ups, sector.up)):
        singlets = states.u[..., sector.doublets :]
        for i, j in itertools.combinations(range(3), 2):
            overlap = (singlets[..., i, :] * jnp.conj(singlets[..., j, :])).sum(-1)
            observables[f"Z_{names[i]}{names[j]}"] = tiny_modulus(overlap)
    return observables


def non_unitarity_matrix(sector: Leptons) -> Array:
    """eta = (1 - N adj(N)) / 2 for the light block N, as the same sum over the other states."""
    n = sector.massless.shape[-1]
    is_light = jnp.arange(sector.m_neutrino.shape[-1]) < n
    states = block_diagonalize(sector.m_neutrino, sector.factors, is_light).u1
    heavy_mixing = matmul(sector.charged.u, dagger(states[..., n:, :n]))
    return matmul(heavy_mixing, dagger(heavy_mixing)) / 2


@functools.partial(jax.jit, static_argnums=2)
def sterile_observables(sector: Leptons, scales: DecayScales, majorana: bool) -> dict[str, Array]:
    """The masses and mixing of the extra neutrinos, eta, and the decays with all states."""
    masses = sector.neutrinos.masses
    extra = range(3, masses.shape[-1])
    observables = OrderedDict(beta_decay.of_all_states(sector, scales, majorana))
    for i in extra:
        observables[f"m_{i + 1}"] = masses[..., i]
    for i, a in itertools.product(extra, range(3)):
        observables[f"U2_{FLAVOURS[a]}{i + 1}"] = square(sector.mixing[..., a, i])
    eta = non_unitarity_matrix(sector)
    for a, b in itertools.combinations_with_replacement(range(3), 2):
        # A diagonal entry is its own modulus, and smooth at zero.
        size = eta[..., a, a].real if a == b else tiny_modulus(eta[..., a, b])
        observables[f"eta_{FLAVOURS[a]}{FLAVOURS[b]}"] = size
    return observables


@functools.partial(jax.jit, static_argnums=3)
def extra_states_matter(
    sector: Leptons, light_only: dict[str, Array], scales: DecayScales, majorana: bool
) -> Array:
    """Whether one lies among the active states, or changes the mass of a decay notably."""
    matters = ~most_active(sector.neutrinos.u[..., :3])[..., :3].all(-1)
    m_sum = light_only["m_sum"]
    for name, value in beta_decay.of_all_states(sector, scales, majorana).items():
        allowed = NOTABLE_CHANGE * light_only[name] + NOTABLE_SHARE_OF_SUM * m_sum
        matters |= (abs(value - light_only[name]) > allowed) & (m_sum < scales.beta_cut[..., 0])
    return matters.any()
