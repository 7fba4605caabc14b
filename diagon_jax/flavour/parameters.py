"""From a 3x3 mixing matrix to its parameters."""

import functools
from collections import OrderedDict  # jit keeps its order, and sorts a dict

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.common.fusion import apart
from diagon_jax.common.types import Numbers
from diagon_jax.flavour.corners import (
    angle,
    phase,
    promoting,
    ratio,
    root,
    rounding,
)
from diagon_jax.flavour.rephasing import dirac_phase, split_phases
from diagon_jax.linalg.checks import as_matrices
from diagon_jax.linalg.small import as_complex, square


def _squares(u: Array) -> list[list[Array]]:
    """The squared modulus of each entry. All that follows from them is real vector code."""
    return apart([[square(u[..., i, j]) for j in range(3)] for i in range(3)])


def standard(u: Array, squares: list[list[Array]] | None = None) -> dict[str, Array]:
    """Angles, their squared sines, delta and J."""
    (e1, e2, e3), (_, _, mu3), (tau1, tau2, tau3) = squares or _squares(u)
    least = rounding(u) ** 2
    pole = (e1 < least) & (e2 < least)  # see `first_row`
    sides = {
        "theta12": (jnp.where(pole, tau2, e2), jnp.where(pole, tau1, e1)),
        "theta13": (e3, e1 + e2),
        "theta23": (jnp.where(pole, 0, mu3), tau3),
    }
    quartet = u[..., 0, 1] * u[..., 1, 2] * jnp.conj(u[..., 0, 2] * u[..., 1, 1])
    return {
        **{name: angle(root(s), root(c)) for name, (s, c) in sides.items()},
        **{f"sin2_{name}": ratio(s, s + c) for name, (s, c) in sides.items()},
        "delta": dirac_phase(u, functools.reduce(jnp.minimum, (e1, e2, e3, mu3, tau3)) < least),
        "J": quartet.imag,
    }


@promoting
def mixing_parameters(u: Numbers) -> dict[str, Array]:
    """The standard parameters of unitary 3x3 matrices, in any phase convention.

    Returns `theta12 theta13 theta23`, their `sin2_` forms, `delta`, `J`, `alpha21` and
    `alpha31`. Then `mixing_matrix` of these equals u up to the phases of its rows and the
    signs of its columns. A phase that is undefined is 0.

    Example:
        >>> import diagon_jax as dj
        >>> round(float(dj.mixing_parameters(dj.mixing_matrix(0.6, 0.1, 0.8, 4.0))["delta"]), 4)
        4.0
    """
    return dict(_mixing_parameters(as_complex(as_matrices(u, "u", 3))))


@jax.jit
def _mixing_parameters(u: Array) -> dict[str, Array]:
    phases = split_phases(u)
    majorana = {"alpha21": phase(phases.second**2), "alpha31": phase(phases.third**2)}
    return OrderedDict(standard(u) | majorana)


@promoting
def ckm_parameters(v: Numbers) -> dict[str, Array]:
    """The mixing entries of `quark_observables`, for unitary 3x3 matrices in any convention.

    They are `ckm_` + (`theta12 theta13 theta23 delta J lambda A rhobar etabar alpha beta
    gamma`), the `ckm_sin2_` forms of the angles, and the moduli `V_ud` to `V_tb`. The
    Wolfenstein parameters are exact, with `rhobar + i etabar = -V_ud V_ub* / (V_cd V_cb*)`.

    Example:
        >>> import diagon_jax as dj
        >>> v = dj.ckm_from_wolfenstein(0.225, 0.826, 0.159, 0.352)
        >>> round(float(dj.ckm_parameters(v)["ckm_etabar"]), 3)
        0.352
    """
    return dict(_ckm_parameters(as_complex(as_matrices(v, "v", 3))))


@jax.jit
def _ckm_parameters(v: Array) -> dict[str, Array]:
    squares = _squares(v)
    found, none = standard(v, squares), [[x < rounding(v) ** 2 for x in row] for row in squares]
    # The sides of the unitarity triangle, and where each has no length.
    up, charm, top = (v[..., i, 0] * jnp.conj(v[..., i, 2]) for i in range(3))
    no_up, no_charm, no_top = (row[0] | row[2] for row in none)
    corners = (-top * jnp.conj(up), -charm * jnp.conj(top), -up * jnp.conj(charm))
    alpha, beta, apex = apart([(z.real, z.imag) for z in corners])
    base = jnp.where(no_charm, 0, squares[1][0] * squares[1][2])
    sin2_theta12 = found["sin2_theta12"]
    found |= {
        "lambda": root(sin2_theta12),
        "A": ratio(root(found["sin2_theta23"]), jnp.where(none[0][1], 0, sin2_theta12)),
        "rhobar": ratio(apex[0], base),
        "etabar": ratio(apex[1], base),
        "alpha": phase(lax.complex(*alpha), no_top | no_up),
        "beta": phase(lax.complex(*beta), no_charm | no_top),
        "gamma": phase(lax.complex(*apex), no_up | no_charm),
    }
    moduli = {
        f"V_{a}{b}": root(squares[i][j]) for i, a in enumerate("uct") for j, b in enumerate("dsb")
    }
    return OrderedDict({f"ckm_{name}": value for name, value in found.items()} | moduli)
