"""The move: Hamiltonian Monte Carlo on the surface of the pulls.

Reference: K. X. Au, M. M. Graham and A. H. Thiery, "Manifold lifting", arXiv:2003.03950.

A point x is lifted to q = (x / s, sqrt(beta) pulls(x)), for a scale s. However thin and curved a
valley is in x, it is about one unit wide on that surface, so steps of one size follow it. The
density on the surface is the target over sqrt(det(1 + A^T A)), with A the Jacobian of the lift.

A step is RATTLE's (Andersen, J. Comput. Phys. 52 (1983) 24): it goes along the tangent, and comes
back to the surface along the old normals. It leaves out the force of the determinant, so first
derivatives are enough. The Metropolis test includes it, and makes the move exact. A step also
counts only if the way back leads to its start (Lelievre, Rousset and Stoltz, arXiv:1807.02356).

BlackJAX has no move on a surface, and its others would need a compiled model.
"""

import math
from typing import NamedTuple

import numpy as np

from diagon_jax.bayesian.landscape import Landscape, Particles, log_determinant, squared
from diagon_jax.bayesian.target import Target
from diagon_jax.common.batches import put, take

STEP = 0.45  # along the surface
PERSISTENCE = 0.95  # the share of its momentum that a particle keeps from step to step
ACCEPTANCE = 0.77  # which the scale is tuned to
MAX_SCALE = 2.0
SCALE_SPREAD = -1.0, 0.5  # each particle's own scale differs by a random e-fold in this range
MAX_ITERATIONS = 10  # of the way back to the surface
TOLERANCE = 1e-2  # of that, in units of the surface
RETURN_TOLERANCE = 0.1


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


class _Frame(NamedTuple):
    """The surface at each particle."""

    # Orthonormal columns that span the tangents or the normals, whichever are fewer.
    basis: np.ndarray
    energy: np.ndarray  # minus the logarithm of the density on the surface
    force: np.ndarray
    anchor: np.ndarray
    scale: np.ndarray  # s, as a column


