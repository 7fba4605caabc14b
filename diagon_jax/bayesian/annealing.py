"""Sequential Monte Carlo (Del Moral, Doucet and Jasra, J. R. Stat. Soc. B 68 (2006) 411).

Each stage changes the target a little, reweights the particles to match, and moves them. Their mean
weight then estimates the integral of the target. Each particle belongs to the family of its first
ancestor, and the scatter among the families gives the error.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from diagon_jax.bayesian.constrained_hmc import move
from diagon_jax.bayesian.landscape import Landscape, Particles, chi2_of
from diagon_jax.bayesian.target import Target
from diagon_jax.common.batches import take

FAMILIES = 16
RESAMPLE_BELOW = 0.7  # the share of the particles that must count effectively
COLLAPSED = 0.9  # if one family has this share of the particles, no error can be told
MAX_STAGES = 1000
MAX_STEPS_PER_EFFORT = 12


def log_sum(log_weights: np.ndarray) -> float:
    largest = log_weights.max()
    return float(
        largest + np.log(np.exp(log_weights - largest).sum()) if largest > -np.inf else largest
    )


def shares_of(log_weights: np.ndarray) -> np.ndarray:
    return np.exp(log_weights - log_sum(log_weights))


def effective_count(log_weights: np.ndarray) -> float:
    return 1 / (shares_of(log_weights) ** 2).sum() if log_weights.max() > -np.inf else 0.0


def resampled(log_weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return so many rows, in proportion to their weights, by systematic resampling."""
    total = np.cumsum(shares_of(log_weights))
    return np.searchsorted(total, total[-1] * (np.arange(count) + rng.random()) / count, "right")


class Cloud(NamedTuple):
    """Weighted points. The mean weight estimates the integral of their target."""

    x: np.ndarray
    log_weights: np.ndarray
    families: np.ndarray
    scale: float  # of the move
    stages: int = 0
    is_finished: bool = True  # whether it has reached its target, with several families left

    @staticmethod
    def of(x: np.ndarray, log_weights: np.ndarray, scale: float) -> "Cloud":
        return Cloud(x, log_weights, np.arange(len(x)) * FAMILIES // len(x), scale)

    @property
    def log_integral(self) -> float:
        return log_sum(self.log_weights) - math.log(len(self.x))

    @property
    def error(self) -> float:
        if not self.is_finished:
            return math.inf
        shares = np.bincount(self.families, shares_of(self.log_weights), FAMILIES)
        return float(shares.std(ddof=1) * math.sqrt(FAMILIES))


class Pace(NamedTuple):
    """How carefully to anneal."""

    particles: int
    effort: float  # about how far the particles travel in a stage, in units of x
    overlap: float = 0.9  # the share of them that still counts effectively after a reweighting


def _increment(log_weights: np.ndarray, slopes: np.ndarray, most: float, overlap: float) -> float:
    """Return the largest change of the level that keeps this overlap, found by bisection.

    The measure is the conditional sample size (Zhou, Johansen and Aston, arXiv:1303.3123).
    """

    def is_small(change: float) -> bool:
        once, twice = (log_sum(log_weights + k * change * (slopes - slopes.max())) for k in (1, 2))
        return 2 * once - twice - log_sum(log_weights) > math.log(overlap)

    if is_small(most):
        return most
    low, high = -700.0, math.log(most)
    while high - low > 0.01:
        middle = (low + high) / 2
        low, high = (middle, high) if is_small(math.exp(middle)) else (low, middle)
    return math.exp(low)


class _Annealer:
    def __init__(
        self, landscape: Landscape, cloud: Cloud, pace: Pace, rng: np.random.Generator
    ) -> None:
        self._landscape = landscape
        self._pace = pace
        self._rng = rng
        self.cloud = cloud
        self.particles: Particles | None = None
        self.held_back = np.zeros(
            len(cloud.x)
        )  # the part of each log weight that resampling spares

    def resample_if_needed(self, target: Target, spares_light_modes: bool) -> Particles:
        cloud = self.cloud
        count = self._pace.particles
        is_even = effective_count(cloud.log_weights - self.held_back) > RESAMPLE_BELOW * count
        if self.particles is not None and is_even:
            return self.particles
        # A mode that is light on a tight spring may be heavy without. So the particles of an anchor
        # hold back the root of its weight, and light ones survive.
        held_back = np.zeros(len(cloud.x))
        if spares_light_modes:
            anchor = target.tether(cloud.x).anchor
            held_back = (
                np.log(np.bincount(anchor, shares_of(cloud.log_weights)) + 1e-300)[anchor] / 2
            )
        rows = resampled(cloud.log_weights - held_back, count, self._rng)
        log_mean = log_sum(cloud.log_weights - held_back) - math.log(len(cloud.x))
        self.held_back = held_back[rows]
        self.cloud = cloud._replace(
            x=cloud.x[rows], log_weights=log_mean + self.held_back, families=cloud.families[rows]
        )
        if self.particles is None:
            return self._landscape.particles(self.cloud.x)
        return take(self.particles, rows)

    def reweight_and_move(self, particles: Particles, gains: np.ndarray, target: Target) -> None:
        particles, scale = move(self._landscape, target, particles, self.cloud.scale, 1, self._rng)
        effort = self._pace.effort
        steps = int(np.clip(effort / scale - 0.5, 1, MAX_STEPS_PER_EFFORT * effort))
        self.particles, scale = move(self._landscape, target, particles, scale, steps, self._rng)
        self.cloud = self.cloud._replace(
            x=self.particles.x,
            log_weights=self.cloud.log_weights + gains,
            scale=scale,
            stages=self.cloud.stages + 1,
        )


def anneal(
    landscape: Landscape,
    cloud: Cloud,
    target: Target,
    changed: Literal["beta", "spring"],
    goal: float,
    pace: Pace,
    rng: np.random.Generator,
) -> Cloud:
    """Take a cloud from its target to the one in which beta or the spring has this value."""
    annealer = _Annealer(landscape, cloud._replace(stages=0), pace, rng)
    level = getattr(target, changed)
    direction = math.copysign(1, goal - level)
    is_release = direction < 0
    while level != goal:
        particles = annealer.resample_if_needed(target, spares_light_modes=is_release)
        cloud = annealer.cloud
        has_collapsed = np.bincount(cloud.families).max() > COLLAPSED * len(cloud.x)
        if has_collapsed or cloud.stages == MAX_STAGES:
            return cloud._replace(is_finished=False)
        energy = (
            chi2_of(particles.pulls) / 2 if changed == "beta" else target.tether(cloud.x).stretch
        )
        slopes = -direction * energy
        left = abs(goal - level)
        # A spring at most halves, so that the particles have time to spread.
        most = left / 2 if is_release and left * slopes.max() > 1 else left
        change = _increment(cloud.log_weights - annealer.held_back, slopes, most, pace.overlap)
        level = goal if change == left else level + direction * change
        target = target._replace(beta=level) if changed == "beta" else target._replace(spring=level)
        annealer.reweight_and_move(particles, change * slopes, target)
    return annealer.cloud
