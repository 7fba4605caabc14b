"""From a 3x3 mixing matrix to its parameters, as the Particle Data Group defines them.

tan theta12 = |U_e2 / U_e1|, sin theta13 = |U_e3| and tan theta23 = |U_mu3 / U_tau3|. The Jarlskog
invariant is J = Im(U_e2 U_mu3 conj(U_e3 U_mu2)). rephasing.py finds the phases.
"""

from __future__ import annotations

import functools
from collections import OrderedDict  # jit keeps its order, and sorts a dict
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diagon_jax.common.checks import warn
from diagon_jax.common.fusion import fusion_barrier
from diagon_jax.common.guards import fires, is_watched
from diagon_jax.common.plain_calls import compiled_when_plain
from diagon_jax.common.types import Numbers
from diagon_jax.flavour.rephasing import dirac_phase, split_phases
from diagon_jax.flavour.safe_math import (
    angle,
    phase,
    promoting,
    ratio,
    root,
    rounding,
    with_derivative_of,
)
from diagon_jax.linalg.checks import as_matrices
from diagon_jax.linalg.small_matrices import Entries, as_complex, matmul, square

# If the gap of two states is below this share of that to the third, a sum over the two may lose
# more than eps / share^2 = 2e-10 of its second derivative.
CLOSE_MASSES = 1e-3
# The light block of a larger matrix stays below this in each entry of U U^dagger - 1.
MAX_UNITARITY_DEFECT = 0.1


class FirstRow(NamedTuple):
    """What is known of the first row of a mixing matrix that came from mass matrices."""

    masses: Array  # of the states that the columns stand for
    deficit: Array | float  # 1 minus its squared length

    def first_two(self, e1: Array, e2: Array, e3: Array) -> Array:
        """e1 + e2, from the squared moduli of the row.

        It is smooth where the first two masses meet, though its terms are not. There its
        derivatives come from the rest of the row.
        """
        m1, m2, m3 = (self.masses[..., i] for i in range(3))
        close = abs(m2 - m1) <= CLOSE_MASSES * abs(m3 - m2)
        return with_derivative_of(e1 + e2, jnp.where(close, 1 - self.deficit - e3, e1 + e2))


def _squared_moduli(u: Entries) -> list[list[Array]]:
    """Return the squared moduli of the entries. All that follows from them is real vector code."""
    return fusion_barrier([[square(u[..., i, j]) for j in range(3)] for i in range(3)])


def standard_parameters(
    u: Entries, first_row: FirstRow | None, squares: list[list[Array]] | None = None
) -> dict[str, Array]:
    """The angles, their squared sines, delta and J."""
    (e1, e2, e3), (_, _, mu3), (tau1, tau2, tau3) = squares or _squared_moduli(u)
    noise = rounding(e1) ** 2
    # At theta13 = 90 degrees theta23 is set to zero, and the last row holds theta12.
    pole = (e1 < noise) & (e2 < noise)
    # The squared sine and cosine of each angle, up to a common factor.
    sides = {
        "theta12": (jnp.where(pole, tau2, e2), jnp.where(pole, tau1, e1)),
        "theta13": (e3, e1 + e2 if first_row is None else first_row.first_two(e1, e2, e3)),
        "theta23": (jnp.where(pole, 0, mu3), tau3),
    }
    delta_undefined = functools.reduce(jnp.minimum, (e1, e2, e3, mu3, tau3)) < noise
    quartet = u[..., 0, 1] * u[..., 1, 2] * jnp.conj(u[..., 0, 2] * u[..., 1, 1])
    return {
        **{name: angle(root(sin2), root(cos2)) for name, (sin2, cos2) in sides.items()},
        **{f"sin2_{name}": ratio(sin2, sin2 + cos2) for name, (sin2, cos2) in sides.items()},
        "delta": dirac_phase(u, delta_undefined),
        "J": quartet.imag,
    }


@jax.jit
def _largest_defect(u: Array) -> Array:
    defects = abs(matmul(u, u.conj().mT) - np.eye(3, dtype=np.int8))
    return jnp.where(jnp.isfinite(defects), defects, 0).max(initial=0)


def _as_mixing(u: Numbers, name: str) -> Array:
    """Return complex 3x3 matrices, with a warning if one is far from unitary."""
    u = as_complex(as_matrices(u, name, 3))
    if is_watched(u) and fires((defect := _largest_defect(u)) > MAX_UNITARITY_DEFECT):
        warn(
            f"`{name}` is far from unitary, by {float(defect):.2g}, so its parameters mean little. "
            "A table of moduli has lost the phases; build the matrix from angles and a phase."
        )
    return u


