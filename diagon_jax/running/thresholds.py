"""Heavy neutrinos leave the theory at their own masses, at tree level (hep-ph/0501272).

A state that has left keeps its place, as zeros in Yn and M, so that shapes stay fixed.

Equal masses leave their basis arbitrary, and its derivative infinite. So the thresholds are taken
from masses that are spread by a small share each, which moves results by about 1e-8. A state is
then removed by a Schur complement of the true M, which keeps m_nu in any basis.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg.decompositions import decompose
from diagon_jax.linalg.kinds import Kind
from diagon_jax.running.algebra import LOOP, adj, dot
from diagon_jax.running.couplings import State


class Threshold(NamedTuple):
    basis: Array  # w, for which w M w^T ascends
    t: Array  # where mu will meet the largest mass, by one step of Newton's method
    exists: Array


def _least_turned(w: Array) -> Array:
    """The same basis, in which the lighter states change only to stay clear of the heaviest.

    How they turn among themselves is left to their own thresholds.
    """
    fixed = lax.stop_gradient(w)
    overlap = (fixed[-1] * w[-1].conj()).sum()
    top = w[-1] * overlap / abs(overlap)
    shares = (fixed[:-1] * top.conj()).sum(1, keepdims=True) / (1 + abs(overlap))
    return jnp.concatenate([fixed[:-1] - shares * (top + fixed[-1]), top[None]])


def next_threshold(y: State, t: Array, c: int) -> Threshold:
    """`c` is the coefficient in the beta function of M."""
    share, index = float(jnp.finfo(t.dtype).eps) ** 0.38, jnp.arange(len(y["M"]), dtype=t.dtype)
    # Among equal masses this keeps the basis that the last threshold left.
    tilt = 1 + share / 20 * (index[:, None] + index)
    masses, w = decompose(lax.stop_gradient(y["M"]) * tilt, Kind.TAKAGI)
    rank = jnp.maximum(jnp.cumsum(masses > 0) - 1, 0).astype(masses.dtype)
    spread = share * rank * masses
    masses, w = decompose(y["M"] + dot(adj(w) * spread, w.conj()), Kind.TAKAGI)
    exists = masses[-1] > 0
    column = lax.stop_gradient((y["Yn"] * w[-1]).sum(1))
    slope = jnp.minimum(2 * c * LOOP * (column * column.conj()).real.sum(), 0.5)
    return Threshold(
        _least_turned(w), t + (jnp.log(jnp.where(exists, masses[-1], 1)) - t) / (1 - slope), exists
    )


def without_heaviest(y: State, threshold: Threshold) -> State:
    w = threshold.basis
    yukawa, m = dot(y["Yn"], w.T), dot(dot(w, y["M"]), w.T)
    column, mass = yukawa[:, -1:], jnp.where(threshold.exists, m[-1, -1], 1)
    mixing = m[-1] / mass
    stays = jnp.arange(len(m)) < len(m) - 1
    # Those that left before come first in the new basis, where rounding may leave traces of them.
    present = stays & (jnp.arange(len(m)) >= (y["M"] == 0).all(1).sum())
    return y | {
        "K": y["K"] - column * (column.T / mass),
        "Yn": jnp.where(stays, yukawa - column * mixing, 0),
        "M": jnp.where(present & present[:, None], m - m[:, -1:] * mixing, 0),
    }
