"""NL2SOL: Levenberg-Marquardt with a secant term, within bounds, for one start.

Reference: J. E. Dennis, D. M. Gay and R. E. Welsch, "An adaptive nonlinear least-squares
algorithm", ACM Trans. Math. Softw. 7 (1981) 348.

For pulls r with the Jacobian J, half the Hessian of chi^2 is J^T J + S, with S = sum_k r_k H_k.
Levenberg-Marquardt drops S, and crawls where the pulls stay large. Here a step solves

    (J^T J + S + damping) dt = -J^T r,

with an estimate of S that costs no further evaluation. It starts at zero. After an accepted step s,
let y be the change of J^T r, and z = (J_new - J_old)^T r_new. If s.y > 0, then

    S *= min(1, |s.z| / |s.S s|),    v = z - S s,
    S += (v y^T + y v^T) / s.y - (v.s) y y^T / (s.y)^2.

A step that fails twice in a row updates S too, as only such a step can show a kink. A step goes
without S if the matrix is not positive definite with it, or if the last gain was predicted better
without it. The step is clipped to the bounds, and a coordinate that is pushed against its bound is
left out of it. The damping follows the ratio of the real to the predicted gain (H. B. Nielsen,
"Damping parameter in Marquardt's method", 1999).

optimistix has no bounds, and under vmap every start of its loop waits for the slowest.
"""

from typing import Generic, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import cho_factor, cho_solve

# A start has converged after this many steps in a row that gain less than GAIN (1 + chi^2).
# They take the damping over several decades, so neither too much nor too little is the cause.
PATIENCE = 8
GAIN = 1e-8
# Nielsen's rule: a good step divides the damping by up to EASING, and each failure in a row
# multiplies the factor that raises it by GROWTH.
EASING = 3.0
GROWTH = 2.0
# In units of chi^2, which keeps the first step within a sixth of the unit cube.
FIRST_DAMPING = 10.0
LEAST_DAMPING = 1e-12
MOST_DAMPING = 1e300
# A step counts as undamped if the damping accounts for less than this share of its gain.
UNDAMPED = 0.2
# This share of the diagonal keeps the factorisation from failing by rounding.
RIDGE = 1e-14
# LAPACK must not split a batch (see model/lapack.py), so a CPU solves larger systems in turn.
LARGEST_BATCHED = 16

A = TypeVar("A", np.ndarray, Array)  # a batch on the host, or one start on a device


class Linearisation(NamedTuple, Generic[A]):
    """The problem at one point."""

    residuals: A
    jacobian: A
    watched: A  # further numbers, which the optimiser only carries along


class Iterate(NamedTuple, Generic[A]):
    """The state of one start."""

    t: A  # the lowest point so far
    chi2: A  # there; NaN if the start began on NaN
    at_t: Linearisation[A]
    secant: A  # the estimate of S
    trusts_secant: A
    damping: A
    first_damping: A  # in units of chi^2; it sets `damping` once the start has been evaluated
    growth: A
    quiet: A  # steps in a row without gain
    steps: A
    done: A
    lower: A  # the bounds of each coordinate
    upper: A
    tolerance: A  # if an undamped step promises less than this, the start has converged too


def start(
    t: np.ndarray, residuals: int, watched: int, lower: np.ndarray, upper: np.ndarray
) -> Iterate[np.ndarray]:
    """States for a batch of points. Their first step has length zero, and evaluates them."""
    count, size = t.shape
    nothing_known = Linearisation(
        np.zeros((count, residuals)), np.zeros((count, residuals, size)), np.zeros((count, watched))
    )
    return Iterate(
        t=t,
        chi2=np.full(count, np.inf),
        at_t=nothing_known,
        secant=np.broadcast_to(0.0, (count, size, size)),
        trusts_secant=np.zeros(count, bool),
        damping=np.ones(count),
        first_damping=np.full(count, FIRST_DAMPING),
        growth=np.full(count, GROWTH),
        quiet=np.zeros(count, np.int64),
        steps=np.zeros(count, np.int64),
        done=np.zeros(count, bool),
        lower=np.broadcast_to(lower, t.shape),
        upper=np.broadcast_to(upper, t.shape),
        tolerance=np.zeros(count),
    )


def converged(state: Iterate[np.ndarray]) -> np.ndarray:
    return state.quiet >= PATIENCE


def _cholesky_solve(matrices: Array, vector: Array) -> Array:
    """A solution for each of the matrices. One that is not positive definite gives NaN."""
    factors = cho_factor(matrices, lower=True)
    return cho_solve(factors, jnp.broadcast_to(vector[:, None], (*matrices.shape[:-1], 1)))[..., 0]


def _solve(matrices: Array, vector: Array) -> Array:
    if len(vector) <= LARGEST_BATCHED:
        return _cholesky_solve(matrices, vector)
    in_turn = sequential_vmap(_cholesky_solve)
    return lax.platform_dependent(matrices, vector, cpu=in_turn, default=_cholesky_solve)


