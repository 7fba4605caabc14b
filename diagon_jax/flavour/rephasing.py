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

from diagon_jax.common.fusion import fusion_barrier
from diagon_jax.flavour.safe_math import phase, phasor, rounding, vanishes
from diagon_jax.linalg.small_matrices import Entries, binade, diagonal


class Rephasing(NamedTuple):
    """Unit phasors: of the three rows, and of the second and the third column."""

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


def _determinant(u: Array | Entries) -> Array:
    a, b, c = ([u[..., i, j] for j in range(3)] for i in range(3))
    return (
        a[0] * (b[1] * c[2] - b[2] * c[1])
        + a[1] * (b[2] * c[0] - b[0] * c[2])
        + a[2] * (b[0] * c[1] - b[1] * c[0])
    )


def dirac_phase(u: Entries, vanishing: Array) -> Array:
    """delta, which is 0 where one of e1, e2, e3, mu3 and tau3 is `vanishing`."""
    det = _determinant(u)
    det = jnp.where(vanishes(det), 1, det)
    chi = u[..., 0, 0] * u[..., 0, 1] * u[..., 1, 2] * u[..., 2, 2]
    return phase(fusion_barrier(chi * jnp.conj(det * u[..., 0, 2])), vanishing)


def split_phases(u: Array) -> Rephasing:
    """The phasors that separate u from its PDG form."""
    e1, e2, pole = first_row(u)
    e3 = u[..., 0, 2]
    mu3 = jnp.where(pole, 0, u[..., 1, 2])
    tau3 = jnp.where(pole, e3, u[..., 2, 2])
    no_e1, no_e2, no_e3, no_mu3, no_tau3 = fusion_barrier([*map(vanishes, (e1, e2, e3, mu3, tau3))])

    # From here on the entries are unit phasors. Of e1 and e2, one that vanishes copies the other.
    entries = (jnp.where(no_e1, e2, e1), jnp.where(no_e2, e1, e2), e3, mu3, tau3, _determinant(u))
    e1, e2, e3, mu3, tau3, det = map(phasor, entries)
    e1, e2, e3, product = fusion_barrier((e1, e2, e3, e1 * e2 * mu3 * tau3 * jnp.conj(det)))

    # A free phasor lets us choose chi: e3 makes delta zero, and e1 makes alpha31 zero.
    free_column = no_mu3 | no_tau3
    free_row = (no_e1 | no_e2) & ~no_e3 & ~free_column
    chi = jnp.where(free_column | free_row, e3, product)
    chi = fusion_barrier(jnp.where(free_column & no_e3, e1, chi))

    # The free phasor takes up the difference.
    difference = chi * jnp.conj(product)
    e1 = jnp.where(no_e1 & free_row, e1 * difference, e1)
    e2 = jnp.where(no_e2 & free_row, e2 * difference, e2)
    mu3 = jnp.where(no_mu3, mu3 * difference, mu3)
    tau3 = jnp.where(no_tau3, tau3 * difference, tau3)

    third = chi * jnp.conj(e1)
    rows = (e1, mu3 * jnp.conj(third), tau3 * jnp.conj(third))
    return Rephasing(rows, *fusion_barrier((e2 * jnp.conj(e1), third)))


def pdg_form(u: Array, phases: Rephasing) -> Array:
    columns = jnp.stack([jnp.ones_like(phases.second), phases.second, phases.third], axis=-1)
    return u * jnp.conj(jnp.stack(phases.rows, axis=-1)[..., :, None] * columns[..., None, :])


def majorana_phases(massless: Array, phases: Rephasing) -> tuple[Array, Array, Array]:
    """alpha21, alpha31, and the phase that a massless first state hands to the rows.

    With a massless state only one phase is physical; it is reported as alpha21.
    """
    shift = jnp.where(massless[..., 0], phases.third, 1)
    alpha21 = phase((phases.second * jnp.conj(shift)) ** 2, undefined=massless[..., 1])
    return alpha21, phase(phases.third**2, undefined=massless[..., 0] | massless[..., 2]), shift


def rephase_any_size(u: Array, majorana: bool) -> Array:
    """Make the last light column real; then the first row, as far as the columns are free."""
    n = u.shape[-2]
    last_column = u[..., n - 1]
    anchors = jnp.where(vanishes(last_column), diagonal(u[..., :n]), last_column)
    u = u * jnp.conj(phasor(anchors))[..., :, None]
    top_row = u[..., 0, :]
    if not majorana:
        return u * jnp.conj(phasor(top_row))[..., None, :]
    in_lower_half_plane = phase(top_row, vanishes(top_row)) >= jnp.pi - rounding(u)
    return u * jnp.where(in_lower_half_plane, -1, 1)[..., None, :]


def rephase_with_singlets(v: Array, n: int) -> Array:
    """The light block as usual. Each heavy state's coupling to the last light one is real."""

    def undo_phase(z: Array) -> Array:  # however small z is
        return jnp.conj(phasor(z * binade(abs(z))[1]))

    light = v[..., :n, :n]
    if n == 3:
        phases = split_phases(light)
        first = jnp.ones_like(phases.third)
        rows = jnp.conj(jnp.stack(phases.rows, -1))
        columns = jnp.conj(jnp.stack([first, phases.second, phases.third], -1))
    else:
        rows = undo_phase(jnp.where(vanishes(light[..., -1]), diagonal(light), light[..., -1]))
        columns = undo_phase(light[..., 0, :] * rows[..., :1])
    heavy_rows = undo_phase(v[..., n:, n - 1] * columns[..., -1:])
    heavy_columns = undo_phase(v[..., n - 1, n:] * rows[..., -1:])
    rows = jnp.concatenate([rows, heavy_rows], -1)
    columns = jnp.concatenate([columns, heavy_columns], -1)
    return v * rows[..., :, None] * columns[..., None, :]
