"""Functions of Hermitian matrices. daleckii_krein.py makes their derivatives exact."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.common.plain_calls import is_plain_call
from diagon_jax.linalg.checks import as_matrices
from diagon_jax.linalg.decompositions import BackendName, Matrices, diagonalize_hermitian
from diagon_jax.linalg.derivatives.daleckii_krein import ExpansionPoint, Term
from diagon_jax.linalg.small_matrices import dagger, diagonal_matrix, matmul


@jax.jit
def _from_eigenvalues(y: Array, u: Array) -> Array:
    y = jnp.broadcast_to(y, jnp.broadcast_shapes(y.shape, u.shape[:-1]))
    middle = diagonal_matrix(y.astype(jnp.result_type(y, u)))
    return matmul(matmul(dagger(u), middle), u)


def matrix_function(
    f: Callable[[Array], Array], h: Matrices, *, backend: BackendName = "auto"
) -> Array:
    r"""`adj(u) @ diag(f(values)) @ u` for the Hermitian part of h.

    .. math:: f(H) = U^\dagger\, \mathrm{diag}(f(\lambda_1), f(\lambda_2), \ldots)\, U

    First and second derivatives are exact at and near degeneracies, also with respect to
    values that f closes over. A third derivative with respect to h raises an error.

    Args:
        f: acts entry by entry on the eigenvalues, of shape (..., n). It may return complex
            values, and may broadcast to more batch axes, as `exp(-1j * x * L[:, None])` does.
        h: matrices of shape (..., n, n).
        backend: as for `diagonalize`.

    Returns:
        Matrices of shape (..., n, n), complex if h or the values of f are.

    Raises:
        TypeError: if f is no function.
        ValueError: if h is not square, or f does not act entry by entry.

    Example:
        >>> import diagon_jax as dj
        >>> dj.matrix_function(lambda x: x**2, [[2, 0], [0, -3]]).tolist()
        [[4.0, 0.0], [0.0, 9.0]]
    """
    if not callable(f):
        raise TypeError("The first argument must be a function: call matrix_function(f, h).")
    h = as_matrices(h, "h")
    x, u = diagonalize_hermitian(h if is_plain_call() else lax.stop_gradient(h), backend=backend)
    y = jnp.asarray(f(x))
    try:
        shape = jnp.broadcast_shapes(y.shape, x.shape)
    except ValueError:
        shape = ()
    if shape[-1:] != x.shape[-1:]:
        raise ValueError(f"`f` must act entry by entry, but maps shape {x.shape} to {y.shape}.")

    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        if is_plain_call():  # no derivative can be asked for
            return _from_eigenvalues(y, u)
        x = jnp.broadcast_to(x, shape)
        h, u = (jnp.broadcast_to(m, (*shape, shape[-1])) for m in (h, u))
        dtype = jnp.result_type(y, x)
        traced = jax.make_jaxpr(lambda x: jnp.broadcast_to(f(x), shape).astype(dtype))(x)
        jaxpr = traced.jaxpr

        def explicit(constants: Sequence[Array], x: Array) -> Array:
            return jax.core.eval_jaxpr(jaxpr, constants, x)[0]

        at = ExpansionPoint(explicit, jnp.promote_types(dtype, h.dtype), h, x, u, traced.consts)
        middle = diagonal_matrix(jnp.broadcast_to(y, shape)) + at.term(Term.CORRECTION)
        return matmul(matmul(dagger(u), middle), u)
