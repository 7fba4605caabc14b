"""Notices where a coupling leaves the reach of perturbation theory, for one point."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.running.couplings import CHARGED_YUKAWAS, CouplingDict
from diagon_jax.running.notation import adj, dot, tr

# Beyond these, a coupling has met a Landau pole. At two loops it would level off just above them.
LARGEST_COUPLING = 5.0
LARGEST_QUARTIC = 10.0

# The entries of `sizes`, under the names that users know.
NAMES = ("g1", "g2", "g3", "y_up", "y_down", "y_charged", "y_neutrino", "quartic")
LIMITS = (*[LARGEST_COUPLING] * 7, LARGEST_QUARTIC)


def sizes(y: CouplingDict) -> Array:
    """The moduli of the couplings. That of a matrix is near its largest singular value."""
    y = lax.stop_gradient(y)
    yukawas = []
    for name in (*CHARGED_YUKAWAS, "Yn"):
        matrix = y[name] if name in y else jnp.zeros_like(y["Yu"])
        square = dot(matrix, adj(matrix))
        yukawas.append(jnp.sqrt(jnp.sqrt(tr(square, square))))
    # A stack would refuse, on an explicit mesh, couplings of which only some have a batch axis.
    stacked = jnp.zeros(len(NAMES), y["lam"].dtype)
    for i, entry in enumerate([*y["g"], *yukawas, y["lam"]]):
        stacked = jnp.where(jnp.arange(len(NAMES)) == i, entry, stacked)
    return abs(stacked)


class LastSeen(NamedTuple):
    """The last scale at which the couplings were numbers, so that a warning can name the pole."""

    t: Array  # ln(mu / GeV)
    sizes: Array


def check(y: CouplingDict, t: Array, last_seen: LastSeen) -> tuple[CouplingDict, LastSeen]:
    """If any coupling is too large, the gauge couplings become NaN, and with them all else."""
    present = sizes(y)
    perturbative = (present < jnp.asarray(LIMITS, present.dtype)).all()
    marked = y | {"g": y["g"] * jnp.where(perturbative, 1, jnp.nan)}
    return marked, LastSeen(
        jnp.where(perturbative, lax.stop_gradient(t), last_seen.t),
        jnp.where(perturbative, present, last_seen.sizes),
    )
