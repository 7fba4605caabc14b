"""The quark and the lepton sector: masses, and mixing matrices before rephasing."""

import functools
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diagon_jax.common.checks import check_option, whole
from diagon_jax.flavour.conventions import ORDERINGS, convert
from diagon_jax.flavour.safe_math import rounding
from diagon_jax.linalg import rectangles
from diagon_jax.linalg.checks import as_matrices, as_rectangles
from diagon_jax.linalg.decompositions import (
    BackendName,
    Degenerate,
    Matrices,
    decompose,
    takagi_forms,
)
from diagon_jax.linalg.derivatives import degeneracy
from diagon_jax.linalg.kinds import Biunitary, Kind
from diagon_jax.linalg.limits import MARGIN
from diagon_jax.linalg.small_matrices import as_complex, dagger, matmul, square, total

T = TypeVar("T")


class SectorOptions(NamedTuple):
    convention: str
    backend: BackendName
    degenerate: Degenerate


class Eigenstates(NamedTuple):
    """The mass eigenstates of one kind of fermion."""

    masses: Array
    # Under a first derivative "split" moves `masses`. These have their derivatives, and stay put.
    unmoved: Array
    u: Array  # the left-handed states, as rows


def _unmoved(masses: Array, m: Array, kind: Kind, options: SectorOptions) -> Array:
    return decompose(m, kind, options.backend)[0] if options.degenerate == "split" else masses


def _dirac_states(m: Array, options: SectorOptions) -> Eigenstates:
    masses, u = decompose(m, Kind.LEFT, options.backend, options.degenerate)
    return Eigenstates(masses, _unmoved(masses, m, Kind.LEFT, options), u)


def _states_with_singlets(m: Array, options: SectorOptions) -> Eigenstates:
    """The kernel gets the tiniest entries of u2 right, so the left-handed fields go there."""
    masses, _, u = decompose(dagger(m), Kind.BIUNITARY, options.backend, options.degenerate)
    return Eigenstates(masses, _unmoved(masses, dagger(m), Kind.BIUNITARY, options), u)


def fixed_factors(m: Array, backend: BackendName) -> Biunitary:
    """The decomposition without derivatives, with the tiniest entries of u1 right."""
    masses, u2, u1 = decompose(dagger(lax.stop_gradient(m)), Kind.BIUNITARY, backend)
    return Biunitary(masses, u1, u2)


class Quarks(NamedTuple):
    up: Eigenstates
    down: Eigenstates
    mixing: Array
    doublets: int
    m_down: Array  # in the left-right convention


def quark_sector(
    m_up: Matrices, m_down: Matrices, doublets: int | None, least: int, options: SectorOptions
) -> Quarks:
    """Diagonalise both quark matrices, which must have at least `least` doublets."""
    m_up = convert(as_matrices(m_up, "m_up"), options.convention)
    m_down = convert(as_matrices(m_down, "m_down"), options.convention)
    sizes = [m_up.shape[-1], m_down.shape[-1]]
    if min(sizes) < least:
        raise ValueError(f"`m_up` and `m_down` must be {least}x{least} or larger, not {sizes}.")
    count = whole(min(sizes) if doublets is None else doublets, "doublets", least, min(sizes))

    def eigenstates(m: Array) -> Eigenstates:
        has_singlets = m.shape[-1] > count
        return _states_with_singlets(m, options) if has_singlets else _dirac_states(m, options)

    up = eigenstates(m_up)
    down = eigenstates(m_down)
    mixing = as_complex(matmul(up.u[..., :count], dagger(down.u[..., :count])))
    return Quarks(up, down, mixing, count, m_down)


class Leptons(NamedTuple):
    charged: Eigenstates
    neutrinos: Eigenstates  # the light ones first, as m1, m2, ...
    massless: Array  # for each light one
    mixing: Array  # for angles and delta; its derivatives leave out the Majorana phases
    phased: Array  # the same, with them
    inverted: Array
    m_neutrino: Array  # in the left-right convention
    factors: Biunitary  # of m_neutrino, without derivatives


class _Neutrinos(NamedTuple):
    """Everything that has an entry or a row for each neutrino, so that all is reordered alike."""

    states: Eigenstates
    phased_u: Array  # `states.u`, with the derivatives of the Majorana phases
    factors: Biunitary  # no derivative moves them


def as_neutrinos(m: Matrices, majorana: bool, convention: str) -> Array:
    """Square matrices. A left-handed Dirac neutrino without a partner gets a decoupled one."""
    if majorana:
        return as_matrices(m, "m_neutrino")
    m = as_rectangles(m, "m_neutrino")
    left, right = m.mT.shape[-2:] if convention == "RL" else m.shape[-2:]
    if right > left:
        raise ValueError(
            f"In the convention {convention!r}, `m_neutrino` has {left} left-handed and {right} "
            "right-handed fields. It may need transposing; if not, take its states from "
            "diagonalize(m)."
        )
    return rectangles.padded(m)


def _majorana_neutrinos(m: Array, options: SectorOptions) -> _Neutrinos:
    fixed, (masses, u), phased_u = takagi_forms(m, options.backend, options.degenerate)
    states = Eigenstates(masses, _unmoved(masses, m, Kind.TAKAGI, options), u)
    factors = Biunitary(fixed.masses, fixed.u, jnp.conj(fixed.u))
    return _Neutrinos(states, phased_u, factors)


def _dirac_neutrinos(m: Array, options: SectorOptions) -> _Neutrinos:
    states = _dirac_states(m, options)
    # Only a few derivatives read the vectors of these factors. Otherwise XLA drops their call.
    factors = fixed_factors(m, options.backend)._replace(masses=lax.stop_gradient(states.unmoved))
    return _Neutrinos(states, states.u, factors)


