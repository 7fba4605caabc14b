"""Chooses, among the ends of the optimiser, those at which the posterior may have its mass."""

from typing import NamedTuple

import numpy as np

from diagon_jax.bayesian.landscape import Landscape, chi2_of, log_determinant, squared
from diagon_jax.common.batches import joined, pieces
from diagon_jax.fitting.multistart.agreement import same_pulls
from diagon_jax.fitting.scales import FIVE_SIGMA
from diagon_jax.fitting.solvers import nl2sol
from diagon_jax.fitting.solvers.nl2sol import Iterate

MAX_SEEDS = 512
FIRST_IN_LINE = 8  # the heaviest ends, which become seeds however late their starts came
NEGLIGIBLE_MASS = 14  # e-folds below the heaviest end
SAME_PLACE = 0.5  # in standard deviations
OFF_THE_WALL = 0.3  # in standard deviations, or in e-folds of a density that falls from the wall
MOST_OFF_THE_WALL = 0.02  # in the unit cube


class Seeds(NamedTuple):
    """Distinct points, with the number of independent starts that ended at each."""

    x: np.ndarray
    hits: np.ndarray


def points_of(landscape: Landscape, ends: Iterate[np.ndarray]) -> np.ndarray:
    """Return x for the ends that are not NaN. One on a limit moves inside, as that is far away."""
    is_sound = np.isfinite(ends.chi2)
    pulls, jacobian = (array[is_sound] for array in nl2sol.of_data(ends))
    steepness = np.linalg.norm(jacobian, axis=1) + abs(np.einsum("ki,kij->kj", pulls, jacobian))
    margin = OFF_THE_WALL / np.maximum(steepness, OFF_THE_WALL / MOST_OFF_THE_WALL)
    t = ends.t[is_sound]
    stays = landscape.periodic | landscape.space.discrete
    return landscape.from_cube(np.where(stays, t, np.clip(t, margin, 1 - margin)))


def _rough_masses(landscape: Landscape, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pulls, and the logarithm of the mass of a Gaussian at each point."""
    _, pulls, jacobian = landscape.particles(x)
    volume = -log_determinant(landscape.precision_root(jacobian))
    return pulls, landscape.log_prior(x) - chi2_of(pulls) / 2 + volume


def choose_seeds(landscape: Landscape, candidates: Seeds) -> Seeds:
    """Drop the candidates that are both high and light, and merge those that are the same.

    If too many are left, the later ones are dropped with all their hits. The hits of the others
    then still tell how likely a mode is to have been missed.
    """
    batches = pieces(len(candidates.x), landscape.evaluator.points_at_once)
    pulls, masses = joined(*(_rough_masses(landscape, candidates.x[rows]) for rows in batches))
    chi2 = chi2_of(pulls)
    matters = (chi2 < chi2.min() + FIVE_SIGMA) | (masses > masses.max() - NEGLIGIBLE_MASS)
    heaviest = np.argsort(-masses)[:FIRST_IN_LINE]
    left = np.array(list(dict.fromkeys([*heaviest, *np.flatnonzero(matters)])))
    left = left[matters[left] & np.isfinite(chi2[left])]
    places = dict(zip(left, range(len(left)), strict=True))

    x = candidates.x
    cells = landscape.space.centred(landscape.to_cube(x))[:, landscape.space.discrete]
    groups: list[np.ndarray] = []
    while len(left) and len(groups) < MAX_SEEDS:
        head = left[0]
        is_same = same_pulls(pulls[left], pulls[head]) & (cells[left] == cells[head]).all(1)
        if is_same.sum() > 1:
            (root,) = landscape.precision_root(landscape.particles(x[[head]]).jacobian)
            is_same &= squared(landscape.offset(x[left], x[head]) @ root.T) < SAME_PLACE**2
        groups.append(left[is_same])
        left = left[~is_same]
    last_place = places[left[0]] if len(left) else len(places)
    hits = [sum(candidates.hits[i] for i in group if places[i] < last_place) for group in groups]
    return Seeds(x[[group[0] for group in groups]], np.array(hits))