class Proposal(NamedTuple):
    """The next point to try, and the gains in chi^2 that the two quadratic models expect there."""

    t: Array
    gain_without_secant: Array
    gain_with_secant: Array
    uses_secant: Array

    @property
    def expected_gain(self) -> Array:
        return jnp.where(self.uses_secant, self.gain_with_secant, self.gain_without_secant)


def propose(state: Iterate[Array]) -> Proposal:
    t = state.t
    residuals, jacobian, _ = state.at_t
    gradient = residuals @ jacobian
    blocked = ((t <= state.lower) & (gradient >= 0)) | ((t >= state.upper) & (gradient <= 0))
    jacobian = jnp.where(blocked, 0, jacobian)
    secant = jnp.where(blocked | blocked[:, None], 0, state.secant)
    normal = jacobian.T @ jacobian
    damped = normal + jnp.diag(state.damping + RIDGE * jnp.diag(normal))

    plain, augmented = _solve(jnp.stack([damped, damped + secant]), jnp.where(blocked, 0, gradient))
    uses_secant = state.trusts_secant & jnp.isfinite(augmented).all()
    trial = jnp.clip(t - jnp.where(uses_secant, augmented, plain), state.lower, state.upper)

    step = trial - t
    change = jacobian @ step
    gain = -change @ (2 * residuals + change)
    return Proposal(trial, gain, gain - step @ secant @ step, uses_secant)


def _updated_secant(state: Iterate[Array], s: Array, new: Linearisation[Array]) -> Array:
    """The update at the top of this file. An estimate that is no longer finite starts anew."""
    old = state.at_t
    z = new.residuals @ (new.jacobian - old.jacobian)
    y = new.residuals @ new.jacobian - old.residuals @ old.jacobian
    curvature = s @ y

    estimated = abs(s @ state.secant @ s)
    secant = state.secant * jnp.where(abs(s @ z) < estimated, abs(s @ z) / estimated, 1)
    v = z - secant @ s
    u = y / curvature
    secant = secant + jnp.outer(v, u) + jnp.outer(u, v) - (v @ s) * jnp.outer(u, u)
    secant = jnp.where(jnp.isfinite(secant).all(), secant, 0)
    return jnp.where(curvature > 0, secant, state.secant)


def _updated_damping(state: Iterate[Array], chi2: Array, expected_gain: Array) -> Array:
    gain = state.chi2 - chi2
    quality = gain / jnp.maximum(expected_gain, 1 / MOST_DAMPING)
    eased = jnp.clip(1 - (2 * quality - 1) ** 3, 1 / EASING, GROWTH)
    damping = state.damping * jnp.where(gain > 0, eased, state.growth)
    damping = jnp.where(state.steps == 0, state.first_damping * chi2, damping)
    return jnp.clip(damping, LEAST_DAMPING, MOST_DAMPING)


def _quiet_steps(state: Iterate[Array], proposal: Proposal, chi2: Array) -> Array:
    gain = state.chi2 - chi2
    quiet = jnp.where(gain > GAIN * (1 + chi2), 0, state.quiet + 1)
    step = proposal.t - state.t
    expected = proposal.expected_gain
    undamped = state.damping * (step @ step) <= UNDAMPED * expected
    within_tolerance = undamped & (jnp.maximum(expected, abs(gain)) < state.tolerance)
    return jnp.where(within_tolerance, PATIENCE, quiet)


def update(
    state: Iterate[Array], proposal: Proposal, trial: Linearisation[Array]
) -> Iterate[Array]:
    """Go to the proposed point if it is lower, and learn from it."""
    # An infinite slope, as of a square root on its limit, holds that coordinate for a step.
    trial = trial._replace(jacobian=jnp.where(jnp.isfinite(trial.jacobian), trial.jacobian, 0))
    chi2 = trial.residuals @ trial.residuals
    gain = state.chi2 - chi2
    accepted = gain > 0
    is_first = state.steps == 0
    failed = is_first & ~accepted

    secant = _updated_secant(state, proposal.t - state.t, trial)
    secant_was_better = abs(proposal.gain_with_secant - gain) < abs(
        proposal.gain_without_secant - gain
    )
    # A second failure in a row may mean a kink, which only the failed steps can tell S about.
    is_blocked = ~accepted & jnp.isfinite(chi2) & (state.growth > GROWTH)
    quiet = _quiet_steps(state, proposal, chi2)

    def keep_or_move(new: Array, old: Array) -> Array:
        return jnp.where(accepted, new, old)

    return state._replace(
        t=keep_or_move(proposal.t, state.t),
        chi2=jnp.where(failed, jnp.nan, keep_or_move(chi2, state.chi2)),
        at_t=Linearisation(*map(keep_or_move, trial, state.at_t)),
        secant=jnp.where(accepted | is_blocked, secant, state.secant),
        trusts_secant=jnp.where(is_first, state.trusts_secant, secant_was_better | is_blocked),
        damping=_updated_damping(state, chi2, proposal.expected_gain),
        growth=jnp.where(accepted, GROWTH, GROWTH * state.growth),
        quiet=quiet,
        steps=state.steps + 1,
        done=failed | (quiet >= PATIENCE),
    )
