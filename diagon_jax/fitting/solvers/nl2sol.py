"""NL2SOL: Levenberg-Marquardt with a secant term, within bounds, for one start.

Reference: J. E. Dennis, D. M. Gay and R. E. Welsch, "An adaptive nonlinear least-squares
algorithm", ACM Trans. Math. Softw. 7 (1981) 348.

For pulls r with the Jacobian J, half the Hessian of chi^2 is J^T J + S, with S = sum_k r_k H_k.
Levenberg-Marquardt drops S, and crawls where the pulls stay large. Here a step solves

    (J^T J + S + D + damping) dt = -J^T r,

with an estimate of S that costs no further evaluation. It starts at zero. After an accepted step s,
let y be the change of J^T r, and z = (J_new - J_old)^T r_new. If s.y > 0, then

    S *= min(1, |s.z| / |s.S s|),    v = z - S s,
    S += (v y^T + y v^T) / s.y - (v.s) y y^T / (s.y)^2.

A step goes without S if the matrix is not positive definite with it, or if the last gain was
predicted better without it. The step is clipped to the bounds, and a coordinate that is pushed
against its bound is left out of it. The damping follows the ratio of the real to the predicted gain
(H. B. Nielsen, "Damping parameter in Marquardt's method", 1999).

The dilation D is our addition: it is damping with a direction. Near a kink, or near a light mass
that is what is left of large terms, the slopes turn too fast for S to follow. Damping alone would
then shorten the step in all directions, though only z is at fault. So each failed step adds
z z^T / |s.z| to D, and each step of a slow start a share of that. D fades as the damping does. The
idea is that of Shor's r-algorithm (N. Z. Shor, "Minimization Methods for Non-Differentiable
Functions", 1985).

optimistix has no bounds, and under vmap every start of its loop waits for the slowest.
"""

from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.types import A
from diagon_jax.fitting.scales import ROUNDING
from diagon_jax.fitting.solvers.cholesky import solve_each

# A start has converged after this many steps in a row that neither promise nor gain more than
# GAIN (1 + chi^2), with chi^2 taken above the baseline. Two are enough if they were hardly damped.
PATIENCE = 8
GAIN = 1e-8
# A good step divides the damping by up to EASING, and a bad one multiplies it by up to GROWTH.
EASING = 3.0
GROWTH = 2.0
# Dilation cannot help a step that met NaN, or that the bounds bent until it promised nothing.
FAST_GROWTH = 8.0
# In units of chi^2, which keeps the length of the first step below the side of the unit cube.
FIRST_DAMPING = 0.3
WARM_DAMPING = 1e-4  # for a start that is near its minimum
MIN_DAMPING = 1e-12
MAX_DAMPING = 1e300
# A step counts as undamped if the damping accounts for less than this share of its gain.
UNDAMPED = 0.2
# A start is slow after this many steps, and its accepted steps then dilate too, by this share.
# Doing so from the first would steer more of the starts of an easy model into poor minima.
SLOW = 32
SHARE_IF_ACCEPTED = 0.3
# In the dilation, the cosine of s and z counts as at least this, so that it stays finite.
MIN_COSINE = 1e-3
# One step adds at most this multiple of the curvature that it was made with. A step into a steep
# wall would otherwise freeze the start.
MAX_DILATION = 10.0

# Each start has room for this many extra pulls, which is enough for a contour; see penalties.py.
PENALTIES = 2


class Linearisation(NamedTuple, Generic[A]):
    """The problem at one point."""

    residuals: A  # the pulls of the data, and then those of the penalties
    jacobian: A
    held_values: A  # of the quantities that the penalties hold, which are only carried along


class Iterate(NamedTuple, Generic[A]):
    """The state of one start on a device, or of a batch on the host. Only this file changes it."""

    t: A  # the lowest point so far
    chi2: A  # there; NaN if the start began on NaN
    at_t: Linearisation[A]
    secant: A  # the estimate of S
    trusts_secant: A
    dilation: A  # D
    damping: A
    first_damping: A  # in units of chi^2; it sets `damping` once the start has been evaluated
    quiet: A  # counts the steps in a row without gain, up to PATIENCE
    steps: A
    done: A
    lower: A  # the bounds of each coordinate
    upper: A
    tolerance: A  # if an undamped step promises less than this, the start has converged too
    baseline: A  # the lowest chi^2 that is known from other starts, or 0
    weights: A  # of the pulls; see softening.py