def lepton_sector(
    m_charged: Matrices,
    m_neutrino: Matrices,
    ordering: str,
    majorana: bool,
    generations: int | None,
    options: SectorOptions,
    sterile: bool = False,
) -> Leptons:
    """Diagonalise both lepton matrices, for this many `generations`, or for any number."""
    check_option("ordering", ordering, ORDERINGS)
    for name, flag in (("majorana", majorana), ("sterile", sterile)):
        if not isinstance(flag, bool | np.bool_):
            raise TypeError(f"{name}={flag!r} must be True or False.")
    m_charged = convert(as_matrices(m_charged, "m_charged", generations), options.convention)
    m = convert(as_neutrinos(m_neutrino, majorana, options.convention), options.convention)
    n = m_charged.shape[-1]
    if m.shape[-1] < n:
        raise ValueError(
            f"`m_neutrino` has {m.shape[-1]} states, fewer than the {n} charged leptons. "
            "Give the light matrix, or the full one with the active neutrinos first."
        )
    if n != 3 and ordering != "normal":
        raise ValueError(f'ordering={ordering!r} needs three generations; with {n}, use "normal".')

    neutrinos = (_majorana_neutrinos if majorana else _dirac_neutrinos)(m, options)
    if sterile and m.shape[-1] > n:
        neutrinos = _active_first(neutrinos, neutrinos.states.u[..., :n])
    return _arrange(_dirac_states(m_charged, options), neutrinos, m, ordering, bool(majorana))


def most_active(active: Array) -> Array:
    """Which are the n most active states, from their n active components. The lighter wins ties."""
    shares = total(square(active))
    index = jnp.arange(active.shape[-2])
    own = shares[..., :, None]
    other = shares[..., None, :]
    ahead = (other > own) | ((other == own) & (index < index[:, None]))
    return ahead.sum(-1) < active.shape[-1]


@jax.jit
def _active_first(neutrinos: T, active: Array) -> T:
    """Reorder by a permutation matrix, which keeps a batch spread over its devices."""
    chosen = most_active(active)
    among_chosen = jnp.cumsum(chosen, -1)
    among_others = chosen.sum(-1, keepdims=True) + jnp.cumsum(~chosen, -1)
    place = jnp.where(chosen, among_chosen, among_others)
    permutation = place[..., None, :] == 1 + jnp.arange(place.shape[-1])[:, None]

    def permuted(array: Array) -> Array:
        if array.ndim == place.ndim:
            return jnp.where(permutation, array[..., None, :], 0).sum(-1)
        return jnp.where(permutation[..., None], array[..., None, :, :], 0).sum(-2)

    return jax.tree.map(permuted, neutrinos)


def _massless(neutrinos: _Neutrinos, m: Array, n: int, majorana: bool) -> Array:
    """Mark the states that are among the n light ones and whose mass is rounding noise."""
    masses = neutrinos.factors.masses
    noise = rounding(masses) * masses[..., n - 1, None]
    if majorana and m.shape[-1] > n:  # light masses can be what is left of large terms
        light = neutrinos.phased_u[..., :n, :]
        noise = jnp.maximum(noise, MARGIN * degeneracy.rounding_noise(m, light, light))
    return jnp.zeros_like(masses, bool).at[..., :n].set(masses[..., :n] <= noise)


def _is_inverted(masses: Array, ordering: str) -> Array:
    """Return whether the ordering is inverted.

    Under "auto" it is if the two heavier states are the closer pair in m^2.
    """
    if ordering != "auto":
        return jnp.full_like(masses[..., 0], ordering == "inverted", bool)
    unit = jnp.where(masses[..., 2] > 0, masses[..., 2], 1)
    low, middle, high = (masses[..., i] / unit for i in range(3))
    return high**2 - middle**2 < middle**2 - low**2 - rounding(masses)


@functools.partial(jax.jit, static_argnames=("ordering", "majorana"), inline=True)
def _arrange(
    charged: Eigenstates, neutrinos: _Neutrinos, m: Array, ordering: str, majorana: bool
) -> Leptons:
    """Label the light neutrinos by the ordering, and form the mixing matrix."""
    n = charged.masses.shape[-1]
    massless = _massless(neutrinos, m, n, majorana)
    inverted = _is_inverted(neutrinos.factors.masses, ordering)

    def relabel(array: Array) -> Array:
        axis = inverted.ndim
        lightest, pair, extra = jnp.split(array, [1, 3], axis)
        turned = jnp.concatenate([pair, lightest, extra], axis)
        return jnp.where(jnp.expand_dims(inverted, tuple(range(axis, array.ndim))), turned, array)

    if ordering != "normal":
        neutrinos, massless = jax.tree.map(relabel, (neutrinos, massless))

    def light_and_heavy(u: Array) -> list[Array]:
        """Return the mixing in two blocks, so that XLA drops the heavy one if nothing reads it."""
        blocks = jnp.split(u[..., :n], [n], -2)
        return [as_complex(matmul(charged.u, dagger(block))) for block in blocks]

    light, heavy = light_and_heavy(neutrinos.states.u)
    light_phased, heavy_phased = light_and_heavy(neutrinos.phased_u)
    light_phased = jnp.where(massless[..., None, :n], light, light_phased)
    return Leptons(
        charged=charged,
        neutrinos=neutrinos.states,
        massless=massless[..., :n],
        mixing=jnp.concatenate([light, heavy], -1),
        phased=jnp.concatenate([light_phased, heavy_phased], -1),
        inverted=inverted,
        m_neutrino=m / 2 + m.mT / 2 if majorana else m,
        factors=neutrinos.factors,
    )
