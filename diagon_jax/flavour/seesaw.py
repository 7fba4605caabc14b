"""The type-I seesaw, in the basis (nu_L, N): M = [[m_left, m_dirac], [m_dirac.T, m_heavy]]."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.checks import whole
from diagon_jax.common.guards import fires
from diagon_jax.common.types import Numbers
from diagon_jax.flavour.safe_math import promoting, root, rounding
from diagon_jax.flavour.seesaw_loop import one_loop_correction
from diagon_jax.linalg.checks import as_array, as_matrices
from diagon_jax.linalg.plain_calls import compiled_when_plain
from diagon_jax.linalg.small_matrices import as_complex, matmul, one_batch


def _blocks(m_dirac: Numbers, m_heavy: Numbers, m_left: Numbers | None) -> list[Array]:
    dirac = as_array(m_dirac, "m_dirac")
    heavy = as_matrices(m_heavy, "m_heavy")
    if dirac.ndim < 2 or dirac.shape[-1] != heavy.shape[-1]:
        raise ValueError(
            f"`m_dirac` has shape {dirac.shape}; it needs a row for each active neutrino and a "
            f"column for each of the {heavy.shape[-1]} heavy ones. It may need transposing."
        )
    n = dirac.shape[-2]
    left = jnp.zeros((n, n), dirac.dtype) if m_left is None else as_matrices(m_left, "m_left", n)
    return one_batch(dirac, heavy, left)


@compiled_when_plain("m_dirac", "m_heavy", "m_left")
@promoting
def seesaw_matrix(m_dirac: Numbers, m_heavy: Numbers, m_left: Numbers | None = None) -> Array:
    """The full neutrino matrix from its blocks, of shapes (n, k), (k, k) and (n, n).

    Args:
        m_dirac: of shape (..., n, k), with a row for each active neutrino.
        m_heavy: the Majorana matrix of the singlets, of shape (..., k, k), in the same unit.
        m_left: a direct mass of the active neutrinos, as from a type-II seesaw; by default zero.

    Returns:
        Matrices of shape (..., n + k, n + k), in that unit.

    Raises:
        ValueError: if the blocks do not fit together.

    Example:
        >>> import diagon_jax as dj
        >>> dj.seesaw_matrix([[2]], [[8]]).tolist()
        [[0.0, 2.0], [2.0, 8.0]]
    """
    dirac, heavy, left = _blocks(m_dirac, m_heavy, m_left)
    rows = [jnp.concatenate(row, axis=-1) for row in ([left, dirac], [dirac.mT, heavy])]
    return jnp.concatenate(rows, axis=-2)


@jax.custom_jvp
def _through_heavy(dirac: Array, heavy: Array) -> Array:
    """dirac inv(heavy) dirac^T, for a symmetric `heavy`."""
    return matmul(dirac, jnp.linalg.solve(heavy, dirac.mT))


@_through_heavy.defjvp
def _through_heavy_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    """With x = inv(heavy) dirac^T, the change needs no further linear system."""
    dirac, heavy = primals
    d_dirac, d_heavy = tangents
    x = jnp.linalg.solve(heavy, dirac.mT)
    half = matmul(d_dirac - matmul(x.mT, d_heavy) / 2, x)
    return matmul(dirac, x), half + half.mT


@compiled_when_plain("m_dirac", "m_heavy", "m_left")
@promoting
def seesaw_light(
    m_dirac: Numbers, m_heavy: Numbers, m_left: Numbers | None = None, *, loops: int = 0
) -> Array:
    r"""The effective light matrix `m_left - m_dirac @ inv(m_heavy) @ m_dirac.T`.

    .. math:: m_\nu = m_L - m_D M_R^{-1} m_D^T

    Args:
        m_dirac: of shape (..., n, k), with a row for each active neutrino.
        m_heavy: the Majorana matrix of the singlets, of shape (..., k, k), in the same unit.
        m_left: a direct mass of the active neutrinos, as from a type-II seesaw; by default zero.
        loops: 1 adds the loops of the Z and the Higgs boson, and the unit must then be GeV. Do not
            combine it with `run`, as their logarithms overlap.

    Returns:
        Matrices of shape (..., n, n), in that unit.

    Raises:
        ValueError: if the blocks do not fit together, or `loops` is neither 0 nor 1.

    Example:
        >>> import diagon_jax as dj
        >>> dj.seesaw_light([[2]], [[8]]).tolist()
        [[-0.5]]
    """
    dirac, heavy, left = _blocks(m_dirac, m_heavy, m_left)
    tree = left - _through_heavy(dirac, heavy / 2 + heavy.mT / 2)
    return tree + one_loop_correction(dirac, heavy) if whole(loops, "loops", 0, 1) else tree


@compiled_when_plain("light_masses", "mixing", "heavy_masses", "angles")
@promoting
def casas_ibarra(
    light_masses: Numbers,
    mixing: Numbers,
    heavy_masses: Numbers,
    angles: Numbers,
    *,
    reflect: bool = False,
) -> Array:
    r"""The Dirac block `i U sqrt(m) R sqrt(M)` that gives chosen light masses and mixing.

    .. math:: m_D = i\, U \sqrt{m}\, R \sqrt{M}

    With `m_heavy = diag(heavy_masses)`, `seesaw_light` of the result is
    `majorana_matrix(light_masses, mixing)`.

    Args:
        light_masses: m1, m2, m3. With two heavy states, m1 or m3 must be zero.
        mixing: the PMNS matrix, with its Majorana phases.
        heavy_masses: two or three masses, in the same unit as the light ones. Masses may be
            negative, as the loop factors of a radiative model can be.
        angles: complex angles of R. With three heavy states, shape (..., 3), for
            `R = R23 @ R13 @ R12` in the order 12, 13, 23. With two, one angle for each matrix.
        reflect: flip the last column of R, which gives the branch with det R = -1.

    Reference: J. A. Casas and A. Ibarra, hep-ph/0103065.

    Returns:
        Dirac mass matrices of shape (..., 3, 2) or (..., 3, 3), in the unit of the masses.

    Raises:
        ValueError: if a shape does not fit, or two heavy states are to give three light masses.
            Under `jit`, the latter gives NaN.

    Example:
        >>> import diagon_jax as dj
        >>> dirac = dj.casas_ibarra([0, 1, 5], dj.mixing_matrix(0.6, 0.1, 0.8), [1e3, 2e3], 0.5j)
        >>> [round(float(x), 4) for x in dj.masses(dj.seesaw_light(dirac, [[1e3, 0], [0, 2e3]]))]
        [0.0, 1.0, 5.0]
    """
    light = as_array(light_masses, "light_masses")
    heavy = as_array(heavy_masses, "heavy_masses")
    u = as_matrices(mixing, "mixing", 3)
    z = as_complex(as_array(angles, "angles"))
    if light.shape[-1:] != (3,) or heavy.shape[-1:] not in ((2,), (3,)):
        raise ValueError(
            f"Give three light masses and two or three heavy ones, not shapes {light.shape} "
            f"and {heavy.shape}."
        )
    if heavy.shape[-1] == 2:
        r = _two_heavy(abs(light), z)
    elif z.shape[-1:] == (3,):
        r12 = _rotation(z[..., 0], 0, 1)
        r13 = _rotation(z[..., 1], 0, 2)
        r23 = _rotation(z[..., 2], 1, 2)
        r = matmul(matmul(r23, r13), r12)
    else:
        raise ValueError(f"Three heavy states need three `angles`, not shape {z.shape}.")
    if reflect:
        r = jnp.concatenate([r[..., :-1], -r[..., -1:]], axis=-1)
    return 1j * matmul(u * _mass_root(light)[..., None, :], r * _mass_root(heavy)[..., None, :])


def _mass_root(masses: Array) -> Array:
    """The square root, which is imaginary for a negative mass."""
    if jnp.iscomplexobj(masses):
        return root(masses)
    return root(abs(masses)) * jnp.where(masses < 0, 1j, 1)


def _rotation(z: Array, i: int, j: int) -> Array:
    """The complex rotation by the angle z in the plane of the axes i and j."""
    inside = np.diag(np.isin(range(3), (i, j)))
    generator = np.zeros((3, 3), np.int8)
    generator[i, j] = 1
    generator[j, i] = -1
    z = z[..., None, None]
    return jnp.where(inside, jnp.cos(z), np.eye(3, dtype=np.int8) + generator * jnp.sin(z))


def _two_heavy(light: Array, z: Array) -> Array:
    """The 3x2 matrix R, whose row for the massless neutrino is zero."""
    possible = jnp.minimum(light[..., 0], light[..., 2]) <= rounding(light) * light.max(-1)
    if fires(~possible.all()):
        raise ValueError("Two heavy states leave one neutrino massless; set m1 or m3 to zero.")
    inverted = (light[..., 2] < light[..., 0])[..., None, None]
    r = jnp.where(inverted, _rotation(z, 0, 1)[..., :2], _rotation(z, 1, 2)[..., 1:])
    return r * jnp.where(possible, 1, jnp.nan)[..., None, None]
