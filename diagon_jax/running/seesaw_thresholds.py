"""Threshold matching of the seesaw: each heavy neutrino is integrated out at its own mass.

The matching is at tree level (Antusch, Kersten, Lindner, Ratz and Schmidt, hep-ph/0501272). In a
basis whose last state is the heaviest, with the mass m and the column c of Yn,

    K -> K - c c^T / m,

and the other states keep the Schur complement of m in M. That leaves the light mass matrix
K - Yn inv(M) Yn^T as it is, in any basis. A state that has left keeps its place, as zeros in Yn
and M, so that shapes stay fixed.

States of equal mass leave one after the other at the same scale, so a cancellation between them,
as in a Dirac pair, is kept.
"""

import functools
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg.decompositions import unsplit_takagi
from diagon_jax.running.couplings import CouplingDict
from diagon_jax.running.notation import LOOP, Rates, adj, beta_functions, dot, identity

# Masses are close if their relative gap is below eps to this power, 1e-7 in double precision.
# Wider gaps cost a derivative eps / gap. Closer ones are taken as equal there, which costs the gap.
CLOSE_POWER = 0.45
# A limit on d ln(m) / dt, which keeps Newton's method stable on the way into a Landau pole.
LARGEST_MASS_SLOPE = 0.5


class Theory(Protocol):
    """What standard_model.py and mssm.py have in common."""

    HEAVY_NEUTRINO_FACTOR: int

    def rates(self, y: CouplingDict, loops: int) -> Rates: ...


class Threshold(NamedTuple):
    """Where the heaviest remaining state leaves."""

    basis: Array  # the unitary w for which w M w^T is diagonal, and ascends
    t: Array  # where mu will meet the largest mass, by one step of Newton's method
    exists: Array  # whether a massive state is left
    close: Array  # for each state, whether it is another one of nearly the largest mass


def _mass_slopes(yukawa: Array, theory: Theory) -> Array:
    """d ln(m) / dt of each state, from Yn in the basis of the masses."""
    lengths = lax.stop_gradient(yukawa * yukawa.conj()).real.sum(0)
    return jnp.minimum(2 * theory.HEAVY_NEUTRINO_FACTOR * LOOP * lengths, LARGEST_MASS_SLOPE)


def _parallel_transport(basis: Array) -> Array:
    """The same basis, whose lighter states change only to stay orthogonal to the heaviest.

    How they turn among themselves is left to their own thresholds.
    """
    fixed = lax.stop_gradient(basis)
    overlap = (fixed[-1] * basis[-1].conj()).sum()
    heaviest = basis[-1] * overlap / abs(overlap)
    shares = (fixed[:-1] * heaviest.conj()).sum(1, keepdims=True) / (1 + abs(overlap))
    lighter = fixed[:-1] - shares * (heaviest + fixed[-1])
    return jnp.concatenate([lighter, heaviest[None]])


def next_threshold(y: CouplingDict, t: Array, theory: Theory) -> Threshold:
    """The threshold of the heaviest state, as it looks from the scale t."""
    masses, basis = unsplit_takagi(lax.stop_gradient(y["M"]))
    is_last = jnp.arange(len(masses)) == len(masses) - 1
    least_gap = float(jnp.finfo(t.dtype).eps) ** CLOSE_POWER
    close = ~is_last & (masses > (1 - least_gap) * masses[-1])

    # Decompose again for the derivatives, without the part of dM that turns the heaviest state
    # into a close one. `_with_rotation_derivative` accounts for that part.
    change = dot(dot(basis, y["M"] - lax.stop_gradient(y["M"])), basis.T)
    turning = jnp.where(is_last[:, None] & close, change.real, 0)
    masses, basis = unsplit_takagi(y["M"] - dot(dot(adj(basis), turning + turning.T), basis.conj()))

    exists = masses[-1] > 0
    distance = jnp.log(jnp.where(exists, masses[-1], 1)) - t
    slope = _mass_slopes(dot(y["Yn"], basis.T), theory)[-1]
    return Threshold(_parallel_transport(basis), t + distance / (1 - slope), exists, close)


def _in_basis(y: CouplingDict, basis: Array) -> CouplingDict:
    return y | {"Yn": dot(y["Yn"], basis.T), "M": dot(dot(basis, y["M"]), basis.T)}


def _without_last(y: CouplingDict) -> CouplingDict:
    """The tree-level matching at the top of this file."""
    column = y["Yn"][:, -1:]
    mass = jnp.where(y["M"][-1, -1] == 0, 1, y["M"][-1, -1])
    mixing = y["M"][-1] / mass
    stays = jnp.arange(len(mixing)) < len(mixing) - 1
    return y | {
        "K": y["K"] - column * (column.T / mass),
        "Yn": jnp.where(stays, y["Yn"] - column * mixing, 0),
        "M": jnp.where(stays & stays[:, None], y["M"] - y["M"][:, -1:] * mixing, 0),
    }


# Let the last state have the mass m, and another one m (1 - gap). A small real entry x m between
# them turns the last one by the angle x / gap. It then is absent, while the other is present, for
# an interval gap / (1 - slope) of t, where slope is d ln(m) / dt of the other. If beta(angle) are
# the beta functions without it, the couplings change by
#
#     dy = -(x / (1 - slope)) d beta / d angle.
#
# The gap has dropped out, so this holds as it closes. Neutrinos enter beta at one loop only.
@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_rotation_derivative(theory: Theory, y: CouplingDict, weights: Array) -> CouplingDict:
    """y itself. Its derivative gains the term above, with `weights = x / (1 - slope)`."""
    return y


@_with_rotation_derivative.defjvp
def _rotation_jvp(
    theory: Theory, primals: tuple[CouplingDict, Array], tangents: tuple[CouplingDict, Array]
) -> tuple[CouplingDict, CouplingDict]:
    y, weights = primals
    dy, dweights = tangents
    fixed = lax.stop_gradient(y)

    def beta_without_turned_state(angles: Array) -> CouplingDict:
        last_row = identity(y["M"])[:, -1:] * angles
        rotation = identity(y["M"]) + last_row - last_row.T
        reduced = _without_last(_in_basis(fixed, rotation))
        beta = beta_functions(reduced, theory.rates(reduced, 1))
        return _in_basis(beta, rotation.T)

    _, change = jax.jvp(beta_without_turned_state, (jnp.zeros_like(weights),), (dweights,))
    return y, {name: dy[name] - change[name] for name in y}


def integrate_out(
    y: CouplingDict, threshold: Threshold, theory: Theory, at_own_mass: Array
) -> CouplingDict:
    """The couplings without the heaviest state, with the others in the basis of their masses.

    A state that is heavier than the scale where the run starts leaves there, not `at_own_mass`.
    """
    already_gone = (y["M"] == 0).all(1).sum()
    y = _in_basis(y, threshold.basis)

    mass = lax.stop_gradient(jnp.where(threshold.exists, y["M"][-1, -1].real, 1))
    weights = y["M"][-1].real / mass / (1 - _mass_slopes(y["Yn"], theory))
    y = _with_rotation_derivative(theory, y, jnp.where(threshold.close & at_own_mass, weights, 0))
    y = _without_last(y)

    # Those that left before come first in the new basis, where rounding may leave traces of them.
    present = jnp.arange(len(y["M"])) >= already_gone
    return y | {"M": jnp.where(present & present[:, None], y["M"], 0)}
