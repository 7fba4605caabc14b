"""The public decompositions."""

from __future__ import annotations

from typing import Literal, NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.common.checks import check_option
from diagon_jax.common.types import Numbers
from diagon_jax.linalg import autodiff, native, small_matrices
from diagon_jax.linalg.checks import as_array, as_matrices, as_rectangles
from diagon_jax.linalg.kinds import Biunitary, Hermitian, Kind, Takagi
from diagon_jax.linalg.lowering import Backend
from diagon_jax.linalg.plain_calls import compiled_when_plain

BackendName = Literal["auto", "native", "portable"]
Degenerate = Literal["freeze", "split"]
Matrices: TypeAlias = Numbers  # of shape (..., rows, columns)


def _checked_options(backend: BackendName, degenerate: Degenerate) -> tuple[Backend, bool]:
    """The back end, and whether equal masses are frozen."""
    check_option("backend", backend, ("auto", "native", "portable"))
    check_option("degenerate", degenerate, ("freeze", "split"))
    if backend == "native" and native.load().problem is not None:
        raise RuntimeError(f'{native.missing_message()} Or use backend="portable".')
    return Backend(backend, native.widest_allowed()), degenerate == "freeze"


def decompose(
    m: Array, kind: Kind, backend: BackendName = "auto", degenerate: Degenerate = "freeze"
) -> list[Array]:
    """The values, and the unitary matrices that this kind has, of matrices that were checked."""
    if kind == Kind.TAKAGI:
        m = small_matrices.as_complex(m)
    return autodiff.decompose(m, kind, *_checked_options(backend, degenerate))


def unsplit_takagi(m: Array) -> Takagi:
    """The Takagi factors, whose masses stay as they are even under a second derivative."""
    fixed = decompose(lax.stop_gradient(m), Kind.TAKAGI)
    return Takagi(*autodiff.attach(m, fixed, *_checked_options("auto", "freeze")))


class TakagiForms(NamedTuple):
    """One decomposition, with three kinds of derivative."""

    fixed: Takagi  # with none
    steady: Takagi  # for whatever does not depend on the phases of the rows; see autodiff.py
    u: Array  # with the true ones


def takagi_forms(m: Array, backend: BackendName, degenerate: Degenerate) -> TakagiForms:
    m = small_matrices.as_complex(m)
    options = _checked_options(backend, degenerate)
    fixed = Takagi(*decompose(lax.stop_gradient(m), Kind.TAKAGI, backend))
    values, u = autodiff.attach(m, fixed, *options)
    return TakagiForms(fixed, Takagi(*autodiff.steady(m, values, u, *options)), u)


@compiled_when_plain("m")
def diagonalize(
    m: Matrices,
    *,
    rectangular: bool = True,
    backend: BackendName = "auto",
    degenerate: Degenerate = "freeze",
) -> Biunitary:
    r"""Diagonalise Dirac mass matrices: `u1 @ m @ adj(u2) = diag(masses)`.

    .. math:: U_1 M U_2^\dagger = \mathrm{diag}(m_1, m_2, \ldots)

    This is the singular value decomposition (SVD), or biunitary transformation. A matrix that
    holds NaN or Inf gives NaN, and leaves the others alone.

    Args:
        m: real or complex matrices of shape (..., r, c), with sides from 1 to 512, in any unit.
        rectangular: False refuses a matrix that is not square.
        backend: "native" is the C++ kernel and "portable" is plain JAX. "auto" takes the
            first for a CPU or a CUDA device, and the second elsewhere.
        degenerate: how derivatives treat equal masses. "freeze" keeps their vectors from
            rotating into each other; "split" moves the masses apart by about sqrt(eps).

    Returns:
        `masses` of shape (..., min(r, c)), ascending, non-negative and in the unit of m; `u1` of
        shape (..., r, r), in which the largest entry of each row is real and positive; and `u2`
        of shape (..., c, c). The null vectors of a rectangle come last.

    Raises:
        ValueError: if m is no matrix or is too large, or an option is unknown.
        TypeError: if m does not hold numbers in single or double precision.
        RuntimeError: if `backend="native"` and the kernel is missing.

    Example:
        >>> import diagon_jax as dj
        >>> dj.diagonalize([[0, 2], [1, 0]]).masses.tolist()
        [1.0, 2.0]

    Reference: J. A. Aguilar-Saavedra, hep-ph/9607313.
    """
    if not rectangular:
        m = as_matrices(m, advice=" For a matrix that is not, pass rectangular=True.")
    return Biunitary(*decompose(as_rectangles(m), Kind.BIUNITARY, backend, degenerate))


