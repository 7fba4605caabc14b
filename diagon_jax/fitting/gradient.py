"""Any optax optimiser on the unit cube, for one start; vmap makes it many.

The optimiser moves free variables z, with t = (1 + sin z) / 2 inside a range and
t = z / (2 pi) for a phase, so the limits hold without its knowing of them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.fitting.levenberg import GAIN, A

if TYPE_CHECKING:
    import optax

PATIENCE = 200  # steps without a new best value, after which a start stops


class State(NamedTuple, Generic[A]):
    t: A  # the best point so far
    chi2: A  # there; NaN once the start has failed
    z: A
    inner: optax.OptState
    quiet: A
    steps: A
    done: A


def start(
    optimizer: optax.GradientTransformation, periodic: np.ndarray, t: np.ndarray
) -> State[np.ndarray]:
    # On a limit the map has no slope, so begin just inside.
    z = np.where(periodic, 2 * np.pi * t, np.arcsin(2 * np.clip(t, 1e-8, 1 - 1e-8) - 1))
    inner = jax.tree.map(np.asarray, jax.vmap(optimizer.init)(jnp.asarray(z)))
    zeros = np.zeros(len(t), np.int64)
    return State(t, np.full(len(t), np.inf), z, inner, zeros, zeros, zeros != 0)


def step(
    residuals: Callable[[Array], Array],
    optimizer: optax.GradientTransformation,
    periodic: np.ndarray,
    state: State[Array],
) -> State[Array]:
    import optax  # slow to import, and only needed here

    def unit(z: Array) -> Array:
        return jnp.where(periodic, z / (2 * np.pi), (1 + jnp.sin(z)) / 2)

    def loss(z: Array) -> Array:
        return jnp.sum(residuals(unit(z)) ** 2)

    chi2, gradient = jax.value_and_grad(loss)(state.z)
    updates, inner = optax.with_extra_args_support(optimizer).update(
        gradient, state.inner, state.z, value=chi2, grad=gradient, value_fn=loss
    )
    failed, better = ~jnp.isfinite(chi2), chi2 < state.chi2
    quiet = jnp.where(state.chi2 - chi2 > GAIN * (1 + chi2), 0, state.quiet + 1)
    # With no gradient left, a line search would only fail slowly, or divide by zero.
    arrived = (jnp.max(abs(gradient)) < 1e-9) | (jnp.max(abs(updates)) < 1e-14)
    return State(
        t=jnp.where(better, unit(state.z), state.t),
        chi2=jnp.where(failed, jnp.nan, jnp.minimum(chi2, state.chi2)),
        z=state.z + updates,
        inner=jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), inner, state.inner),
        quiet=quiet,
        steps=state.steps + 1,
        done=failed | (quiet >= PATIENCE) | (arrived & (state.steps > 0) & (quiet > 0)),
    )
