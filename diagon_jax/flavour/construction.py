"""From parameters to mixing matrices, and from those to mass matrices."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from diagon_jax.common.plain_calls import compiled_when_plain
from diagon_jax.common.types import Numbers
from diagon_jax.flavour.conventions import Convention, convert
from diagon_jax.flavour.safe_math import promoting, ratio, root
from diagon_jax.linalg.checks import as_array, as_matrices
from diagon_jax.linalg.small_matrices import dagger, matmul, square


def _reals(**named: Numbers) -> list[Array]:
    arrays = {name: as_array(x, name) for name, x in named.items()}
    for name, x in arrays.items():
        if jnp.iscomplexobj(x):
            raise TypeError(f"`{name}` must be real, but is {x.dtype}.")
    # Python numbers take the precision of the arrays beside them.
    dtype = jnp.result_type(
        float,
        *(x if isinstance(x, int | float | Array) else arrays[name] for name, x in named.items()),
    )
    return jnp.broadcast_arrays(*(x.astype(dtype) for x in arrays.values()))


def _pdg_form(s12: Array, c12: Array, z13: Array, c13: Array, s23: Array, c23: Array) -> Array:
    """The standard form, with z13 = s13 exp(i delta)."""
    rows = [
        [c12 * c13, s12 * c13, jnp.conj(z13)],
        [-s12 * c23 - c12 * s23 * z13, c12 * c23 - s12 * s23 * z13, s23 * c13],
        [s12 * s23 - c12 * c23 * z13, -c12 * s23 - s12 * c23 * z13, c23 * c13],
    ]
    return jnp.stack([jnp.stack(row, axis=-1) for row in rows], axis=-2)


@compiled_when_plain("theta12", "theta13", "theta23", "delta", "alpha21", "alpha31")
@promoting
def mixing_matrix(
    theta12: Numbers,
    theta13: Numbers,
    theta23: Numbers,
    delta: Numbers = 0,
    alpha21: Numbers = 0,
    alpha31: Numbers = 0,
) -> Array:
    r"""`U_PDG @ diag(1, exp(i alpha21 / 2), exp(i alpha31 / 2))`, from angles in radians.

    .. math:: U = U_\mathrm{PDG}\; \mathrm{diag}(1, e^{i \alpha_{21}/2}, e^{i \alpha_{31}/2})

    Args:
        theta12: the solar, or Cabibbo, angle.
        theta13: the reactor angle.
        theta23: the atmospheric angle.
        delta: the Dirac CP phase.
        alpha21: the first Majorana phase.
        alpha31: the second.

    Returns:
        Unitary matrices of shape (..., 3, 3). The arguments broadcast to the batch shape.

    Raises:
        TypeError: if an argument is complex.

    Example:
        >>> import diagon_jax as dj, numpy as np
        >>> round(float(dj.mixing_matrix(np.pi / 6, 0, 0)[0, 1].real), 6)
        0.5
    """
    theta12, theta13, theta23, delta, alpha21, alpha31 = _reals(
        theta12=theta12,
        theta13=theta13,
        theta23=theta23,
        delta=delta,
        alpha21=alpha21,
        alpha31=alpha31,
    )
    u = _pdg_form(
        s12=jnp.sin(theta12),
        c12=jnp.cos(theta12),
        z13=jnp.sin(theta13) * jnp.exp(1j * delta),
        c13=jnp.cos(theta13),
        s23=jnp.sin(theta23),
        c23=jnp.cos(theta23),
    )
    alphas = jnp.stack([jnp.zeros_like(alpha21), alpha21, alpha31], axis=-1)
    return u * jnp.exp(0.5j * alphas)[..., None, :]


@compiled_when_plain("lam", "A", "rhobar", "etabar")
@promoting
def ckm_from_wolfenstein(lam: Numbers, A: Numbers, rhobar: Numbers, etabar: Numbers) -> Array:
    """The exactly unitary CKM matrix with these parameters, or NaN if there is none.

    `s12 = lam`, `s23 = A lam^2`, and `rhobar + i etabar = -V_ud V_ub* / (V_cd V_cb*)`.

    Args:
        lam: the Wolfenstein parameter lambda.
        A: the size of the mixing of the second and third generation.
        rhobar: the real part of the apex of the unitarity triangle.
        etabar: its imaginary part.

    Returns:
        Unitary matrices of shape (..., 3, 3). The arguments broadcast to the batch shape.

    Raises:
        TypeError: if an argument is complex.

    Example:
        >>> import diagon_jax as dj
        >>> round(float(abs(dj.ckm_from_wolfenstein(0.225, 0.826, 0.159, 0.352)[1, 2])), 4)
        0.0418
    """
    s12, A, rhobar, etabar = _reals(lam=lam, A=A, rhobar=rhobar, etabar=etabar)
    s23 = A * s12**2
    apex = rhobar + 1j * etabar
    c12 = root(1 - s12**2)
    c23 = root(1 - s23**2)
    z13 = s12 * s23 * c23 * apex / (c12 * (1 - s23**2 * apex))
    return _pdg_form(s12, c12, z13, root(1 - square(z13)), s23, c23)


@compiled_when_plain("Vus", "Vub", "Vcb", "gamma")
@promoting
def ckm_from_gamma(Vus: Numbers, Vub: Numbers, Vcb: Numbers, gamma: Numbers) -> Array:
    """The CKM matrix with three given moduli and triangle angle, or NaN if there is none.

    Exactly, `delta = gamma + arcsin(k sin(gamma))` with `k = c12 s23 s13 / (s12 c23)`.

    Args:
        Vus: the modulus of that entry.
        Vub: likewise.
        Vcb: likewise.
        gamma: the angle of the unitarity triangle, in radians.

    Returns:
        Unitary matrices of shape (..., 3, 3). The arguments broadcast to the batch shape.

    Raises:
        TypeError: if an argument is complex.

    Example:
        >>> import diagon_jax as dj
        >>> round(float(abs(dj.ckm_from_gamma(0.225, 0.0037, 0.042, 1.15)[0, 2])), 4)
        0.0037
    """
    Vus, s13, Vcb, gamma = _reals(Vus=Vus, Vub=Vub, Vcb=Vcb, gamma=gamma)
    c13 = root(1 - s13**2)
    s12 = ratio(Vus, c13)
    s23 = ratio(Vcb, c13)
    c12 = root(1 - s12**2)
    c23 = root(1 - s23**2)
    k = ratio(c12 * s23 * s13, s12 * c23)
    delta = gamma + jnp.arcsin(k * jnp.sin(gamma))
    delta = jnp.where((k > 1) & (jnp.cos(gamma) < 0), jnp.nan, delta)
    return _pdg_form(s12, c12, s13 * jnp.exp(1j * delta), c13, s23, c23)


def _columns_times_masses(masses: Numbers, mixing: Numbers) -> tuple[Array, Array]:
    masses = as_array(masses, "masses")
    mixing = as_matrices(mixing, "mixing")
    if masses.shape[-1:] != mixing.shape[-1:]:
        raise ValueError(
            f"`masses` has shape {masses.shape}; give one for each of the {mixing.shape[-1]} "
            "columns of `mixing`."
        )
    return mixing * masses[..., None, :], mixing


@compiled_when_plain("masses", "mixing", "right")
@promoting
def dirac_matrix(
    masses: Numbers, mixing: Numbers, right: Numbers | None = None, *, convention: Convention = "LR"
) -> Array:
    """`mixing @ diag(masses) @ adj(right)`, written in `convention`.

    With diagonal up quarks, `dirac_matrix(down_masses, V)` has the CKM matrix V. The same
    holds for Dirac neutrinos beside diagonal charged leptons. `right` defaults to 1.

    Args:
        masses: of shape (..., n), in any unit.
        mixing: unitary matrices of shape (..., n, n), for the left-handed fields.
        right: the same for the right-handed fields.
        convention: as for `ckm`.

    Returns:
        Mass matrices of shape (..., n, n), in the unit of the masses.

    Raises:
        ValueError: if the sizes differ, or the convention is unknown.

    Example:
        >>> import diagon_jax as dj
        >>> dj.dirac_matrix([1, 2], [[0, 1], [1, 0]]).tolist()
        [[0.0, 2.0], [1.0, 0.0]]
    """
    m, _ = _columns_times_masses(masses, mixing)
    if right is not None:
        m = matmul(m, dagger(as_matrices(right, "right", m.shape[-1])))
    return convert(m, convention)


@compiled_when_plain("masses", "mixing")
@promoting
def majorana_matrix(masses: Numbers, mixing: Numbers, *, convention: Convention = "LR") -> Array:
    """`mixing @ diag(masses) @ mixing.T`, written in `convention`.

    Beside diagonal charged leptons it has the PMNS matrix `mixing`. Masses are m1, m2, m3.

    Args:
        masses: of shape (..., n), in any unit.
        mixing: unitary matrices of shape (..., n, n), with the Majorana phases.
        convention: as for `ckm`.

    Returns:
        Symmetric matrices of shape (..., n, n), in the unit of the masses.

    Raises:
        ValueError: if the sizes differ, or the convention is unknown.

    Example:
        >>> import diagon_jax as dj
        >>> dj.majorana_matrix([1, 2], [[0, 1], [1, 0]]).tolist()
        [[2.0, 0.0], [0.0, 1.0]]
    """
    m, mixing = _columns_times_masses(masses, mixing)
    return convert(matmul(m, mixing.mT), convention)
