"""The type-I seesaw, in the basis (nu_L, N): M = [[m_left, m_dirac], [m_dirac.T, m_heavy]]."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.types import Numbers
from diagon_jax.flavour.corners import promoting, root, rounding
from diagon_jax.linalg.checks import as_array, as_matrices
from diagon_jax.linalg.small import as_complex, matmul, one_batch


def _blocks(m_dirac: Numbers, m_heavy: Numbers, m_left: Numbers | None) -> list[Array]:
    dirac, heavy = as_array(m_dirac, "m_dirac"), as_matrices(m_heavy, "m_heavy")
    if dirac.ndim < 2 or dirac.shape[-1] != heavy.shape[-1]:
        raise ValueError(
            f"`m_dirac` has shape {dirac.shape}; it needs a row for each active neutrino and a "
            f"column for each of the {heavy.shape[-1]} heavy ones. It may need transposing."
        )
    n = dirac.shape[-2]
    left = jnp.zeros((n, n), dirac.dtype) if m_left is None else as_matrices(m_left, "m_left", n)
    return one_batch(dirac, heavy, left)


@promoting
def seesaw_matrix(m_dirac: Numbers, m_heavy: Numbers, m_left: Numbers | None = None) -> Array:
    """The full neutrino matrix from its blocks, of shapes (n, k), (k, k) and (n, n).

    Example:
        >>> import diagon_jax as dj
        >>> dj.seesaw_matrix([[2]], [[8]]).tolist()
        [[0.0, 2.0], [2.0, 8.0]]
    """
    dirac, heavy, left = _blocks(m_dirac, m_heavy, m_left)
    rows = [jnp.concatenate(row, axis=-1) for row in ([left, dirac], [dirac.mT, heavy])]
    return jnp.concatenate(rows, axis=-2)


@promoting
def seesaw_light(m_dirac: Numbers, m_heavy: Numbers, m_left: Numbers | None = None) -> Array:
    """The effective light matrix `m_left - m_dirac @ inv(m_heavy) @ m_dirac.T`.

    Example:
        >>> import diagon_jax as dj
        >>> dj.seesaw_light([[2]], [[8]]).tolist()
        [[-0.5]]
    """
    dirac, heavy, left = _blocks(m_dirac, m_heavy, m_left)
    return left - matmul(dirac, jnp.linalg.solve(heavy / 2 + heavy.mT / 2, dirac.mT))


@promoting
def casas_ibarra(
    light_masses: Numbers,
    mixing: Numbers,
    heavy_masses: Numbers,
    angles: Numbers,
    *,
    reflect: bool = False,
) -> Array:
    """The Dirac block `i U sqrt(m) R sqrt(M)` that gives chosen light masses and mixing.

    With `m_heavy = diag(heavy_masses)`, `seesaw_light` of the result is
    `majorana_matrix(light_masses, mixing)`.

    Args:
        light_masses: m1, m2, m3. With two heavy states, m1 or m3 must be zero.
        mixing: the PMNS matrix, with its Majorana phases.
        heavy_masses: two or three masses, in the same unit as the light ones.
        angles: complex angles of R. With three heavy states, shape (..., 3), for
            `R = R23 @ R13 @ R12` in the order 12, 13, 23. With two, one angle for each matrix.
        reflect: flip the last column of R, which gives the branch with det R = -1.

    Reference: J. A. Casas and A. Ibarra, hep-ph/0103065.

    Example:
        >>> import diagon_jax as dj
        >>> dirac = dj.casas_ibarra([0, 1, 5], dj.mixing_matrix(0.6, 0.1, 0.8), [1e3, 2e3], 0.5j)
        >>> [round(float(x), 4) for x in dj.masses(dj.seesaw_light(dirac, [[1e3, 0], [0, 2e3]]))]
        [0.0, 1.0, 5.0]
    """
    light, heavy = as_array(light_masses, "light_masses"), as_array(heavy_masses, "heavy_masses")
    u, z = as_matrices(mixing, "mixing", 3), as_complex(as_array(angles, "angles"))
    if light.shape[-1:] != (3,) or heavy.shape[-1:] not in ((2,), (3,)):
        raise ValueError(
            f"Give three light masses and two or three heavy ones, not shapes {light.shape} "
            f"and {heavy.shape}."
        )
    if heavy.shape[-1] == 2:
        r = _two_heavy(light, z)
    elif z.shape[-1:] == (3,):
        r = matmul(
            matmul(_plane(z[..., 2], 1, 2), _plane(z[..., 1], 0, 2)), _plane(z[..., 0], 0, 1)
        )
    else:
        raise ValueError(f"Three heavy states need three `angles`, not shape {z.shape}.")
    if reflect:
        r = jnp.concatenate([r[..., :-1], -r[..., -1:]], axis=-1)
    return 1j * matmul(u * root(light)[..., None, :], r * root(heavy)[..., None, :])


def _plane(z: Array, i: int, j: int) -> Array:
    inside, turn = np.diag(np.isin(range(3), (i, j))), np.zeros((3, 3), np.int8)
    turn[i, j], turn[j, i] = 1, -1
    z = z[..., None, None]
    return jnp.where(inside, jnp.cos(z), np.eye(3, dtype=np.int8) + turn * jnp.sin(z))


def _two_heavy(light: Array, z: Array) -> Array:
    possible = jnp.minimum(light[..., 0], light[..., 2]) <= rounding(light) * light.max(-1)
    if not isinstance(possible, jax.core.Tracer) and not np.all(possible):
        raise ValueError("Two heavy states leave one neutrino massless; set m1 or m3 to zero.")
    inverted = (light[..., 2] < light[..., 0])[..., None, None]
    r = jnp.where(inverted, _plane(z, 0, 1)[..., :2], _plane(z, 1, 2)[..., 1:])
    return r * jnp.where(possible, 1, jnp.nan)[..., None, None]
