"""The quark and the lepton sector: masses, and mixing matrices before rephasing."""

import functools
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diagon_jax.common.checks import check_option, whole
from diagon_jax.flavour.conventions import ORDERINGS, convert
from diagon_jax.flavour.corners import rounding
from diagon_jax.linalg import degeneracy, rectangles
from diagon_jax.linalg.checks import as_matrices, as_rectangles
from diagon_jax.linalg.decompositions import BackendName, Degenerate, Matrices, decompose, steady
from diagon_jax.linalg.kinds import Kind, Takagi
from diagon_jax.linalg.limits import MARGIN
from diagon_jax.linalg.small import as_complex, dagger, matmul, square, total

T = TypeVar("T")


class Options(NamedTuple):
    convention: str
    backend: BackendName
    degenerate: Degenerate


class States(NamedTuple):
    masses: Array
    # Under differentiation "split" moves `masses`. These have their derivatives, and stay put.
    unmoved: Array
    u: Array  # the left-handed states, as rows


def _unmoved(masses: Array, m: Array, kind: Kind, options: Options) -> Array:
    if options.degenerate != "split":
        return masses
    fixed = decompose(lax.stop_gradient(m), kind, options.backend)[0]
    return fixed + (masses - lax.stop_gradient(masses))


def _dirac_states(m: Array, options: Options) -> States:
    masses, u = decompose(m, Kind.LEFT, options.backend, options.degenerate)
    return States(masses, _unmoved(masses, m, Kind.LEFT, options), u)


class Quarks(NamedTuple):
    up: States
    down: States
    mixing: Array
    doublets: int


def quark_sector(
    m_up: Matrices, m_down: Matrices, doublets: int | None, least: int, options: Options
) -> Quarks:
    """With at least `least` doublets."""
    both = as_matrices(m_up, "m_up"), as_matrices(m_down, "m_down")
    sizes = [m.shape[-1] for m in both]
    if min(sizes) < least:
        raise ValueError(f"`m_up` and `m_down` must be {least}x{least} or larger, not {sizes}.")
    k = whole(min(sizes) if doublets is None else doublets, "doublets", least, min(sizes))
    up, down = (
        (_dirac_states if m.shape[-1] == k else _with_singlets)(
            convert(m, options.convention), options
        )
        for m in both
    )
    return Quarks(up, down, as_complex(matmul(up.u[..., :k], dagger(down.u[..., :k]))), k)


def _with_singlets(m: Array, options: Options) -> States:
    """The kernel gets the tiniest entries of u2 right, so the left-handed fields go there."""
    masses, _, u = decompose(dagger(m), Kind.BIUNITARY, options.backend, options.degenerate)
    return States(masses, _unmoved(masses, dagger(m), Kind.BIUNITARY, options), u)


class Leptons(NamedTuple):
    charged: States
    neutrinos: States  # the light ones first, as m1, m2, ...
    massless: Array  # for each light one
    mixing: Array  # for angles and delta; its derivatives leave out the Majorana phases
    phased: Array  # the same, with them
    inverted: Array
    m_neutrino: Array  # in the left-right convention


def as_neutrinos(m: Matrices, majorana: bool, convention: str) -> Array:
    """Square matrices. A left-handed Dirac neutrino without a partner gets a decoupled one."""
    if majorana:
        return as_matrices(m, "m_neutrino")
    m = as_rectangles(m, "m_neutrino")
    left, right = m.shape[-2:][:: -1 if convention == "RL" else 1]
    if right > left:
        raise ValueError(
            f"In the convention {convention!r}, `m_neutrino` has {left} left-handed and {right} "
            "right-handed fields. It may need transposing; if not, take its states from "
            "diagonalize(m, rectangular=True)."
        )
    return rectangles.padded(m)