class Bounds(NamedTuple):
    """The least and the largest value of each coordinate of each start."""

    lower: np.ndarray
    upper: np.ndarray


def start(
    t: np.ndarray,
    pulls: int,
    bounds: Bounds,
    *,
    first_damping: float = FIRST_DAMPING,
    tolerance: float = 0.0,
    secant: np.ndarray | float = 0.0,
    baseline: float = 0.0,
) -> Iterate[np.ndarray]:
    """Return states for a batch of points. Their first step has length zero, and evaluates them."""
    count, size = t.shape
    nothing_known = Linearisation(
        residuals=np.broadcast_to(0.0, (count, pulls + PENALTIES)),
        jacobian=np.broadcast_to(0.0, (count, pulls + PENALTIES, size)),
        held_values=np.zeros((count, PENALTIES)),
    )
    return Iterate(
        t=t,
        chi2=np.full(count, np.inf),
        at_t=nothing_known,
        secant=np.broadcast_to(secant, (count, size, size)),
        trusts_secant=np.zeros(count, bool),
        dilation=np.broadcast_to(0.0, (count, size, size)),
        damping=np.ones(count),
        first_damping=np.full(count, first_damping),
        quiet=np.zeros(count, np.int64),
        steps=np.zeros(count, np.int64),
        done=np.zeros(count, bool),
        lower=np.broadcast_to(bounds.lower, t.shape),
        upper=np.broadcast_to(bounds.upper, t.shape),
        tolerance=np.full(count, tolerance),
        baseline=np.full(count, baseline),
        weights=np.broadcast_to(1.0, (count, pulls + PENALTIES)),
    )


def restarted(states: Iterate[np.ndarray], weights: np.ndarray) -> Iterate[np.ndarray]:
    """Return new starts at the same points, whose pulls of the data have these weights."""
    fresh = start(states.t, len(weights), Bounds(states.lower, states.upper))
    with_penalties = np.append(weights, np.ones(PENALTIES))
    return fresh._replace(
        first_damping=np.where(states.steps > 0, WARM_DAMPING, states.first_damping),
        tolerance=states.tolerance,
        baseline=states.baseline,
        weights=np.broadcast_to(with_penalties, fresh.weights.shape),
    )


def is_going(state: Iterate[A], max_steps: A | int) -> A:
    return ~state.done & (state.steps < max_steps)


def converged(states: Iterate[np.ndarray]) -> np.ndarray:
    return states.quiet >= PATIENCE


