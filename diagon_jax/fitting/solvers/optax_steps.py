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

from diagon_jax.common.types import A
from diagon_jax.fitting.scales import ROUNDING
from diagon_jax.fitting.solvers.nl2sol import GAIN

if TYPE_CHECKING:
    import optax

PATIENCE = 200  # steps without a new best value, after which a start stops
# Below these, a gradient of chi^2 and an update of z are rounding noise.
NO_GRADIENT = 1e-9


class OptaxState(NamedTuple, Generic[A]):
    t: A  # the best point so far
    chi2: A  # there; NaN once the start has failed
    z: A  # the present point
    inner: optax.OptState
    quiet: A  # steps since the last gain
    steps: A
    done: A


def _is_key(x: Array) -> bool:
    return jnp.issubdtype(x.dtype, jax.dtypes.prng_key)


def _without_keys(inner: optax.OptState) -> optax.OptState:
    """A state passes through NumPy between rounds, so random keys are kept as their numbers."""
    return jax.tree.map(lambda x: jax.random.key_data(x) if _is_key(jnp.asarray(x)) else x, inner)


def _with_keys(inner: optax.OptState, like: optax.OptState) -> optax.OptState:
    def restored(x: Array, model: Array) -> Array:
        if not _is_key(jnp.asarray(model)):
            return x
        return jax.random.wrap_key_data(x, impl=jax.random.key_impl(model))

    return jax.tree.map(restored, inner, like)


def start(
    optimizer: optax.GradientTransformation, periodic: np.ndarray, t: np.ndarray
) -> OptaxState[np.ndarray]:
    # On a limit the map has no slope, so begin just inside.
    z = np.where(periodic, 2 * np.pi * t, np.arcsin(2 * np.clip(t, 1e-8, 1 - 1e-8) - 1))
    inner = jax.tree.map(np.asarray, _without_keys(jax.vmap(optimizer.init)(jnp.asarray(z))))
    zeros = np.zeros(len(t), np.int64)
    return OptaxState(t, np.full(len(t), np.inf), z, inner, zeros, zeros, zeros != 0)


def step(
    residuals: Callable[[Array], Array],
    optimizer: optax.GradientTransformation,
    periodic: np.ndarray,
    state: OptaxState[Array],
) -> OptaxState[Array]:
    import optax  # slow to import, and only needed here

    def unit(z: Array) -> Array:
        return jnp.where(periodic, z / (2 * np.pi), (1 + jnp.sin(z)) / 2)

    def loss(z: Array) -> Array:
        return jnp.sum(residuals(unit(z)) ** 2)

    searches_lines = False

    def loss_along_line(z: Array) -> Array:
        nonlocal searches_lines
        searches_lines = True
        return loss(z)

    chi2, gradient = jax.value_and_grad(loss)(state.z)
    inner = _with_keys(state.inner, like=optimizer.init(state.z))
    updates, inner = optax.with_extra_args_support(optimizer).update(
        gradient, inner, state.z, value=chi2, grad=gradient, value_fn=loss_along_line
    )
    inner = _without_keys(inner)
    failed = ~jnp.isfinite(chi2)
    better = chi2 < state.chi2

    # A line search that does not move has failed. Other optimisers pause to gather gradients.
    largest_update = jnp.max(abs(updates))
    pauses = (largest_update == 0) & (not searches_lines)
    quiet = jnp.where(state.chi2 - chi2 > GAIN * (1 + chi2), 0, state.quiet + ~pauses)
    # With no gradient left, a line search would only fail slowly, or divide by zero.
    arrived = (jnp.max(abs(gradient)) < NO_GRADIENT) | ((largest_update < ROUNDING) & ~pauses)
    return OptaxState(
        t=jnp.where(better, unit(state.z), state.t),
        chi2=jnp.where(failed, jnp.nan, jnp.minimum(chi2, state.chi2)),
        z=state.z + updates,
        inner=jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), inner, state.inner),
        quiet=quiet,
        steps=state.steps + 1,
        done=failed | (quiet >= PATIENCE) | (arrived & (state.steps > 0) & ((quiet > 0) | pauses)),
    )
