"""From mass matrices to the CKM and PMNS matrices."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from diagon_jax.flavour.conventions import Convention, Ordering
from diagon_jax.flavour.extra_states import non_unitarity_matrix
from diagon_jax.flavour.rephasing import (
    majorana_phases,
    pdg_form,
    rephase_any_size,
    rephase_with_singlets,
    split_phases,
)
from diagon_jax.flavour.safe_math import promoting
from diagon_jax.flavour.sectors import SectorOptions, lepton_sector, quark_sector
from diagon_jax.linalg.checks import as_array
from diagon_jax.linalg.decompositions import BackendName, Degenerate, Matrices
from diagon_jax.linalg.plain_calls import compiled_when_plain
from diagon_jax.linalg.small_matrices import dagger


@compiled_when_plain("m_up", "m_down")
@promoting
def ckm(
    m_up: Matrices,
    m_down: Matrices,
    *,
    doublets: int | None = None,
    convention: Convention = "LR",
    backend: BackendName = "auto",
    degenerate: Degenerate = "freeze",
) -> Array:
    """The quark mixing matrix `u1_up @ adj(u1_down)`, for any number of generations.

    With three it is in the PDG form. Otherwise its first row and last column are real.

    Args:
        m_up: up-type mass or Yukawa matrices, of shape (..., n, n).
        m_down: the same for the down type, whose size may differ.
        doublets: how many of the left-handed fields, which come first, are doublets; by default
            the smaller size. The result is `u1_up[:, :doublets] @ adj(u1_down[:, :doublets])`.
        convention: "LR" for `conj(psi_L) M psi_R`, "RL" for `conj(psi_R) M psi_L`, and
            "superpotential" for `Q M U^c`.
        backend: as for `diagonalize`.
        degenerate: as for `diagonalize`.

    Returns:
        Complex matrices with the batch shape, a row for each up-type quark and a column for each
        down-type one, in ascending order of mass.

    Raises:
        ValueError: if a matrix is not square, there are too many doublets, or an option is unknown.

    Example:
        >>> import diagon_jax as dj
        >>> round(float(abs(dj.ckm([[1, 0], [0, 2]], [[0.8, 3], [-0.6, 4]])[0, 1])), 6)
        0.6
    """
    options = SectorOptions(convention, backend, degenerate)
    sector = quark_sector(m_up, m_down, doublets, 1, options)
    v = sector.mixing
    k = sector.doublets
    if v.shape[-2:] != (k, k):
        return rephase_with_singlets(v, k)
    return pdg_form(v, split_phases(v)) if v.shape[-1] == 3 else rephase_any_size(v, majorana=False)


@compiled_when_plain("m_charged", "m_neutrino")
@promoting
def pmns(
    m_charged: Matrices,
    m_neutrino: Matrices,
    *,
    convention: Convention = "LR",
    ordering: Ordering = "normal",
    majorana: bool = True,
    sterile: bool = False,
    backend: BackendName = "auto",
    degenerate: Degenerate = "freeze",
) -> Array:
    """The lepton mixing matrix `u1_charged @ adj(u_neutrino)`.

    For three generations it is `U_PDG @ diag(1, exp(i alpha21/2), exp(i alpha31/2))`.

    Args:
        m_charged: charged-lepton matrices, of shape (..., n, n).
        m_neutrino: the light neutrino matrices, or full ones of size n + k with the active
            states first. The result is then n x (n + k), with the light columns first.
        convention: as for `ckm`.
        ordering: which of three light states is called 3: the heaviest ("normal"), the
            lightest ("inverted"), or the one further from the middle in m^2 ("auto").
        majorana: False for Dirac neutrinos, which have no Majorana phases. There may then be
            fewer right-handed fields than left-handed ones, as in a 3x2 matrix.
        sterile: whether the n most active states come first, and not the n lightest.
        backend: as for `diagonalize`.
        degenerate: as for `diagonalize`.

    Returns:
        Complex matrices of shape (..., n, n + k), with a row for each charged lepton.

    Raises:
        ValueError: if a shape does not fit, or an option is unknown.
        TypeError: if `majorana` or `sterile` is not True or False.

    Example:
        >>> import diagon_jax as dj, numpy as np
        >>> full = dj.seesaw_matrix(np.diag([1, 2, 3]), 1000 * np.eye(3, dtype=int))
        >>> dj.pmns(np.diag([1, 2, 3]), full).shape
        (3, 6)
    """
    options = SectorOptions(convention, backend, degenerate)
    sector = lepton_sector(m_charged, m_neutrino, ordering, majorana, None, options, sterile)
    u = sector.phased
    if u.shape[-2] != 3:
        return rephase_any_size(u, majorana)
    phases = split_phases(u[..., :3])
    light = pdg_form(u[..., :3], phases)
    rows = jnp.stack(phases.rows, axis=-1)
    if majorana:
        alpha21, alpha31, shift = majorana_phases(sector.massless, phases)
        alphas = jnp.stack([jnp.zeros_like(alpha21), alpha21, alpha31], axis=-1)
        light = light * jnp.exp(0.5j * alphas)[..., None, :]
        rows = rows * shift[..., None]
    return jnp.concatenate([light, u[..., 3:] * jnp.conj(rows)[..., :, None]], axis=-1)


@compiled_when_plain("u", "m_charged", "m_neutrino")
@promoting
def non_unitarity(
    u: Matrices | None = None,
    *,
    m_charged: Matrices | None = None,
    m_neutrino: Matrices | None = None,
    convention: Convention = "LR",
    backend: BackendName = "auto",
) -> Array:
    r"""`eta = (1 - N adj(N)) / 2`, where N is the light block of the lepton mixing matrix.

    .. math:: \eta = \tfrac12 (1 - N N^\dagger)

    It is computed from small entries, so it stays accurate far below eps. To differentiate it,
    give the mass matrices: heavy states that are close in mass turn into each other so fast
    that the derivatives of `u` no longer hold those of eta.

    Args:
        u: the n x (n + k) matrix that `pmns` returns.
        m_charged: in place of `u`, as for `pmns`. The rows of eta then have the phases of
            `diagonalize(m_charged).u1`, and not those of the PDG form.
        m_neutrino: the full Majorana matrix, with `m_charged`.
        convention: as for `ckm`.
        backend: as for `diagonalize`.

    Returns:
        Hermitian matrices of shape (..., n, n).

    Raises:
        TypeError: unless either `u`, or both mass matrices, are given.
        ValueError: if a shape does not fit.

    Example:
        >>> import diagon_jax as dj
        >>> eta = dj.non_unitarity(m_charged=[[1]], m_neutrino=[[0, 1], [1, 1e9]])
        >>> print(f"{eta[0, 0].real:.3g}")
        5e-19
    """
    if u is None and m_charged is not None and m_neutrino is not None:
        options = SectorOptions(convention, backend, "freeze")
        return non_unitarity_matrix(
            lepton_sector(m_charged, m_neutrino, "normal", True, None, options)
        )
    if u is None or m_charged is not None or m_neutrino is not None:
        raise TypeError("Give either `u`, or both `m_charged` and `m_neutrino`.")
    u = as_array(u, "u")
    if u.ndim < 2 or u.shape[-1] < u.shape[-2]:
        raise ValueError(
            f"`u` has shape {u.shape}; pass the n x (n + k) matrix that `pmns` returns."
        )
    heavy = u[..., u.shape[-2] :]
    return jnp.matmul(heavy, dagger(heavy), precision="highest") / 2
