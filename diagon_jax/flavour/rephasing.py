"""Splits a 3x3 unitary matrix into unphysical phases and the PDG form.

Write U_ij = row_i V_ij column_j with column_1 = 1. In the PDG form V_e1, V_e2, V_mu3 and
V_tau3 are real and non-negative, and det V = 1. So with unit phasors for the entries of U,

    chi = row_e column_3 = e1 e2 mu3 tau3 / det,    exp(i delta) = chi / e3.

An entry that vanishes leaves its phasor free. That freedom sets delta to zero first, and
then a Majorana phase.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from diagon_jax.common.fusion import apart
from diagon_jax.flavour.corners import phase, phasor, vanishes


class Phases(NamedTuple):
    rows: tuple[Array, Array, Array]
    second: Array  # exp(i alpha21 / 2), up to a sign
    third: Array  # exp(i alpha31 / 2), up to a sign


def first_row(u: Array) -> tuple[Array, Array, Array]:
    """U_e1 and U_e2, and whether theta13 is 90 degrees.

    There they vanish and theta23 is free. At theta23 = 0 the last row holds theta12.
    """
    pole = vanishes(u[..., 0, 0]) & vanishes(u[..., 0, 1])
    e1, e2 = (jnp.where(pole, -u[..., 2, j], u[..., 0, j]) for j in range(2))
    return e1, e2, pole


def _determinant(u: Array) -> Array:
    a, b, c = ([u[..., i, j] for j in range(3)] for i in range(3))
    return sum(
        (a[j] * (b[j - 2] * c[j - 1] - b[j - 1] * c[j - 2]) for j in (1, 2)),
        a[0] * (b[1] * c[2] - b[2] * c[1]),
    )


def dirac_phase(u: Array, vanishing: Array) -> Array:
    """delta, which is 0 where one of e1, e2, e3, mu3 and tau3 is `vanishing`."""
    det = _determinant(u)
    det = jnp.where(vanishes(det), 1, det)
    chi = u[..., 0, 0] * u[..., 0, 1] * u[..., 1, 2] * u[..., 2, 2]
    return phase(apart(chi * jnp.conj(det * u[..., 0, 2])), vanishing)


def split_phases(u: Array) -> Phases:
    e1, e2, pole = first_row(u)
    e3 = u[..., 0, 2]
    mu3, tau3 = jnp.where(pole, 0, u[..., 1, 2]), jnp.where(pole, e3, u[..., 2, 2])
    no_e1, no_e2, no_e3, no_mu3, no_tau3 = apart([*map(vanishes, (e1, e2, e3, mu3, tau3))])
    e1, e2 = phasor(jnp.where(no_e1, e2, e1)), phasor(jnp.where(no_e2, e1, e2))
    e3, mu3, tau3, det = map(phasor, (e3, mu3, tau3, _determinant(u)))

    e1, e2, e3, found = apart((e1, e2, e3, e1 * e2 * mu3 * tau3 * jnp.conj(det)))
    free_column = no_mu3 | no_tau3
    free_row = (no_e1 | no_e2) & ~no_e3 & ~free_column
    chi = apart(jnp.where(free_column & no_e3, e1, jnp.where(free_column | free_row, e3, found)))
    mend = chi * jnp.conj(found)
    e1, e2, mu3, tau3 = (
        jnp.where(free, x * mend, x)
        for x, free in (
            (e1, no_e1 & free_row),
            (e2, no_e2 & free_row),
            (mu3, no_mu3),
            (tau3, no_tau3),
        )
    )
    third = chi * jnp.conj(e1)
    rows = (e1, mu3 * jnp.conj(third), tau3 * jnp.conj(third))
    return Phases(rows, *apart((e2 * jnp.conj(e1), third)))


def pdg_form(u: Array, phases: Phases) -> Array:
    columns = jnp.stack([jnp.ones_like(phases.second), phases.second, phases.third], axis=-1)
    return u * jnp.conj(jnp.stack(phases.rows, axis=-1)[..., :, None] * columns[..., None, :])


def majorana_phases(massless: Array, phases: Phases) -> tuple[Array, Array, Array]:
    """alpha21, alpha31, and the phase that a massless first state hands to the rows.

    With a massless state only one phase is physical; it is reported as alpha21.
    """
    shift = jnp.where(massless[..., 0], phases.third, 1)
    alpha21 = phase((phases.second * jnp.conj(shift)) ** 2, undefined=massless[..., 1])
    return alpha21, phase(phases.third**2, undefined=massless[..., 0] | massless[..., 2]), shift
