"""From a 3x3 mixing matrix to its parameters."""

from collections import OrderedDict  # jit keeps its order, and sorts a dict

import jax
import jax.numpy as jnp
from jax import Array

from diagon_jax.common.types import Numbers
from diagon_jax.flavour.corners import angle, modulus, phase, promoting, ratio, root, vanishes
from diagon_jax.flavour.rephasing import Phases, first_row, split_phases
from diagon_jax.linalg.checks import as_matrices
from diagon_jax.linalg.small import as_complex, square


def standard(u: Array, phases: Phases) -> dict[str, Array]:
    """Angles, their squared sines, delta and J."""
    e1, e2, pole = first_row(u)
    mu3 = jnp.where(pole, 0, u[..., 1, 2])
    sides = {
        "theta12": (square(e2), square(e1)),
        "theta13": (square(u[..., 0, 2]), square(u[..., 0, 0]) + square(u[..., 0, 1])),
        "theta23": (square(mu3), square(u[..., 2, 2])),
    }
    quartet = u[..., 0, 1] * u[..., 1, 2] * jnp.conj(u[..., 0, 2] * u[..., 1, 1])
    return {
        **{name: angle(root(s), root(c)) for name, (s, c) in sides.items()},
        **{f"sin2_{name}": ratio(s, s + c) for name, (s, c) in sides.items()},
        "delta": phases.delta,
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
    return OrderedDict(standard(u, phases) | majorana)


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
    found = standard(v, split_phases(v))
    # The sides of the unitarity triangle, and where each has no length.
    up, charm, top = (v[..., i, 0] * jnp.conj(v[..., i, 2]) for i in range(3))
    no_up, no_charm, no_top = (vanishes(v[..., i, 0]) | vanishes(v[..., i, 2]) for i in range(3))
    apex = -up * jnp.conj(charm)
    base = jnp.where(no_charm, 0, square(charm))
    sin2_theta12 = found["sin2_theta12"]
    found |= {
        "lambda": root(sin2_theta12),
        "A": ratio(root(found["sin2_theta23"]), jnp.where(vanishes(v[..., 0, 1]), 0, sin2_theta12)),
        "rhobar": ratio(apex.real, base),
        "etabar": ratio(apex.imag, base),
        "alpha": phase(-top * jnp.conj(up), no_top | no_up),
        "beta": phase(-charm * jnp.conj(top), no_charm | no_top),
        "gamma": phase(apex, no_up | no_charm),
    }
    moduli = {
        f"V_{a}{b}": modulus(v[..., i, j]) for i, a in enumerate("uct") for j, b in enumerate("dsb")
    }
    return OrderedDict({f"ckm_{name}": value for name, value in found.items()} | moduli)
