"""Levenberg-Marquardt on the unit cube, for one start; vmap makes it many.

A step solves (J^T J + damping) dt = -J^T r and is clipped to the cube. A coordinate that
lies on a limit and is pushed outwards is left out of the step. The damping follows the
ratio of real to predicted gain, by Nielsen's rule.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import cho_factor, cho_solve

# A start has converged after this many steps in a row that gain less than GAIN (1 + chi^2).
# They take the damping over several decades, so neither too much nor too little is the cause.
PATIENCE = 8
GAIN = 1e-8

Linearise = Callable[[Array, Array], tuple[Array, Array]]  # t, target -> residuals, Jacobian


class State(NamedTuple):
    t: Any
    chi2: Any
    residuals: Any
    jacobian: Any
    damping: Any
    growth: Any
    quiet: Any  # steps in a row without gain
    steps: Any
    done: Any
    held: Any  # coordinates that must not move
    target: Any  # a number handed to the residual function


def start(t: np.ndarray, residuals: int, held: Any = False, target: Any = 0.0) -> State:
    """States for a batch of points. Their first step has length zero, and evaluates them."""
    count, size = t.shape
    return State(
        t=t,
        chi2=np.full(count, np.inf),
        residuals=np.zeros((count, residuals)),
        jacobian=np.zeros((count, residuals, size)),
        damping=np.ones(count),
        growth=np.full(count, 2.0),
        quiet=np.zeros(count, np.int64),
        steps=np.zeros(count, np.int64),
        done=np.zeros(count, bool),
        held=np.broadcast_to(held, t.shape),
        target=np.broadcast_to(target, count).astype(float),
    )


def converged(state: State) -> Any:
    return state.quiet >= PATIENCE


def _solve(matrix: Array, vector: Array) -> Array:
    def solve(matrix: Array, vector: Array) -> Array:
        return cho_solve(cho_factor(matrix, lower=True), vector)

    # LAPACK must not split the batch; see lapack.py.
    return (sequential_vmap(solve) if len(vector) > 16 else solve)(matrix, vector)


def step(linearise: Linearise, periodic: np.ndarray, state: State) -> State:
    t, r = state.t, state.residuals
    gradient = r @ state.jacobian
    pinned = ~periodic & (((t <= 0) & (gradient > 0)) | ((t >= 1) & (gradient < 0)))
    jacobian = jnp.where(pinned | state.held, 0, state.jacobian)
    normal = jacobian.T @ jacobian
    # The small share of the diagonal keeps the factorisation from failing by rounding.
    damped = normal + jnp.diag(state.damping + 1e-14 * jnp.diag(normal))
    trial = t - _solve(damped, r @ jacobian)
    trial = jnp.where(periodic, trial, jnp.clip(trial, 0, 1))

    new_r, new_jacobian = linearise(trial, state.target)
    new_chi2 = new_r @ new_r
    # An infinite slope, as of a square root on its limit, holds that coordinate for a step.
    new_jacobian = jnp.where(jnp.isfinite(new_jacobian), new_jacobian, 0)
    gain = state.chi2 - new_chi2
    accept = gain > 0
    change = jacobian @ (trial - t)
    quality = gain / jnp.maximum(-change @ (2 * r + change), 1e-300)

    factor = jnp.where(accept, jnp.clip(1 - (2 * quality - 1) ** 3, 1 / 3, 2), state.growth)
    first = state.steps == 0
    damping = jnp.where(first, 10 * new_chi2, state.damping * factor)
    quiet = jnp.where(gain > GAIN * (1 + new_chi2), 0, state.quiet + 1)
    failed = first & ~accept
    return state._replace(
        t=jnp.where(accept, trial, t),
        chi2=jnp.where(accept, new_chi2, jnp.where(failed, jnp.nan, state.chi2)),
        residuals=jnp.where(accept, new_r, r),
        jacobian=jnp.where(accept, new_jacobian, state.jacobian),
        damping=jnp.clip(damping, 1e-12, 1e300),
        growth=jnp.where(accept, 2.0, 2 * state.growth),
        quiet=quiet,
        steps=state.steps + 1,
        done=failed | (quiet >= PATIENCE),
    )
