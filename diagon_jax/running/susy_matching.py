"""Threshold matching between the Standard Model and the MSSM, at the SUSY scale.

With k = 1 / (16 pi^2), and x_i = g_i^2 in the Standard Model,

    1 / g_i^2 (MSSM) = 1 / x_i - k (0, 2/3, 1)_i,
    Y (MSSM) = inv(Z) Y (1 + k (d + 3/8 x_2)) / s,    K (MSSM) = K / sin(beta)^2.

Here s is sin(beta) for Yu and Yn, and cos(beta) for Yd and Ye. The terms in k change MS-bar to
DR-bar (Martin and Vaughn, hep-ph/9308222), and are dropped at one loop. Z holds the threshold
corrections of Antusch and Maurer, arXiv:1306.6879. The way down is the exact inverse.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from diagon_jax.linalg.decompositions import decompose
from diagon_jax.linalg.kinds import Kind
from diagon_jax.running.couplings import CouplingDict
from diagon_jax.running.notation import LOOP, dot, identity


class SusyMatching(NamedTuple):
    """A checked `Susy`."""

    t: Array  # ln(scale / GeV)
    tan_beta: Array
    etas: tuple[Array, Array, Array] | None  # eta_b, eta_q and eta_l; None if all are zero


def _heaviest_projector(yukawa: Array) -> Array:
    """The projector on the heaviest left-handed state."""
    _, left = decompose(yukawa, Kind.LEFT)
    return left[-1].conj()[:, None] * left[-1]


def _upward_factors(y: CouplingDict, x: Array, tan_beta: Array, k: float) -> dict[str, Array]:
    """The ratios of the MSSM's matrices to the Standard Model's, without Z."""
    x1, x2, x3 = x
    cos_beta = 1 / jnp.sqrt(1 + tan_beta**2)
    sin_beta = tan_beta * cos_beta

    def scheme(d: Array) -> Array:
        return 1 + k * (d + 3 / 8 * x2)

    factors = {
        "Yu": scheme(x1 / 120 - 4 / 3 * x3) / sin_beta,
        "Yd": scheme(13 / 120 * x1 - 4 / 3 * x3) / cos_beta,
        "Ye": scheme(-9 / 40 * x1) / cos_beta,
        "Yn": scheme(3 / 40 * x1) / sin_beta,
        "K": 1 / sin_beta**2,
    }
    if "M" in y:
        # K may cancel against the heavy states that remain, so it must change as their term does.
        factors["K"] = jnp.where((y["M"] != 0).any(), factors["Yn"] ** 2, factors["K"])
    return factors


def match(y: CouplingDict, susy: SusyMatching, loops: int, direction: Array | int) -> CouplingDict:
    """`direction` is the change in the number of supersymmetries: 1 up, -1 down, or 0."""

    def directed(factor: Array) -> Array:
        return jnp.where(direction > 0, factor, jnp.where(direction < 0, 1 / factor, 1))

    def correction(projector: Array, eta_heavy: Array, eta_light: Array) -> Array:
        heavy = directed(1 / (1 + eta_heavy)) * projector
        light = directed(1 / (1 + eta_light)) * (identity(projector) - projector)
        return heavy + light

    k = LOOP if loops > 1 else 0.0
    casimirs = jnp.array([0, 2 / 3, 1], y["g"].dtype)
    g = y["g"] / jnp.sqrt(1 - direction * k * casimirs * y["g"] ** 2)
    standard_g = jnp.where(direction > 0, y["g"], g)

    matched = y | {"g": g}
    for name, factor in _upward_factors(y, standard_g**2, susy.tan_beta, k).items():
        if name in y:
            matched[name] = y[name] * directed(factor)
    if susy.etas is not None:
        eta_b, eta_q, eta_l = susy.etas
        top = _heaviest_projector(y["Yu"])
        tau = _heaviest_projector(y["Ye"])
        matched["Yd"] = dot(correction(top, eta_b, eta_q), matched["Yd"])
        matched["Ye"] = dot(correction(tau, 0 * eta_l, eta_l), matched["Ye"])
    return matched
