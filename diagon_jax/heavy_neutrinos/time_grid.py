"""The times at which the equations of leptogenesis are solved.

The time is t = ln(M_1 / T). The grid is even in a stretched time

    S = t + sum_i w_i q_i / (1 + q_i),    q_i = (z_i / c_i)^2,    z_i = M_i / T,

which runs faster while state i leaves equilibrium, about z_i = c_i. Both w_i and c_i grow with
ln(1 + K_i), as the washout then lasts longer. The numbers below were tuned on random points.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

WEIGHT = 5.0, 0.5  # w_i, as a constant and a factor of the logarithm
CENTRE = 3.0, 0.6  # the same for c_i
# The grid begins where the heaviest state has z (1 + K)^(1/3) this small, so that few are made yet.
FIRST_Z = 0.025
# It ends where each state has z^2 = 1100 + 30 / K, so that washout and decays have both ceased.
LAST_Z2 = 1100.0
LIFETIMES = 30.0
MIN_K = 1e-20  # keeps that finite
NEWTON_STEPS = 2


class TimeGrid(NamedTuple):
    weights: Array
    scales: Array  # q_i = scales_i exp(2 t)
    first_time: Array
    last_time: Array

    @staticmethod
    def of(mass_ratios: Array, k: Array, first_z: float) -> "TimeGrid":
        """Make the grid for the ratios M_i / M_1 and the decay parameters K_i."""
        logarithms = jnp.log1p(k)
        centres = CENTRE[0] + CENTRE[1] * logarithms
        first = -jnp.log((mass_ratios * jnp.exp(logarithms / 3)).sum() / first_z)
        lifetimes = jnp.where(k > 0, LIFETIMES / (k + MIN_K), 0)
        last = jnp.log(((LAST_Z2 + lifetimes) * (1 / mass_ratios) ** 2).sum()) / 2
        weights = WEIGHT[0] + WEIGHT[1] * logarithms
        return TimeGrid(weights, (mass_ratios / centres) ** 2, first, last)

    def stretched(self, t: Array) -> tuple[Array, Array]:
        """S and dS/dt."""
        waiting = 1 / (1 + self.scales * jnp.exp(2 * t))  # 1 / (1 + q)
        passed = self.weights * (1 - waiting)
        return t + passed.sum(), 1 + 2 * (passed * waiting).sum()

    def time_at(self, stretched: Array, guess: Array) -> tuple[Array, Array]:
        """t and dt/dS, by Newton's method. The guess needs no derivative, as it is corrected."""
        t = lax.stop_gradient(guess)
        for _ in range(NEWTON_STEPS):
            reached, slope = self.stretched(t)
            t = t + (stretched - reached) / slope
        return t, 1 / self.stretched(t)[1]