@compiled_when_plain("m")
def diagonalize_symmetric(
    m: Matrices, *, backend: BackendName = "auto", degenerate: Degenerate = "freeze"
) -> Takagi:
    r"""Diagonalise Majorana mass matrices: `u @ m @ u.T = diag(masses)`.

    .. math:: U M U^T = \mathrm{diag}(m_1, m_2, \ldots)

    This is the Takagi factorisation of the symmetric part, `(m + m.T) / 2`.

    Args:
        m: real or complex matrices of shape (..., n, n), with n from 1 to 512, in any unit.
        backend: as for `diagonalize`.
        degenerate: as for `diagonalize`.

    Returns:
        `masses` of shape (..., n), ascending and non-negative; and `u` of shape (..., n, n),
        which is complex even for real input. The sign of each row makes `Re z + Im z / pi`
        positive, where z is its largest entry.

    Raises:
        ValueError: if m is not square or is too large, or an option is unknown.

    Example:
        >>> import diagon_jax as dj
        >>> dj.diagonalize_symmetric([[2, 0], [0, -1]]).masses.tolist()
        [1.0, 2.0]
    """
    return Takagi(*decompose(as_matrices(m), Kind.TAKAGI, backend, degenerate))


@compiled_when_plain("m")
def diagonalize_hermitian(
    m: Matrices, *, backend: BackendName = "auto", degenerate: Degenerate = "freeze"
) -> Hermitian:
    r"""Diagonalise Hermitian matrices: `u @ m @ adj(u) = diag(values)`.

    .. math:: U H U^\dagger = \mathrm{diag}(\lambda_1, \lambda_2, \ldots)

    This is the eigendecomposition of the Hermitian part, `(m + adj(m)) / 2`.

    Args:
        m: real or complex matrices of shape (..., n, n), with n from 1 to 512, in any unit.
        backend: as for `diagonalize`.
        degenerate: as for `diagonalize`.

    Returns:
        The eigenvalues `values` of shape (..., n), which ascend and keep their signs; and `u` of
        shape (..., n, n), in which the largest entry of each row is real and positive.

    Raises:
        ValueError: if m is not square or is too large, or an option is unknown.

    Example:
        >>> import diagon_jax as dj
        >>> dj.diagonalize_hermitian([[2, 0], [0, -1]]).values.tolist()
        [-1.0, 2.0]
    """
    return Hermitian(*decompose(as_matrices(m), Kind.HERMITIAN, backend, degenerate))


@compiled_when_plain("m")
def masses(
    m: Matrices, *, backend: BackendName = "auto", degenerate: Degenerate = "freeze"
) -> Array:
    """The masses of `diagonalize(m)` alone, faster. For a symmetric m they are Takagi's too.

    Args:
        m: real or complex matrices of shape (..., r, c), with sides from 1 to 512, in any unit.
        backend: as for `diagonalize`.
        degenerate: as for `diagonalize`.

    Returns:
        The singular values, of shape (..., min(r, c)), ascending and in the unit of m.

    Raises:
        ValueError: if m is no matrix or is too large, or an option is unknown.

    Example:
        >>> import diagon_jax as dj
        >>> dj.masses([[0, 2], [1, 0]]).tolist()
        [1.0, 2.0]
    """
    return decompose(as_rectangles(m), Kind.MASSES, backend, degenerate)[0]


@compiled_when_plain("m")
def adj(m: Matrices) -> Array:
    """The adjoint, or conjugate transpose.

    Args:
        m: matrices of shape (..., r, c).

    Returns:
        Matrices of shape (..., c, r).

    Raises:
        ValueError: if m has fewer than two axes.

    Example:
        >>> import diagon_jax as dj
        >>> complex(dj.adj([[0, 1 + 2j], [0, 0]])[1, 0])
        (1-2j)
    """
    m = as_array(m, "m")
    if m.ndim < 2:
        raise ValueError(f"`m` needs at least two axes, but has shape {m.shape}.")
    return jnp.conj(m.mT)