def lepton_sector(
    m_charged: Matrices,
    m_neutrino: Matrices,
    ordering: str,
    majorana: bool,
    size: int | None,
    options: Options,
    sterile: bool = False,
) -> Leptons:
    check_option("ordering", ordering, ORDERINGS)
    for name, flag in (("majorana", majorana), ("sterile", sterile)):
        if not isinstance(flag, bool | np.bool_):
            raise TypeError(f"{name}={flag!r} must be True or False.")
    m_charged = convert(as_matrices(m_charged, "m_charged", size), options.convention)
    m = convert(as_neutrinos(m_neutrino, majorana, options.convention), options.convention)
    n = m_charged.shape[-1]
    if m.shape[-1] < n:
        raise ValueError(
            f"`m_neutrino` has {m.shape[-1]} states, fewer than the {n} charged leptons. "
            "Give the light matrix, or the full one with the active neutrinos first."
        )
    if n != 3 and ordering != "normal":
        raise ValueError(f'ordering={ordering!r} needs three generations; with {n}, use "normal".')

    charged, takagi = _dirac_states(m_charged, options), None
    if majorana:
        found = Takagi(*decompose(m, Kind.TAKAGI, options.backend, options.degenerate))
        masses, u = steady(m, found, options.backend, options.degenerate)
        neutrinos, takagi = States(masses, _unmoved(masses, m, Kind.TAKAGI, options), u), found.u
    else:
        neutrinos = _dirac_states(m, options)
    if sterile and m.shape[-1] > n:
        neutrinos, takagi = _active_first((neutrinos, takagi), neutrinos.u[..., :n])
    return _arrange(charged, neutrinos, takagi, m, ordering)


def most_active(active: Array) -> Array:
    """The n most active states, from their active components. Ties go to the lighter."""
    share, index = total(square(active)), jnp.arange(active.shape[-2])
    own, other = share[..., :, None], share[..., None, :]
    ahead = (other > own) | ((other == own) & (index < index[:, None]))
    return ahead.sum(-1) < active.shape[-1]


@jax.jit
def _active_first(states: T, active: Array) -> T:
    chosen = most_active(active)
    place = jnp.where(
        chosen, jnp.cumsum(chosen, -1), chosen.sum(-1, keepdims=True) + jnp.cumsum(~chosen, -1)
    )
    moves = place[..., None, :] == 1 + jnp.arange(place.shape[-1])[:, None]

    def moved(x: Array) -> Array:
        if x.ndim == place.ndim:
            return jnp.where(moves, x[..., None, :], 0).sum(-1)
        return jnp.where(moves[..., None], x[..., None, :, :], 0).sum(-2)

    return jax.tree.map(moved, states)


@functools.partial(jax.jit, static_argnames="ordering")
def _arrange(
    charged: States, neutrinos: States, takagi: Array | None, m: Array, ordering: str
) -> Leptons:
    n, masses = charged.masses.shape[-1], lax.stop_gradient(neutrinos.unmoved)
    least = rounding(masses) * masses[..., n - 1, None]
    if takagi is not None and m.shape[-1] > n:  # light masses can be what is left of large terms
        light = takagi[..., :n, :]
        noise = degeneracy.rounding_noise(m, light, light)
        least = jnp.maximum(least, MARGIN * noise)
    massless = jnp.zeros_like(masses, bool).at[..., :n].set(masses[..., :n] <= least)
    phased = neutrinos.u if takagi is None else takagi

    inverted = jnp.full_like(masses[..., 0], ordering == "inverted", bool)
    if ordering == "auto":
        unit = jnp.where(masses[..., 2] > 0, masses[..., 2], 1)
        low, middle, high = (masses[..., i] / unit for i in range(3))
        inverted = high**2 - middle**2 < middle**2 - low**2 - rounding(masses)

    def relabel(x: Array) -> Array:
        axis = inverted.ndim
        first, second, third = jnp.split(x, [1, 3], axis)
        turned = jnp.concatenate([second, first, third], axis)
        return jnp.where(jnp.expand_dims(inverted, tuple(range(axis, x.ndim))), turned, x)

    if ordering != "normal":
        neutrinos, massless, phased = jax.tree.map(relabel, (neutrinos, massless, phased))

    def mixed(u: Array) -> list[Array]:
        return [as_complex(matmul(charged.u, dagger(x))) for x in jnp.split(u[..., :n], [n], -2)]

    # In two blocks, so that XLA drops the heavy one where nothing reads it.
    (light, heavy), (light_phased, heavy_phased) = mixed(neutrinos.u), mixed(phased)
    light_phased = jnp.where(massless[..., None, :n], light, light_phased)
    mixing, phased = (
        jnp.concatenate([light, heavy], -1),
        jnp.concatenate([light_phased, heavy_phased], -1),
    )
    return Leptons(charged, neutrinos, massless[..., :n], mixing, phased, inverted, m)