@compiled_when_plain("u")
@promoting
def mixing_parameters(u: Numbers) -> dict[str, Array]:
    """The standard parameters of a unitary mixing matrix, in any phase convention.

    `mixing_matrix` of these equals u, up to the phases of its rows and the signs of its columns.

    Args:
        u: unitary matrices of shape (..., 3, 3). One that is far from it gets a warning.

    Returns:
        A dict of arrays with the batch shape: `theta12 theta13 theta23`, their `sin2_` forms,
        `delta`, `J`, `alpha21` and `alpha31`, in radians. A phase that is undefined is 0.

    Raises:
        ValueError: if u is not 3x3.

    Example:
        >>> import diagon_jax as dj
        >>> round(float(dj.mixing_parameters(dj.mixing_matrix(0.6, 0.1, 0.8, 4.0))["delta"]), 4)
        4.0
    """
    return dict(_mixing_parameters(_as_mixing(u, "u")))


@jax.jit
def _mixing_parameters(u: Array) -> dict[str, Array]:
    phases = split_phases(u)
    majorana = {"alpha21": phase(phases.second**2), "alpha31": phase(phases.third**2)}
    return OrderedDict(standard_parameters(Entries(u), None) | majorana)


@compiled_when_plain("v")
@promoting
def ckm_parameters(v: Numbers) -> dict[str, Array]:
    """The parameters of a CKM matrix, in any phase convention.

    The Wolfenstein parameters are exact, with `rhobar + i etabar = -V_ud V_ub* / (V_cd V_cb*)`.

    Args:
        v: unitary matrices of shape (..., 3, 3). One that is far from it gets a warning.

    Returns:
        A dict of arrays with the batch shape: `ckm_` + (`theta12 theta13 theta23 delta J lambda A
        rhobar etabar alpha beta gamma`), the `ckm_sin2_` forms of the angles, and the moduli
        `V_ud` to `V_tb`. Angles are in radians.

    Raises:
        ValueError: if v is not 3x3.

    Example:
        >>> import diagon_jax as dj
        >>> v = dj.ckm_from_wolfenstein(0.225, 0.826, 0.159, 0.352)
        >>> round(float(dj.ckm_parameters(v)["ckm_etabar"]), 3)
        0.352
    """
    return dict(quark_parameters(_as_mixing(v, "v"), None))


@functools.partial(jax.jit, inline=True)
def quark_parameters(matrix: Array, first_row: FirstRow | None) -> dict[str, Array]:
    """`ckm_parameters`, for a checked matrix."""
    v = Entries(matrix)
    squares = _squared_moduli(v)
    vanishes = [[entry < rounding(matrix) ** 2 for entry in row] for row in squares]
    parameters = standard_parameters(v, first_row, squares)

    # The sides of the unitarity triangle, and where each has no length.
    up, charm, top = (v[..., i, 0] * jnp.conj(v[..., i, 2]) for i in range(3))
    no_up, no_charm, no_top = (row[0] | row[2] for row in vanishes)
    # Each of these has an angle of the triangle as its phase.
    corners = (-top * jnp.conj(up), -charm * jnp.conj(top), -up * jnp.conj(charm))
    alpha, beta, gamma = fusion_barrier([(z.real, z.imag) for z in corners])
    squared_base = jnp.where(no_charm, 0, squares[1][0] * squares[1][2])

    sin2_theta12 = parameters["sin2_theta12"]
    parameters |= {
        "lambda": root(sin2_theta12),
        "A": ratio(root(parameters["sin2_theta23"]), jnp.where(vanishes[0][1], 0, sin2_theta12)),
        "rhobar": ratio(gamma[0], squared_base),
        "etabar": ratio(gamma[1], squared_base),
        "alpha": phase(lax.complex(*alpha), no_top | no_up),
        "beta": phase(lax.complex(*beta), no_charm | no_top),
        "gamma": phase(lax.complex(*gamma), no_up | no_charm),
    }
    observables = OrderedDict((f"ckm_{name}", value) for name, value in parameters.items())
    for i, up_type in enumerate("uct"):
        for j, down_type in enumerate("dsb"):
            observables[f"V_{up_type}{down_type}"] = root(squares[i][j])
    return observables
