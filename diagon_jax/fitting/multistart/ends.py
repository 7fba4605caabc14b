"""Where the runs of the optimiser end, and a second run for those that may have stopped short."""

from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from diagon_jax.common.batches import put, take
from diagon_jax.fitting.multistart.agreement import about_as_low, same_pulls
from diagon_jax.fitting.multistart.minimiser import Minimiser
from diagon_jax.fitting.record import Starts
from diagon_jax.fitting.scales import CONVERGED, HOPELESS, NOISE
from diagon_jax.fitting.solvers import nl2sol
from diagon_jax.fitting.solvers.nl2sol import Iterate
from diagon_jax.model.parameters.space import Space

MAX_SECANT_NUMBERS = 2**24  # of the starts that run at a time; each has square matrices of them


class EndPoints(NamedTuple):
    """The ends of runs of the optimiser, each with the start that it descends from."""

    state: Iterate[np.ndarray]
    converged: np.ndarray
    lineages: np.ndarray

    def agreeing(self) -> int:
        """How many lineages have reached the lowest minimum, or a copy of it.

        Other minima of that depth are no evidence, as the lowest of all may lie between them.
        """
        best = np.nanargmin(self.state.chi2)
        pulls = self.state.at_t.residuals
        is_low = about_as_low(self.state.chi2, self.state.chi2[best])
        return len(np.unique(self.lineages[is_low & same_pulls(pulls, pulls[best])]))

    def best(self) -> int:
        """Among ends of the same depth a converged one is preferred, as rounding decides little."""
        chi2 = self.state.chi2
        lowest = np.nanmin(chi2)
        settled = self.converged & (chi2 <= lowest + CONVERGED + NOISE * lowest)
        return int(np.nanargmin(np.where(settled, chi2, np.nan) if settled.any() else chi2))

    def as_starts(self) -> Starts:
        return Starts(self.state.chi2, self.converged, self.state.steps)


def in_shares(numbers: np.ndarray, space: Space) -> list[np.ndarray]:
    """Split the numbers of some starts, so that the states of each share fit into memory."""
    at_once = max(1, MAX_SECANT_NUMBERS // space.size**2)
    return np.split(numbers, range(at_once, len(numbers), at_once))


def to_the_end(
    minimiser: Minimiser, runs: EndPoints, max_steps: int, bar: tqdm | None = None
) -> EndPoints:
    state = minimiser.resume(runs.state, max_steps, bar)
    return EndPoints(nl2sol.without_matrices(state), nl2sol.converged(state), runs.lineages)


def finished(minimiser: Minimiser, ends: EndPoints, max_steps: int) -> tuple[Minimiser, EndPoints]:
    """Learn from the lowest end, and run again the starts that may have stopped short.

    Those are all of them if a measurement needs softening. Otherwise they are the low ones, if the
    lowest chi^2 is so large that it made their tolerance coarse.
    """
    chi2 = ends.state.chi2
    minimiser = minimiser.knowing_lowest(ends.state, max_steps)
    lowest = minimiser.baseline
    if minimiser.stages:
        doubtful = np.flatnonzero(np.isfinite(chi2))
    elif nl2sol.GAIN * lowest > CONVERGED:
        doubtful = np.flatnonzero(ends.converged & (chi2 < lowest + HOPELESS))
    else:
        return minimiser, ends
    ends = take(ends, np.arange(len(chi2)))  # a copy
    for rows in in_shares(doubtful, minimiser.space):
        old = take(ends, rows)
        new = to_the_end(minimiser, old._replace(state=minimiser.start(old.state.t)), max_steps)
        is_better = new.state.chi2 < old.state.chi2 - CONVERGED * old.converged
        put(ends, rows[is_better], take(new, is_better))
    return minimiser.knowing_lowest(ends.state, max_steps), ends