class _Surface:
    def __init__(self, landscape: Landscape, target: Target) -> None:
        self._landscape = landscape
        self._target = target
        self._size = landscape.space.size
        self._root_of_beta = math.sqrt(target.beta)
        self._has_normals = len(landscape.evaluator.model.measured) < self._size

    def frame(self, particles: Particles, scale: np.ndarray) -> _Frame:
        x, pulls, jacobian = particles
        slopes = self._root_of_beta * scale[:, None] * jacobian
        fewer = min(slopes.shape[1:])
        unit = np.broadcast_to(np.eye(fewer), (len(x), fewer, fewer))
        spanning = [-slopes.mT, unit] if self._has_normals else [unit, slopes]
        basis, triangle = np.linalg.qr(np.concatenate(spanning, 1))

        tether = self._target.tether(x)
        heights = self._root_of_beta * pulls
        energy = squared(heights) / 2 + self._target.spring * tether.stretch
        energy += log_determinant(triangle) - self._landscape.log_prior(x)
        gradient = x * self._landscape.prior_precision + self._target.spring * tether.gradient
        return _Frame(basis, energy, -np.hstack([scale * gradient, heights]), tether.anchor, scale)

    def tangential(self, frame: _Frame, vectors: np.ndarray) -> np.ndarray:
        within = times(frame.basis, times(frame.basis.mT, vectors))
        return vectors - within if self._has_normals else within

    def displacement(self, start: Particles, end: Particles, scale: np.ndarray) -> np.ndarray:
        climb = self._root_of_beta * (end.pulls - start.pulls)
        return np.hstack([(end.x - start.x) / scale, climb])

    def _miss(
        self, basis: np.ndarray, correction: np.ndarray, excess: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what should vanish, with a Jacobian near 1 in the correction; and its size.

        The corrected point lies higher than the step aimed at, by `excess`.
        """
        sideways, upwards = basis[:, : self._size], basis[:, self._size :]
        if self._has_normals:
            gap = excess - times(upwards, correction)
            return -times(upwards.mT, gap), squared(gap)
        miss = times(sideways.mT, times(sideways, correction)) + times(upwards.mT, excess)
        return miss, squared(miss)

    def drift(
        self, start: Particles, frame: _Frame, velocity: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take a step, and return to the surface by Broyden's method, which needs no Jacobian.

        Returns the new points, and which of them have arrived.
        """
        step = STEP * self.tangential(frame, velocity)
        aim = start.x + frame.scale * step[:, : self._size]
        height = self._root_of_beta * start.pulls + step[:, self._size :]
        count, _, unknowns = frame.basis.shape
        x = aim.copy()
        has_arrived = np.zeros(count, bool)

        going = np.arange(count)
        basis = frame.basis
        correction, change = np.zeros((2, count, unknowns))
        inverse = np.tile(np.eye(unknowns), (count, 1, 1))  # of the Jacobian of the miss
        last_size = np.full(count, np.inf)
        for iteration in range(MAX_ITERATIONS):
            excess = self._root_of_beta * self._landscape.pulls(x[going]) - height[going]
            miss, size = self._miss(basis, correction, excess)
            has_arrived[going] = size < TOLERANCE**2
            goes_on = ~has_arrived[going] & (size < 4 * last_size)
            if not goes_on.any():
                break
            known = going, basis, correction, change, inverse, miss, size
            going, basis, correction, change, inverse, miss, last_size = (
                array[goes_on] for array in known
            )
            wanted = -times(inverse, miss)
            if iteration:
                denominator = (change * (change - wanted)).sum(1, keepdims=True)
                row = times(inverse.mT, change) / np.where(denominator == 0, np.inf, denominator)
                inverse += wanted[:, :, None] * row[:, None]
                wanted = -times(inverse, miss)
            change = wanted
            correction = correction + change
            x[going] = aim[going] + frame.scale[going] * times(basis[:, : self._size], correction)
        return x, has_arrived


def _step(
    landscape: Landscape,
    surface: _Surface,
    state: tuple[Particles, _Frame, np.ndarray],
    rng: np.random.Generator,
) -> tuple[np.ndarray, tuple[Particles, _Frame, np.ndarray]] | None:
    """Propose a step for each particle. Return those that take it, with their new states."""
    particles, frame, momentum = state
    x, has_arrived = surface.drift(particles, frame, momentum + STEP / 2 * frame.force)
    rows = np.flatnonzero(has_arrived)
    if not len(rows):
        return None
    old, old_frame, old_momentum = take(state, rows)
    new = landscape.particles(x[rows])
    new_frame = surface.frame(new, old_frame.scale)
    velocity = surface.displacement(old, new, old_frame.scale) / STEP
    new_momentum = surface.tangential(new_frame, velocity + STEP / 2 * new_frame.force)

    gain = new_frame.energy - old_frame.energy + (squared(new_momentum) - squared(old_momentum)) / 2
    taken = np.flatnonzero(gain < rng.exponential(size=len(rows)))
    if not len(taken):
        return None
    back, has_arrived = surface.drift(*take((new, new_frame, -velocity), taken))
    distance = squared((back - old.x[taken]) / old_frame.scale[taken])
    taken = taken[has_arrived & (distance < RETURN_TOLERANCE**2)]
    return rows[taken], take((new, new_frame, new_momentum), taken)


def move(
    landscape: Landscape,
    target: Target,
    particles: Particles,
    scale: float,
    steps: int,
    rng: np.random.Generator,
) -> tuple[Particles, float]:
    """Return the particles after so many steps, which leave the target unchanged.

    The scale that comes with them is a better one for the next call.
    """
    count = len(particles.x)
    particles = take(particles, np.arange(count))  # a copy
    surface = _Surface(landscape, target)
    own_scales = (
        scale / math.sqrt(1 + target.spring) * np.exp(rng.uniform(*SCALE_SPREAD, (count, 1)))
    )
    frame = surface.frame(particles, own_scales)
    momentum = rng.normal(size=frame.force.shape)
    accepted = 0
    for _ in range(steps):
        noise = math.sqrt(1 - PERSISTENCE**2) * rng.normal(size=momentum.shape)
        momentum = surface.tangential(frame, PERSISTENCE * momentum + noise)
        with np.errstate(all="ignore"):  # a step into NaN or Inf is refused
            outcome = _step(landscape, surface, (particles, frame, momentum), rng)
        momentum = -momentum  # for those that stay
        if outcome is not None:
            rows, new = outcome
            if target.anchors is not None:
                target.anchors.link(frame.anchor[rows], new[1].anchor)
            put((particles, frame, momentum), rows, new)
            accepted += len(rows)
    return particles, min(
        MAX_SCALE, scale * math.exp(1.5 * (accepted / count / steps - ACCEPTANCE))
    )
