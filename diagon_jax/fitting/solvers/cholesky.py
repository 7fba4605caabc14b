"""Solves the linear systems of an optimiser's step, for all starts under `vmap`.

A GPU takes them as one batch. On a CPU, LAPACK must not split a batch (see tracing/lapack.py), so
the starts go in groups that are too small for that.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.scipy.linalg import cho_factor, cho_solve

from diagon_jax.common.rounding import largest_divisor
from diagon_jax.tracing.lapack import largest_unsplit_batch


def _solve(matrices: Array, vector: Array) -> Array:
    factors = cho_factor(matrices, lower=True)
    return cho_solve(factors, jnp.broadcast_to(vector[:, None], (*matrices.shape[:-1], 1)))[..., 0]


_solve_in_groups = custom_vmap(_solve)


@_solve_in_groups.def_vmap
def _in_groups(
    starts: int, is_batched: list[bool], matrices: Array, vectors: Array
) -> tuple[Array, bool]:
    assert all(is_batched)
    _, count, size, _ = matrices.shape
    most = largest_unsplit_batch(size) // count
    if starts <= most:
        return jax.vmap(_solve)(matrices, vectors), True
    # Groups of one size need compiling only once.
    group = largest_divisor(starts, most)
    return lax.map(lambda system: _solve(*system), (matrices, vectors), batch_size=group), True


def solve_each(matrices: Array, vector: Array) -> Array:
    """A solution for each of the matrices. One that is not positive definite gives NaN."""
    return lax.platform_dependent(matrices, vector, cpu=_solve_in_groups, default=_solve)
