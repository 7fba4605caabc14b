"""Integrates the renormalisation group equations within one theory, for one point.

The variable is t = ln(mu / GeV). Every loop has a fixed length, so all of JAX's transformations
apply.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.running import landau_poles, runge_kutta
from diagon_jax.running.couplings import CouplingDict
from diagon_jax.running.landau_poles import LastSeen
from diagon_jax.running.notation import Rates
from diagon_jax.running.seesaw_thresholds import Theory, integrate_out, next_threshold

# Couplings are largest at the ends of the interval, so the steps there are shorter by this share.
CROWDING = 0.6
# Newton's method finds a threshold to rounding in this many steps.
NEWTON_STEPS = 3


class Trajectory(NamedTuple):
    """The couplings as far as they have run."""

    y: CouplingDict
    last_seen: LastSeen

    @staticmethod
    def beginning(y: CouplingDict, t: Array) -> "Trajectory":
        sizes = landau_poles.sizes(y)
        return Trajectory(y, LastSeen(lax.stop_gradient(t) + jnp.zeros_like(sizes[0]), sizes))


class _Position(NamedTuple):
    trajectory: Trajectory
    t: Array
    grid_steps: Array  # how many have been taken
    newton_steps: Array  # how many have been taken towards the present threshold


def integrate(
    theory: Theory,
    trajectory: Trajectory,
    start: Array,
    end: Array,
    *,
    loops: int,
    steps: int,
    descending: Array,
    prescribed: Callable[[CouplingDict, Array], CouplingDict] = lambda y, t: y,
) -> Trajectory:
    """Run from `start` to `end`. If `descending`, heavy neutrinos leave at their thresholds.

    `prescribed` replaces those couplings that follow a given curve, and not their equation.
    """

    def equations(y: CouplingDict, t: Array) -> Rates:
        return theory.rates(prescribed(y, t), loops)

    def step(trajectory: Trajectory, t: Array, target: Array) -> Trajectory:
        y = prescribed(runge_kutta.step(equations, trajectory.y, t, target - t), target)
        return Trajectory(*landau_poles.check(y, target, trajectory.last_seen))

    def grid(i: Array) -> Array:
        share = jnp.minimum(i, steps).astype(start.dtype) / steps
        return start + (end - start) * (share - CROWDING / math.tau * jnp.sin(math.tau * share))

    def along_grid(i: Array, trajectory: Trajectory) -> Trajectory:
        return step(trajectory, grid(i), grid(i + 1))

    def to_grid_or_threshold(_: Array, position: _Position) -> _Position:
        threshold = next_threshold(position.trajectory.y, position.t, theory)
        next_node = grid(position.grid_steps + 1)
        comes_first = descending & threshold.exists & (threshold.t >= next_node)
        approaching = comes_first | (position.newton_steps > 0)

        # A clip would halve the derivative where the threshold lies exactly on an end.
        above_start = threshold.t > start
        below_end = threshold.t < end
        within = jnp.where(above_start, start, jnp.where(below_end, end, threshold.t))
        target = jnp.where(approaching, within, next_node)
        y, last_seen = step(position.trajectory, position.t, target)

        arrived = position.newton_steps == NEWTON_STEPS - 1
        reduced = integrate_out(y, threshold, theory, at_own_mass=~above_start)
        y = jax.tree.map(lambda new, old: jnp.where(arrived & ~below_end, new, old), reduced, y)
        return _Position(
            Trajectory(y, last_seen),
            target,
            grid_steps=position.grid_steps + ~approaching,
            newton_steps=jnp.where(approaching & ~arrived, position.newton_steps + 1, 0),
        )

    if "M" not in trajectory.y:
        return lax.fori_loop(0, steps, along_grid, trajectory)
    zero = jnp.zeros_like(trajectory.y["lam"], int)
    rounds = steps + NEWTON_STEPS * len(trajectory.y["M"])
    first = _Position(trajectory, start, grid_steps=zero, newton_steps=zero)
    return lax.fori_loop(0, rounds, to_grid_or_threshold, first).trajectory
