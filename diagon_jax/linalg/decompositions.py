"""The public decompositions."""

from typing import Literal, TypeAlias

import jax.numpy as jnp
from jax import Array

from diagon_jax.common.checks import check_option
from diagon_jax.common.types import Numbers
from diagon_jax.linalg import derivatives, native, small
from diagon_jax.linalg.checks import as_array, as_matrices, as_rectangles
from diagon_jax.linalg.kinds import Biunitary, Hermitian, Kind, Takagi
from diagon_jax.linalg.lowering import Backend

BackendName = Literal["auto", "native", "portable"]
Degenerate = Literal["freeze", "split"]
Matrices: TypeAlias = Numbers  # of shape (..., n, n)


def decompose(
    m: Matrices,
    kind: Kind,
    backend: BackendName = "auto",
    degenerate: Degenerate = "freeze",
    rectangular: bool = False,
) -> list[Array]:
    check_option("backend", backend, ("auto", "native", "portable"))
    check_option("degenerate", degenerate, ("freeze", "split"))
    m = as_rectangles(m) if rectangular else as_matrices(m)
    if backend == "native" and native.load().problem is not None:
        raise RuntimeError(f'{native.missing_message()} Or use backend="portable".')
    if kind == Kind.TAKAGI:
        m = small.as_complex(m)
    return derivatives.decompose(
        m, kind, Backend(backend, native.widest_allowed()), degenerate == "freeze"
    )


def steady(
    m: Array, found: Takagi, backend: BackendName = "auto", degenerate: Degenerate = "freeze"
) -> Takagi:
    """`found`, for whatever does not depend on the phases of its rows; see derivatives.py."""
    how = Backend(backend, native.widest_allowed())
    return Takagi(*derivatives.steady(small.as_complex(m), *found, how, degenerate == "freeze"))


def diagonalize(
    m: Matrices,
    *,
    rectangular: bool = False,
    backend: BackendName = "auto",
    degenerate: Degenerate = "freeze",
) -> Biunitary:
    """Diagonalise Dirac mass matrices: `u1 @ m @ adj(u2) = diag(masses)`.

    Masses ascend and are non-negative. The largest entry of each row of `u1` is real and
    positive. A matrix that holds NaN or Inf gives NaN, and leaves the others alone.

    Args:
        m: matrices of shape (..., n, n), real or complex, with n from 1 to 512.
        rectangular: whether m may have the shape (..., r, c). There are then min(r, c) masses,
            `u1` is r x r and `u2` is c x c, and the null vectors come last.
        backend: "native" is the C++ kernel and "portable" is plain JAX. "auto" takes the
            first for a CPU or a CUDA device, and the second elsewhere.
        degenerate: how derivatives treat equal masses. "freeze" keeps their vectors from
            rotating into each other; "split" moves the masses apart by about sqrt(eps).

    Example:
        >>> import diagon_jax as dj
        >>> dj.diagonalize([[0, 2], [1, 0]]).masses.tolist()
        [1.0, 2.0]

    Reference: J. A. Aguilar-Saavedra, hep-ph/9607313.
    """
    if not rectangular:
        m = as_matrices(m, advice=" For a matrix that is not, pass rectangular=True.")
    return Biunitary(*decompose(m, Kind.BIUNITARY, backend, degenerate, rectangular))


def diagonalize_symmetric(
    m: Matrices, *, backend: BackendName = "auto", degenerate: Degenerate = "freeze"
) -> Takagi:
    """Diagonalise Majorana mass matrices: `u @ m @ u.T = diag(masses)`, on `(m + m.T)/2`.

    `u` is complex even for real input. The sign of each row makes `Re z + Im z / pi`
    positive, where z is its largest entry. The options are those of `diagonalize`.

    Example:
        >>> import diagon_jax as dj
        >>> dj.diagonalize_symmetric([[2, 0], [0, -1]]).masses.tolist()
        [1.0, 2.0]
    """
    return Takagi(*decompose(m, Kind.TAKAGI, backend, degenerate))


def diagonalize_hermitian(
    m: Matrices, *, backend: BackendName = "auto", degenerate: Degenerate = "freeze"
) -> Hermitian:
    """Diagonalise Hermitian matrices: `u @ m @ adj(u) = diag(values)`, on `(m + adj(m))/2`.

    Values ascend and keep their signs. The largest entry of each row of `u` is real and
    positive. The options are those of `diagonalize`.

    Example:
        >>> import diagon_jax as dj
        >>> dj.diagonalize_hermitian([[2, 0], [0, -1]]).values.tolist()
        [-1.0, 2.0]
    """
    return Hermitian(*decompose(m, Kind.HERMITIAN, backend, degenerate))


def masses(
    m: Matrices, *, backend: BackendName = "auto", degenerate: Degenerate = "freeze"
) -> Array:
    """The masses of `diagonalize(m)` alone, faster. For a symmetric m they are Takagi's too.

    m may be rectangular, and then has as many masses as its shorter side.

    Example:
        >>> import diagon_jax as dj
        >>> dj.masses([[0, 2], [1, 0]]).tolist()
        [1.0, 2.0]
    """
    return decompose(m, Kind.MASSES, backend, degenerate, rectangular=True)[0]


def adj(m: Matrices) -> Array:
    """The conjugate transpose of the last two axes.

    Example:
        >>> import diagon_jax as dj
        >>> complex(dj.adj([[0, 1 + 2j], [0, 0]])[1, 0])
        (1-2j)
    """
    m = as_array(m, "m")
    if m.ndim < 2:
        raise ValueError(f"`m` needs at least two axes, but has shape {m.shape}.")
    return jnp.conj(m.mT)
