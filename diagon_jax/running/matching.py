"""Between the Standard Model and the MSSM, at the SUSY scale. Down is the exact inverse of up.

The terms of one loop change MS-bar to DR-bar (Martin and Vaughn, hep-ph/9308222). The etas are
those of Antusch and Maurer, arXiv:1306.6879.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from diagon_jax.linalg.decompositions import decompose
from diagon_jax.linalg.kinds import Kind
from diagon_jax.running.algebra import LOOP, dot, one
from diagon_jax.running.couplings import State


class Matching(NamedTuple):
    t: Array  # ln(scale / GeV)
    tan_beta: Array
    etas: tuple[Array, Array, Array] | None  # b, q and l; None if all are zero


def _heaviest(y: Array) -> Array:
    """The projector on the heaviest left-handed state."""
    row = decompose(y, Kind.LEFT)[1][-1]
    return row.conj()[:, None] * row


def match(y: State, susy: Matching, loops: int, way: Array | int) -> State:
    """`way` is 1 for up, -1 for down, and 0 to leave all as it is."""

    def times(factor: Array) -> Array:
        return jnp.where(way > 0, factor, jnp.where(way < 0, 1 / factor, 1))

    k = LOOP * (loops > 1)
    g = y["g"] / jnp.sqrt(1 - way * k * jnp.array([0, 2 / 3, 1], y["g"].dtype) * y["g"] ** 2)
    x1, x2, x3 = jnp.where(way > 0, y["g"], g) ** 2  # of the Standard Model
    cos = 1 / jnp.sqrt(1 + susy.tan_beta**2)
    sin = susy.tan_beta * cos
    terms = {
        "Yu": (x1 / 120 - 4 / 3 * x3, sin),
        "Yd": (13 / 120 * x1 - 4 / 3 * x3, cos),
        "Ye": (-9 / 40 * x1, cos),
        "Yn": (3 / 40 * x1, sin),
    }
    factors = {name: (1 + k * (d + 3 / 8 * x2)) / share for name, (d, share) in terms.items()}
    factors["K"] = 1 / sin**2
    found = y | {name: y[name] * times(x) for name, x in factors.items() if name in y} | {"g": g}
    if susy.etas is not None:
        eta_b, eta_q, eta_l = susy.etas
        for name, partner, heavy, light in (
            ("Yd", "Yu", eta_b, eta_q),
            ("Ye", "Ye", 0 * eta_l, eta_l),
        ):
            projector = _heaviest(y[partner])
            z = times(1 / (1 + heavy)) * projector + times(1 / (1 + light)) * (
                one(projector) - projector
            )
            found[name] = dot(z, found[name])
    return found