def of_data(states: Iterate[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the pulls and their Jacobian without the penalties. A failed start's pulls are NaN."""
    pulls = states.at_t.residuals[:, :-PENALTIES]
    has_failed = ~np.isfinite(states.chi2[:, None])
    return np.where(has_failed, np.nan, pulls), states.at_t.jacobian[:, :-PENALTIES]


def stopped(states: Iterate[np.ndarray], which: np.ndarray) -> Iterate[np.ndarray]:
    """Return the same states, of which those that are marked take no further step."""
    return states._replace(done=states.done | which)


def without_matrices(states: Iterate[np.ndarray]) -> Iterate[np.ndarray]:
    """Drop the secant and the dilation. They are most of a state, and an end needs neither."""
    empty = np.zeros((len(states.t), 0, 0))
    return states._replace(secant=empty, dilation=empty)


def reopened(states: Iterate[np.ndarray], which: np.ndarray) -> Iterate[np.ndarray]:
    """Let the marked starts go on from their ends, with a new count of steps and new matrices."""
    count, size = states.t.shape
    zeros = np.zeros((count, size, size))
    steps = np.ones_like(states.steps)
    return states._replace(steps=steps, done=~which, secant=zeros, dilation=zeros)


def taken_over(
    states: Iterate[np.ndarray], steps: np.ndarray, failed: np.ndarray
) -> Iterate[np.ndarray]:
    """Note that another optimiser took these steps to these points, or failed on the way."""
    return states._replace(chi2=np.where(failed, np.nan, states.chi2), steps=steps)


class Proposal(NamedTuple):
    """The next point to try, and the gains in chi^2 that the two quadratic models expect there."""

    t: Array
    gain_without_secant: Array
    gain_with_secant: Array
    expected_gain: Array  # that of the model which made the step
    is_undamped: Array
    at_minimum: Array  # the step without S is hardly damped, and promises no notable gain


def _excess(state: Iterate[Array]) -> Array:
    """Return the size of chi^2 by which steps are judged. A constant in chi^2 is no part of it."""
    return 1 + abs(state.chi2 - state.baseline)


def _notable_gain(state: Iterate[Array]) -> Array:
    return GAIN * _excess(state) + ROUNDING * state.chi2


def propose(state: Iterate[Array]) -> Proposal:
    t = state.t
    residuals, jacobian, _ = state.at_t
    gradient = residuals @ jacobian
    blocked = ((t <= state.lower) & (gradient >= 0)) | ((t >= state.upper) & (gradient <= 0))
    gradient = jnp.where(blocked, 0, gradient)
    jacobian = jnp.where(blocked, 0, jacobian)
    secant = jnp.where(blocked | blocked[:, None], 0, state.secant)
    dilation = jnp.where(blocked | blocked[:, None], 0, state.dilation)
    normal = jacobian.T @ jacobian + dilation
    # A tiny share of the diagonal keeps the factorisation from failing by rounding.
    damped = normal + jnp.diag(state.damping + ROUNDING * jnp.diag(normal))

    plain, augmented = solve_each(jnp.stack([damped, damped + secant]), gradient)
    uses_secant = state.trusts_secant & jnp.isfinite(augmented).all()
    trial = jnp.clip(t - jnp.where(uses_secant, augmented, plain), state.lower, state.upper)

    def is_undamped(step: Array, gain: Array) -> Array:
        return step @ (dilation @ step + state.damping * step) <= UNDAMPED * gain

    promised = gradient @ plain
    at_minimum = is_undamped(plain, promised) & (promised < _notable_gain(state))

    step = trial - t
    change = jacobian @ step
    without_secant = -change @ (2 * residuals + change)
    with_secant = without_secant - step @ secant @ step
    expected = jnp.where(uses_secant, with_secant, without_secant)
    undamped = is_undamped(step, expected)
    return Proposal(trial, without_secant, with_secant, expected, undamped, at_minimum)


def _finite_or_zero(matrix: Array) -> Array:
    """An estimate that is no longer finite starts anew."""
    return jnp.where(jnp.isfinite(matrix).all(), matrix, 0)


def _updated_secant(secant: Array, s: Array, y: Array, z: Array) -> Array:
    """The update at the top of this file."""
    estimated = abs(s @ secant @ s)
    sized = secant * jnp.where(abs(s @ z) < estimated, abs(s @ z) / estimated, 1)
    v = z - sized @ s
    u = y / (s @ y)
    updated = sized + jnp.outer(v, u) + jnp.outer(u, v) - (v @ s) * jnp.outer(u, u)
    return jnp.where(s @ y > 0, updated, secant)


def _added_dilation(s: Array, z: Array, share: Array, expected_gain: Array) -> Array:
    along = jnp.maximum(abs(s @ z), MIN_COSINE * jnp.sqrt((s @ s) * (z @ z)))
    share = jnp.minimum(share, MAX_DILATION * abs(expected_gain) / along)
    return jnp.where((along > 0) & (share > 0), jnp.outer(z, share * z / along), 0)


def _damping_factor(gain: Array, expected_gain: Array) -> Array:
    """Nielsen's rule."""
    quality = gain / jnp.fmax(expected_gain, 1 / MAX_DAMPING)
    factor = jnp.clip(1 - (2 * quality - 1) ** 3, 1 / EASING, GROWTH)
    is_sound = jnp.isfinite(gain) & (jnp.fmax(gain, expected_gain) > 0)
    return jnp.where(is_sound, factor, FAST_GROWTH)


def _is_held_back(state: Iterate[Array], proposal: Proposal, gain: Array) -> Array:
    """Whether the step was short only through a damping that is left from a far larger chi^2.

    A very precise measurement leaves such a damping behind, which must not freeze the others.
    """
    has_failed = ~(gain >= proposal.expected_gain / 2 - ROUNDING * state.chi2)
    return (state.damping > _excess(state)) & ~has_failed


def _quiet_steps(state: Iterate[Array], proposal: Proposal, gain: Array) -> Array:
    notable = _notable_gain(state)
    # A step that the bounds have bent may be expected to lose, which is no sign of a minimum.
    is_quiet = (abs(proposal.expected_gain) <= notable) & ~(gain > notable)
    weight = jnp.where(proposal.at_minimum, PATIENCE // 2, ~_is_held_back(state, proposal, gain))
    quiet = jnp.where(is_quiet, state.quiet + weight, 0)
    is_small = jnp.maximum(proposal.expected_gain, abs(gain)) < state.tolerance
    quiet = jnp.where(proposal.is_undamped & is_small, PATIENCE, quiet)
    return jnp.where(state.steps == 0, 0, quiet)


def update(
    state: Iterate[Array], proposal: Proposal, trial: Linearisation[Array]
) -> Iterate[Array]:
    """Go to the proposed point if it is lower, and learn from it."""
    # An infinite slope, as of a square root on its limit, holds that coordinate for a step.
    slopes = jnp.where(jnp.isfinite(trial.jacobian), trial.jacobian, 0)
    trial = trial._replace(
        residuals=state.weights * trial.residuals, jacobian=state.weights[:, None] * slopes
    )
    chi2 = trial.residuals @ trial.residuals
    gain = state.chi2 - chi2
    accepted = gain > 0
    is_first = state.steps == 0
    failed = is_first & ~accepted

    old = state.at_t
    s = proposal.t - state.t
    y = trial.residuals @ trial.jacobian - old.residuals @ old.jacobian
    z = trial.residuals @ (trial.jacobian - old.jacobian)
    secant = jnp.where(accepted, _updated_secant(state.secant, s, y, z), state.secant)
    miss_with_secant = abs(proposal.gain_with_secant - gain)
    secant_was_better = miss_with_secant < abs(proposal.gain_without_secant - gain)

    factor = _damping_factor(gain, proposal.expected_gain)
    is_idle = _is_held_back(state, proposal, gain) & (gain <= _notable_gain(state))
    factor = jnp.where(is_idle, 1 / EASING, factor)
    first_damping = state.first_damping * abs(chi2 - state.baseline)
    damping = jnp.where(is_first, first_damping, state.damping * factor)
    share = jnp.where(accepted, SHARE_IF_ACCEPTED * (state.steps >= SLOW), jnp.isfinite(chi2))
    added = _added_dilation(s, z, share, proposal.expected_gain)
    dilation = state.dilation * jnp.minimum(factor, 1) + added
    quiet = _quiet_steps(state, proposal, gain)

    def keep_or_move(new: Array, old: Array) -> Array:
        return jnp.where(accepted, new, old)

    return state._replace(
        t=keep_or_move(proposal.t, state.t),
        chi2=jnp.where(failed, jnp.nan, keep_or_move(chi2, state.chi2)),
        at_t=Linearisation(*map(keep_or_move, trial, state.at_t)),
        secant=_finite_or_zero(secant),
        trusts_secant=jnp.where(is_first, state.trusts_secant, secant_was_better),
        dilation=_finite_or_zero(dilation),
        damping=jnp.clip(damping, MIN_DAMPING, MAX_DAMPING),
        quiet=quiet,
        steps=state.steps + 1,
        done=failed | (quiet >= PATIENCE),
    )
