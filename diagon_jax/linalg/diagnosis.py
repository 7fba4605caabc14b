"""How far to trust a decomposition."""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diagon_jax.linalg import rectangles, small_matrices
from diagon_jax.linalg.checks import as_array, as_matrices, as_rectangles
from diagon_jax.linalg.decompositions import Matrices
from diagon_jax.linalg.derivatives import degeneracy, first_order
from diagon_jax.linalg.kinds import Biunitary, Hermitian, Kind, Takagi
from diagon_jax.linalg.limits import MARGIN, limits
from diagon_jax.linalg.plain_calls import compiled_when_plain
from diagon_jax.linalg.small_matrices import dagger, matmul


class Diagnosis(NamedTuple):
    """What `diagnose` finds, for each matrix."""

    residual: Array  # the largest entry of u1 m adj(u2) - diag(masses), over the heaviest mass
    unitarity_defect: Array  # the largest entry of u adj(u) - 1
    mass_errors: Array  # an absolute error estimate for each mass
    degenerate_sets: Array  # a label for each mass, from 0; equal labels are one set


def _kind_of(result: object) -> Kind:
    if isinstance(result, Takagi):
        return Kind.TAKAGI
    if isinstance(result, Hermitian):
        return Kind.HERMITIAN
    if isinstance(result, tuple | list) and len(result) == 3:
        return Kind.BIUNITARY
    raise TypeError(
        "`result` must be what a decomposition returned. A plain pair does not say which "
        "relation it meets: wrap it as dj.Takagi(masses, u) or dj.Hermitian(values, u)."
    )


@compiled_when_plain("m", "result")
def diagnose(m: Matrices, result: Biunitary | Takagi | Hermitian) -> Diagnosis:
    """Check a result against its matrix.

    The error of a mass is estimated from what is left of `u1 @ m @ adj(u2) - diag(masses)`,
    to second order, plus the effect of rounding the entries of m. It does not assume that
    the result is ours: pass any `(masses, u1, u2)`, or a `Takagi` or `Hermitian` tuple.

    Args:
        m: matrices of shape (..., r, c).
        result: their decomposition.

    Returns:
        A named tuple. `residual` and `unitarity_defect` have the batch shape, and are relative.
        `mass_errors` is in the unit of m, and `degenerate_sets` gives equal masses one label; both
        have the shape of the masses.

    Raises:
        TypeError: if `result` is a plain pair, which does not say what relation it meets.
        ValueError: if its shapes do not belong to m.

    Example:
        >>> import diagon_jax as dj
        >>> m = [[0, 1, 0], [1, 0, 0], [0, 0, 3]]
        >>> dj.diagnose(m, dj.diagonalize(m)).degenerate_sets.tolist()
        [0, 0, 1]
    """
    kind = _kind_of(result)
    m = as_matrices(m) if kind.two_sided else as_rectangles(m)
    values, *us = (as_array(x, "result") for x in result)
    *batch, rows, columns = m.shape
    shapes = [(*batch, min(rows, columns)), (*batch, rows, rows), (*batch, columns, columns)]
    if [x.shape for x in (values, us[0], us[-1])] != shapes:
        raise ValueError(
            f"`result` has shapes {[x.shape for x in (values, *us)]}, which do not belong to "
            f"matrices of shape {m.shape}; pass the result of this m."
        )
    m, values, u1, u2 = jax.lax.stop_gradient((m, values, us[0], us[-1]))
    extra = abs(rows - columns)
    if not extra:
        return _diagnose(m, values, u1, u2, kind=kind)
    of_square = _diagnose(rectangles.padded(m), *rectangles.extended(values, u1, u2), kind=kind)
    labels = of_square.degenerate_sets[..., extra:]
    return of_square._replace(
        mass_errors=of_square.mass_errors[..., extra:], degenerate_sets=labels - labels[..., :1]
    )


@functools.partial(jax.jit, static_argnames="kind")
def _diagnose(m: Array, values: Array, u1: Array, u2: Array, kind: Kind) -> Diagnosis:
    eps = max(limits(x.dtype).eps for x in (m, values, u1))
    m, u1, u2 = small_matrices.align(m, u1, u2)
    values = values.astype(m.real.dtype)
    m = first_order.decomposed_part(m, kind)
    u2 = first_order.right_factor(u2, kind)
    on_diagonal = small_matrices.identity_like(m)
    residuals = abs(
        matmul(matmul(u1, m), dagger(u2)) - small_matrices.diagonal_matrix(values).astype(m.dtype)
    )
    defects = jnp.maximum(
        *(abs(matmul(u, dagger(u)) - on_diagonal.astype(m.dtype)) for u in (u1, u2))
    )

    # By second-order perturbation theory, an entry e between two masses shifts them
    # by e^2 / gap, and never by more than e.
    coupling = jnp.where(on_diagonal, 0, residuals + residuals.mT)
    linear = small_matrices.diagonal(residuals) + small_matrices.diagonal(defects) * abs(values)
    linear += 4 * eps * degeneracy.sensitivity(m, u1, u2)
    gaps = abs(values[..., :, None] - values[..., None, :])
    errors = linear
    for _ in range(2):  # the errors of two masses may close the gap between them
        reach = jnp.maximum(gaps - 2 * (errors[..., :, None] + errors[..., None, :]), coupling)
        errors = linear + (coupling * (coupling / jnp.where(reach > 0, reach, 1))).sum(-1)
    # Masses whose errors overlap may also have changed places.
    lowest = jnp.sort(values - errors)
    highest = jnp.sort(values + errors)
    errors = jnp.maximum(errors, jnp.maximum(values - lowest, highest - values))

    noise = degeneracy.noise(m, values, u1, u2) * (eps / limits(m.dtype).eps)
    heaviest = abs(values).max(-1)
    linked = abs(jnp.diff(values, axis=-1)) <= MARGIN * (noise[..., 1:] + noise[..., :-1])
    residual = residuals.max((-2, -1)) / jnp.where(heaviest > 0, heaviest, 1)
    return Diagnosis(residual, defects.max((-2, -1)), errors, degeneracy.set_labels(linked))
