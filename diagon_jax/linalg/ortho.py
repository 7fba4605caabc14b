"""Sorting eigenvectors that came from elsewhere, and mending their degenerate sets."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.common.plain_calls import compiled_when_plain
from diagon_jax.common.types import Numbers
from diagon_jax.linalg import small_matrices
from diagon_jax.linalg.checks import as_array
from diagon_jax.linalg.derivatives.degeneracy import set_labels
from diagon_jax.linalg.limits import limits


@compiled_when_plain("values", "vectors")
def ortho(values: Numbers, vectors: Numbers) -> tuple[Array, Array]:
    """Sort values and their row vectors, and make each degenerate set orthonormal.

    Neighbouring values are degenerate if they agree to sqrt(eps), or differ by no more than
    the rounding error of the largest. Within a set the rows go through Gram-Schmidt in
    their given order; a row that depends on earlier ones comes out as NaN.

    Args:
        values: shape (..., k). Complex values are sorted by their real part.
        vectors: shape (..., k, n), one row for each value.

    Returns:
        The sorted values, and the vectors in the same order.

    Raises:
        ValueError: if the shapes do not belong together.

    Example:
        >>> import diagon_jax as dj
        >>> dj.ortho([5, 5], [[2, 0], [1, 1]])[1].tolist()
        [[1.0, 0.0], [0.0, 1.0]]
    """
    values = as_array(values, "values")
    vectors = as_array(vectors, "vectors")
    if values.ndim < 1 or vectors.shape[:-1] != values.shape or 0 in vectors.shape[-2:]:
        raise ValueError(
            "`vectors` needs one row for each value, so shapes (..., k) and (..., k, n), but "
            f"`values` has shape {values.shape} and `vectors` has shape {vectors.shape}."
        )
    return _ortho(values, vectors)


@jax.jit
def _ortho(values: Array, vectors: Array) -> tuple[Array, Array]:
    k = values.shape[-1]
    order = jnp.argsort(values.real, axis=-1)
    values = jnp.take_along_axis(values, order, axis=-1)
    vectors = jnp.take_along_axis(vectors, order[..., None], axis=-2)

    eps = limits(values.dtype).eps
    size = abs(values)
    rounding_of_largest = 16 * k * eps * size.max(-1, keepdims=True)
    tolerance = jnp.maximum(eps**0.5 * size[..., 1:], rounding_of_largest)
    labels = set_labels(abs(jnp.diff(values, axis=-1)) <= tolerance)
    index = jnp.broadcast_to(jnp.arange(k), labels.shape)

    def step(i: Array, rows: Array) -> Array:
        earlier = ((labels == labels[..., i, None]) & (index < i))[..., None]
        basis = jnp.where(earlier, rows, 0)
        row = rows[..., i, None, :]
        for _ in range(2):  # the second pass removes what cancellation left
            row = row - small_matrices.matmul(
                small_matrices.matmul(row, small_matrices.dagger(basis)), basis
            )
        length = jnp.sqrt(small_matrices.square(row).sum(-1, keepdims=True))
        independent = length > 8 * limits(rows.dtype).eps
        row = small_matrices.scaled(row, jnp.where(independent, 1 / length, jnp.nan))
        return jnp.where((index == i)[..., None], row, rows)

    near_one = small_matrices.scaled(
        vectors, small_matrices.binade(abs(vectors).max(-1, keepdims=True))[1]
    )
    return values, lax.fori_loop(0, k, step, near_one)
