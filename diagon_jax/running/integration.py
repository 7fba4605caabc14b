"""Classical Runge-Kutta in t = ln(mu / GeV), within one theory, for one point.

The stages are a loop, so that one copy of the beta function is compiled. Every loop has a fixed
length, so all of JAX's transformations apply.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diagon_jax.running.algebra import adj, dot, tr
from diagon_jax.running.couplings import State
from diagon_jax.running.thresholds import next_threshold, without_heaviest

T = TypeVar("T")
Beta = Callable[[State, Array], State]

# Couplings are largest at the ends of the way, so the steps there are shorter by this share.
CROWDING = 0.6
APPROACHES = 3  # steps to find a threshold
# Beyond these, a coupling has met a Landau pole. At two loops it would level off just above them.
LARGEST_COUPLING, LARGEST_QUARTIC = 5.0, 10.0


def select(condition: Array, a: T, b: T) -> T:
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), a, b)


def _step(beta: Beta, y: State, t: Array, h: Array) -> State:
    def stage(carry: tuple[State, State], row: Array) -> tuple[tuple[State, State], None]:
        (trial, total), (here, onward, weight) = carry, h * row
        slope = beta(trial, t + here)
        trial = {name: y[name] + onward * slope[name] for name in y}
        return (trial, {name: total[name] + weight * slope[name] for name in y}), None

    table = np.array([[0, 1 / 2, 1 / 6], [1 / 2, 1 / 2, 1 / 3], [1 / 2, 1, 1 / 3], [1, 0, 1 / 6]])
    found = lax.scan(stage, (y, y), jnp.asarray(table, t.dtype))[0][1]
    return _marked(found)


def _marked(y: State) -> State:
    """If any coupling is too large, the gauge couplings become NaN."""
    fixed = lax.stop_gradient(y)
    sound = (abs(fixed["g"]) < LARGEST_COUPLING).all() & (abs(fixed["lam"]) < LARGEST_QUARTIC)
    for name in (name for name in y if name.startswith("Y")):
        square = dot(fixed[name], adj(fixed[name]))
        sound &= tr(square, square) < LARGEST_COUPLING**4
    return y | {"g": y["g"] * jnp.where(sound, 1, jnp.nan)}


class _Place(NamedTuple):
    y: State
    t: Array
    steps: Array  # on the grid
    approaches: Array  # to the present threshold


def integrate(
    beta: Beta, y: State, start: Array, end: Array, steps: int, c: int, descending: Array
) -> State:
    """If `descending`, steps to the thresholds of heavy neutrinos are put between the others."""

    def grid(i: Array) -> Array:
        share = jnp.minimum(i, steps).astype(start.dtype) / steps
        return start + (end - start) * (share - CROWDING / math.tau * jnp.sin(math.tau * share))

    def plain(i: Array, y: State) -> State:
        return _step(beta, y, grid(i), grid(i + 1) - grid(i))

    def with_thresholds(_: Array, place: _Place) -> _Place:
        y, t, i, approaches = place
        threshold = next_threshold(y, t, c)
        arrived = approaches == APPROACHES
        y = select(arrived & (threshold.t >= end), without_heaviest(y, threshold), y)
        near = descending & threshold.exists & (threshold.t >= grid(i + 1))
        approaching = ~arrived & (near | (approaches > 0))
        # No clip, whose derivative is a half at a tie.
        inside = jnp.where(
            threshold.t > start, start, jnp.where(threshold.t < end, end, threshold.t)
        )
        target = jnp.where(arrived, t, jnp.where(approaching, inside, grid(i + 1)))
        i += ~arrived & ~approaching
        return _Place(
            _step(beta, y, t, target - t), target, i, jnp.where(approaching, approaches + 1, 0)
        )

    if "M" not in y:
        return lax.fori_loop(0, steps, plain, y)
    zero, rounds = jnp.zeros_like(y["lam"], int), steps + (APPROACHES + 1) * len(y["M"])
    return lax.fori_loop(0, rounds, with_thresholds, _Place(y, start, zero, zero)).y
