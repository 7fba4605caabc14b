"""Levenberg-Marquardt on the unit cube, for one start; vmap makes it many.

A step solves (J^T J + damping) dt = -J^T r and is clipped to the cube. A coordinate that
lies on a limit and is pushed outwards is left out of the step. The damping follows the ratio
of real to predicted gain (H. B. Nielsen, "Damping parameter in Marquardt's method", 1999).

optimistix has no bounds, and under vmap every start of its loop waits for the slowest.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import cho_factor, cho_solve

# A start has converged after this many steps in a row that gain less than GAIN (1 + chi^2).
# They take the damping over several decades, so neither too much nor too little is the cause.
PATIENCE = 8
GAIN = 1e-8
# Nielsen's rule: a good step divides the damping by up to 3, and each failure in a row doubles
# the factor that raises it.
EASING, GROWTH = 3.0, 2.0
# In units of chi^2, which keeps the first step within a sixth of the cube.
FIRST_DAMPING = 10.0
LEAST_DAMPING, MOST_DAMPING = 1e-12, 1e300
# This share of the diagonal keeps the factorisation from failing by rounding.
RIDGE = 1e-14
# LAPACK must not split a batch (see model/lapack.py), so larger systems are solved in turn.
LARGEST_BATCHED = 16

Linearise = Callable[[Array], tuple[Array, Array]]  # t -> residuals, Jacobian


A = TypeVar("A", np.ndarray, Array)  # a batch on the host, or one start on a device


class Pins(NamedTuple, Generic[A]):
    """Extra pulls, `stiffness * (observable - target)`, one along the last axis for each."""

    which: A  # the place among the entries of `Model.real_shapes`
    target: A
    stiffness: A
    period: A  # or 0


class State(NamedTuple, Generic[A]):
    t: A
    chi2: A
    residuals: A
    jacobian: A
    damping: A
    growth: A
    quiet: A  # steps in a row without gain
    steps: A
    done: A
    held: A  # coordinates that must not move
    pins: Pins[A]


def start(
    t: np.ndarray,
    residuals: int,
    held: np.ndarray | bool = False,
    pins: Pins[np.ndarray] | None = None,
) -> State[np.ndarray]:
    """States for a batch of points. Their first step has length zero, and evaluates them."""
    count, size = t.shape
    pins = pins or Pins(np.zeros((count, 0), np.int64), *np.zeros((3, count, 0)))
    residuals += pins.which.shape[1]
    return State(
        t=t,
        chi2=np.full(count, np.inf),
        residuals=np.zeros((count, residuals)),
        jacobian=np.zeros((count, residuals, size)),
        damping=np.ones(count),
        growth=np.full(count, GROWTH),
        quiet=np.zeros(count, np.int64),
        steps=np.zeros(count, np.int64),
        done=np.zeros(count, bool),
        held=np.broadcast_to(held, t.shape),
        pins=pins,
    )


def converged(state: State[np.ndarray]) -> np.ndarray:
    return state.quiet >= PATIENCE


def _solve(matrix: Array, vector: Array) -> Array:
    return cho_solve(cho_factor(matrix, lower=True), vector)


def _propose(state: State[Array], periodic: np.ndarray) -> tuple[Array, Array]:
    """The next point to try, and the gain in chi^2 that the linear model expects there."""
    t, r = state.t, state.residuals
    gradient = r @ state.jacobian
    pinned = ~periodic & (((t <= 0) & (gradient > 0)) | ((t >= 1) & (gradient < 0)))
    jacobian = jnp.where(pinned | state.held, 0, state.jacobian)
    normal = jacobian.T @ jacobian
    solve = sequential_vmap(_solve) if len(t) > LARGEST_BATCHED else _solve
    trial = t - solve(normal + jnp.diag(state.damping + RIDGE * jnp.diag(normal)), r @ jacobian)
    trial = jnp.where(periodic, trial, jnp.clip(trial, 0, 1))
    change = jacobian @ (trial - t)
    return trial, -change @ (2 * r + change)


def _adapt(state: State[Array], chi2: Array, expected: Array) -> State[Array]:
    """The damping for the next step."""
    gain = state.chi2 - chi2
    quality = gain / jnp.maximum(expected, 1 / MOST_DAMPING)
    eased = jnp.clip(1 - (2 * quality - 1) ** 3, 1 / EASING, GROWTH)
    damping = state.damping * jnp.where(gain > 0, eased, state.growth)
    damping = jnp.where(state.steps == 0, FIRST_DAMPING * chi2, damping)
    return state._replace(
        damping=jnp.clip(damping, LEAST_DAMPING, MOST_DAMPING),
        growth=jnp.where(gain > 0, GROWTH, GROWTH * state.growth),
    )


def _judge(state: State[Array], chi2: Array) -> State[Array]:
    """Count the step, and stop a start that has converged or that began on NaN."""
    quiet = jnp.where(state.chi2 - chi2 > GAIN * (1 + chi2), 0, state.quiet + 1)
    failed = (state.steps == 0) & ~(chi2 < state.chi2)
    return state._replace(
        chi2=jnp.where(failed, jnp.nan, state.chi2),
        quiet=quiet,
        steps=state.steps + 1,
        done=failed | (quiet >= PATIENCE),
    )


def _move(state: State[Array], t: Array, residuals: Array, jacobian: Array) -> State[Array]:
    """Go to the trial point if it is lower."""
    chi2 = residuals @ residuals
    lower = chi2 < state.chi2
    # An infinite slope, as of a square root on its limit, holds that coordinate for a step.
    jacobian = jnp.where(jnp.isfinite(jacobian), jacobian, 0)
    return state._replace(
        t=jnp.where(lower, t, state.t),
        chi2=jnp.where(lower, chi2, state.chi2),
        residuals=jnp.where(lower, residuals, state.residuals),
        jacobian=jnp.where(lower, jacobian, state.jacobian),
    )


def step(linearise: Linearise, periodic: np.ndarray, state: State[Array]) -> State[Array]:
    trial, expected = _propose(state, periodic)
    residuals, jacobian = linearise(trial)
    chi2 = residuals @ residuals
    return _move(_judge(_adapt(state, chi2, expected), chi2), trial, residuals, jacobian)
