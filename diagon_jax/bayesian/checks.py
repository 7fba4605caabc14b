"""What makes an estimate doubtful, each with what the user can do about it."""

import math
from typing import NamedTuple

from diagon_jax.bayesian.routes import Estimate

MAX_ERROR = 0.4  # of log Z; beyond it, the error itself cannot be trusted
MAX_RARE_MASS = 0.03
MIN_STARTS = 256
SIGMAS = 3  # by which two routes may differ
ABOVE_MINIMUM = 2  # in chi^2, beyond the mean that a Gaussian posterior has


class Effort(NamedTuple):
    """What went into an estimate."""

    starts: int
    particles: int


def needs_more_starts(estimate: Estimate, effort: Effort) -> bool:
    is_rare = estimate.rare_mass > MAX_RARE_MASS
    return effort.starts < MIN_STARTS or (estimate.route == "minima" and is_rare)


def doubts_of(estimate: Estimate, effort: Effort, excess: float, constrained: int) -> list[str]:
    """Return the doubts about one estimate.

    Args:
        estimate: of either route.
        effort: that was spent on it.
        excess: how far its lowest chi^2 lies above the optimiser's.
        constrained: at most how many directions the data can constrain.
    """
    doubts = []
    more_particles = f"particles={4 * effort.particles}"
    if needs_more_starts(estimate, effort):
        doubts.append(
            f"Modes may be missing: after {effort.starts:,} starts, {estimate.rare_mass:.0%} of "
            "the mass lies in modes that were found only once or twice. Try "
            f"starts={4 * effort.starts}, or narrow the ranges to fewer copies of each solution."
        )
    if not estimate.cloud.is_finished:
        doubts.append(
            "The particles came to descend from too few, so log Z and the samples are wrong. "
            f"Try {more_particles}, or widen the smallest errors with data.with_error_floor."
        )
    elif not estimate.error <= MAX_ERROR:
        doubts.append(f"log Z is uncertain by more than {MAX_ERROR}. Try {more_particles}.")
    if estimate.route == "prior" and excess > constrained + ABOVE_MINIMUM:
        doubts.append(
            f"No particle came within {excess:.3g} of the lowest chi2, whose mode may hold much of "
            f"the mass. Try {more_particles}, or narrow the ranges about the best fit."
        )
    return doubts


def doubts_beside(chosen: Estimate, other: Estimate, effort: Effort) -> list[str]:
    """A route that goes wrong misses mass. So it is suspect that the other has found more."""
    allowed = SIGMAS * math.hypot(chosen.error, other.error)
    if not other.log_evidence - chosen.log_evidence > allowed:
        return []
    return [
        f"A second method gave the higher log Z = {other.log_evidence:.2f}. Try "
        f"particles={4 * effort.particles} and starts={4 * effort.starts}."
    ]
