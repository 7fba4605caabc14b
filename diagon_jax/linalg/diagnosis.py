"""How far to trust a decomposition."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diagon_jax.linalg import degeneracy, rectangles, rules, small
from diagon_jax.linalg.checks import as_array, as_matrices, as_rectangles
from diagon_jax.linalg.decompositions import Matrices
from diagon_jax.linalg.kinds import Biunitary, Hermitian, Kind, Takagi
from diagon_jax.linalg.limits import MARGIN, limits
from diagon_jax.linalg.small import dagger, matmul


class Diagnosis(NamedTuple):
    """What `diagnose` finds, for each matrix."""

    residual: Array  # the largest entry of u1 m adj(u2) - diag(masses), over the heaviest mass
    unitarity_defect: Array  # the largest entry of u adj(u) - 1
    mass_errors: Array  # an absolute error estimate for each mass
    degenerate_sets: Array  # a label for each mass, from 0; equal labels are one set


def diagnose(m: Matrices, result: Biunitary | Takagi | Hermitian) -> Diagnosis:
    """Check a result against its matrix.

    The error of a mass is estimated from what is left of `u1 @ m @ adj(u2) - diag(masses)`,
    to second order, plus the effect of rounding the entries of m. It does not assume that
    the result is ours: pass any `(masses, u1, u2)`, or a `Takagi` or `Hermitian` tuple.

    Example:
        >>> import diagon_jax as dj
        >>> m = [[0, 1, 0], [1, 0, 0], [0, 0, 3]]
        >>> dj.diagnose(m, dj.diagonalize(m)).degenerate_sets.tolist()
        [0, 0, 1]
    """
    m = as_matrices(m) if isinstance(result, Takagi | Hermitian) else as_rectangles(m)
    if isinstance(result, Takagi | Hermitian):
        kind = Kind.TAKAGI if isinstance(result, Takagi) else Kind.HERMITIAN
    elif isinstance(result, tuple | list) and len(result) == 3:
        kind = Kind.BIUNITARY
    else:
        raise TypeError(
            "`result` must be what a decomposition returned. A plain pair does not say which "
            "relation it meets: wrap it as dj.Takagi(masses, u) or dj.Hermitian(values, u)."
        )
    values, *us = (as_array(x, "result") for x in result)
    *batch, rows, columns = m.shape
    shapes = [(*batch, min(rows, columns)), (*batch, rows, rows), (*batch, columns, columns)]
    if [x.shape for x in (values, us[0], us[-1])] != shapes:
        raise ValueError(
            f"`result` has shapes {[x.shape for x in (values, *us)]}, which do not belong to "
            f"matrices of shape {m.shape}; pass the result of this m."
        )
    m, values, u1, u2 = jax.lax.stop_gradient((m, values, us[0], us[-1]))
    if not (extra := abs(rows - columns)):
        return _diagnose(m, values, u1, u2, kind=kind)
    found = _diagnose(rectangles.padded(m), *rectangles.extended(values, u1, u2), kind=kind)
    labels = found.degenerate_sets[..., extra:]
    return found._replace(
        mass_errors=found.mass_errors[..., extra:], degenerate_sets=labels - labels[..., :1]
    )


@functools.partial(jax.jit, static_argnames="kind")
def _diagnose(m: Array, values: Array, u1: Array, u2: Array, kind: Kind) -> Diagnosis:
    eps = max(limits(x.dtype).eps for x in (m, values, u1))
    m, u1, u2 = small.align(m, u1, u2)
    values = values.astype(m.real.dtype)
    m, u2 = rules.decomposed_part(m, kind), rules.right_factor(u2, kind)
    on_diagonal = small.identity_like(m)
    left_over = abs(
        matmul(matmul(u1, m), dagger(u2)) - small.diagonal_matrix(values).astype(m.dtype)
    )
    defects = jnp.maximum(
        *(abs(matmul(u, dagger(u)) - on_diagonal.astype(m.dtype)) for u in (u1, u2))
    )

    # An entry e between two masses shifts them by e^2 / gap, and never by more than e.
    coupling = jnp.where(on_diagonal, 0, left_over + left_over.mT)
    own = small.diagonal(left_over) + small.diagonal(defects) * abs(values)
    own += 4 * eps * degeneracy.sensitivity(m, u1, u2)
    gaps, errors = abs(values[..., :, None] - values[..., None, :]), own
    for _ in range(2):  # the errors of two masses may close the gap between them
        reach = jnp.maximum(gaps - 2 * (errors[..., :, None] + errors[..., None, :]), coupling)
        errors = own + (coupling * (coupling / jnp.where(reach > 0, reach, 1))).sum(-1)
    # Masses whose errors overlap may also have changed places.
    lowest, highest = jnp.sort(values - errors), jnp.sort(values + errors)
    errors = jnp.maximum(errors, jnp.maximum(values - lowest, highest - values))

    noise = degeneracy.noise(m, values, u1, u2) * (eps / limits(m.dtype).eps)
    heaviest = abs(values).max(-1)
    linked = abs(jnp.diff(values, axis=-1)) <= MARGIN * (noise[..., 1:] + noise[..., :-1])
    residual = left_over.max((-2, -1)) / jnp.where(heaviest > 0, heaviest, 1)
    return Diagnosis(residual, defects.max((-2, -1)), errors, degeneracy.set_labels(linked))
