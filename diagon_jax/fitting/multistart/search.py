"""Population basin hopping, which searches on from the best starts where few of them agree.

Reference: A. Grosso, M. Locatelli and F. Schoen, Math. Program. 110 (2007) 373.

Each generation copies the lowest points, draws some of each copy's coordinates afresh, and
minimises again. A copy belongs to the lineage of the random start that it came from. The parents
are kept unlike each other and from several lineages, so that one basin cannot take over. Lineages
that reach the same minimum are independent evidence for it.
"""

import numpy as np
from tqdm import tqdm

from diagon_jax.common.batches import joined, take
from diagon_jax.fitting.multistart.agreement import about_as_low, enough_to_agree
from diagon_jax.fitting.multistart.ends import EndPoints, to_the_end
from diagon_jax.fitting.multistart.minimiser import Minimiser
from diagon_jax.fitting.record import MAX_ENDS, Search
from diagon_jax.fitting.scales import HOPELESS
from diagon_jax.fitting.solvers import nl2sol
from diagon_jax.fitting.solvers.nl2sol import Iterate
from diagon_jax.model.parameters.space import Space

SETTLED_SHARE = 1 / 16  # if this share of the starts agree, there is no search
PARENTS = 32
MAX_PER_LINEAGE = 4
UNLIKE = 0.3  # the pulls of two parents differ by this share of their length
COPIES_PER_START = 3 / 8
MAX_COPIES = 4096
REDRAWN = 0.05, 0.3  # the least and the largest share of a copy's coordinates
SHAKE = 0.04  # in the unit cube, of the other coordinates in half of the copies
MAX_DISCRETE_MOVES = 3
STEPS = 100  # of the optimiser, in a generation
MAX_GENERATIONS = 100
# The search waits this many generations for a gain, for each coordinate, within these bounds.
PATIENCE_PER_COORDINATE = 1.25
PATIENCE_BOUNDS = 4, 40
# After each of these numbers of steps, half of a generation's runs that were left may go on.
HALVINGS = 16, 32, 64


def is_settled(ends: EndPoints, starts: int) -> bool:
    """Whether many starts agree, or no chi^2 could be notably lower."""
    if about_as_low(np.nanmin(ends.state.chi2), 0.0):
        return True
    return ends.agreeing() >= min(starts, max(enough_to_agree(starts), SETTLED_SHARE * starts))


def _race(minimiser: Minimiser, runs: EndPoints, max_steps: int) -> EndPoints:
    """Successive halving (Jamieson and Talwalkar, arXiv:1502.07943).

    A copy that stays far above its parent for long is seldom worth its time. Random starts do not
    race, as their early chi^2 says next to nothing of where they will end.
    """
    state = runs.state
    for number, steps in enumerate((steps for steps in HALVINGS if steps < max_steps), 1):
        state = minimiser.resume(state, steps)
        cut = max(np.nanquantile(state.chi2, 0.5**number), np.nanmin(state.chi2) + HOPELESS)
        state = nl2sol.stopped(state, state.chi2 > cut)
    return to_the_end(minimiser, runs._replace(state=state), max_steps)


def _common_chi2(state: Iterate[np.ndarray]) -> float:
    """Return the part of chi^2 that no end has removed: the least square of each pull, summed."""
    pulls = state.at_t.residuals[np.isfinite(state.chi2)]
    return min(float((pulls**2).min(0).sum()), np.nanmin(state.chi2))


def _parents(ends: EndPoints, space: Space) -> EndPoints:
    state = ends.state
    pulls = state.at_t.residuals
    chosen: list[int] = []
    constant = _common_chi2(state)
    for i in np.argsort(state.chi2)[: np.isfinite(state.chi2).sum()]:
        distance = np.linalg.norm(pulls[chosen] - pulls[i], axis=1)
        alike = distance < UNLIKE * np.sqrt(state.chi2[chosen] - constant)
        alike &= (state.t[chosen] == state.t[i])[:, space.discrete].all(1)
        relatives = (ends.lineages[chosen] == ends.lineages[i]).sum()
        if not alike.any() and relatives < MAX_PER_LINEAGE:
            chosen.append(i)
        if len(chosen) == PARENTS:
            break
    return take(ends, np.array(chosen))


def _random_subsets(among: np.ndarray, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a row for each count, which marks so many of the coordinates `among` at random."""
    ranks = (rng.random((len(counts), len(among))) + ~among).argsort(1).argsort(1)
    return among & (ranks < counts[:, None])


def discrete_neighbours(t: np.ndarray, space: Space, rng: np.random.Generator) -> np.ndarray:
    """Return the points with a few discrete coordinates moved to a neighbouring value."""
    counts = rng.integers(1, MAX_DISCRETE_MOVES + 1, len(t))
    moves = _random_subsets(space.discrete, counts, rng) * rng.choice([-1, 1], t.shape)
    moved = t + moves / np.maximum(space.cells, 1)
    return np.where((moved < 0) | (moved > 1), 2 * t - moved, moved)


def _mutated(t: np.ndarray, space: Space, is_late: bool, rng: np.random.Generator) -> np.ndarray:
    # Late in a search most coordinates are right, so small changes gain most.
    if is_late:
        low, high = np.log(REDRAWN)
        shares = np.exp(rng.uniform(low, high, len(t)))
    else:
        shares = rng.uniform(*REDRAWN, len(t))
    counts = np.maximum(1, np.round(shares * space.size))
    shake = SHAKE * rng.integers(2, size=(len(t), 1)) * ~space.discrete
    shaken = space.inside(t + shake * rng.normal(size=t.shape))
    is_redrawn = _random_subsets(np.ones(space.size, bool), counts, rng)
    redrawn = np.where(is_redrawn, space.from_prior(rng.random(t.shape)), shaken)
    if not space.discrete.any():
        return redrawn
    neighbours = discrete_neighbours(t, space, rng)
    return np.where(rng.random((len(t), 1)) < 0.5, neighbours, redrawn)


def _reopened(ends: EndPoints) -> EndPoints:
    """Let the runs that have not converged go on."""
    return ends._replace(state=nl2sol.reopened(ends.state, ~ends.converged))


def _children(
    minimiser: Minimiser, parents: EndPoints, count: int, is_late: bool, rng: np.random.Generator
) -> EndPoints:
    # The square picks the lower parents more often.
    picked = (len(parents.lineages) * rng.random(count) ** 2).astype(int)
    t = _mutated(parents.state.t[picked], minimiser.space, is_late, rng)
    return EndPoints(minimiser.start(t), np.zeros(count, bool), parents.lineages[picked])


def search(
    minimiser: Minimiser,
    starts: EndPoints,
    generations: int | None,
    max_steps: int,
    seed: int,
    bar: tqdm,
) -> tuple[EndPoints, Search]:
    """The ends of the starts, and after them the lowest that the search adds."""
    space = minimiser.space
    rng = np.random.default_rng([seed, 1])
    copies = int(np.clip(COPIES_PER_START * len(starts.lineages), PARENTS, MAX_COPIES))
    patience = np.clip(PATIENCE_PER_COORDINATE * space.size, *PATIENCE_BOUNDS)
    population = starts
    remembered = take(starts, np.zeros(0, int))
    lowest = np.nanmin(starts.state.chi2)
    last_gain = 0

    for generation in range(1, (generations or MAX_GENERATIONS) + 1):
        parents = _parents(population, space)
        children = _children(minimiser, parents, copies, generation > patience, rng)
        family = joined(_reopened(parents), children)
        population = _race(minimiser, family, min(STEPS, max_steps))
        remembered = joined(remembered, take(population, population.converged & ~family.converged))
        remembered = take(remembered, np.argsort(remembered.state.chi2)[:MAX_ENDS])

        best = np.nanmin(population.state.chi2)
        if not about_as_low(lowest, best):
            lowest = best
            last_gain = generation
        bar.set_postfix_str(f"generation {generation}, best chi2 {best:.4g}", refresh=False)
        bar.update(copies)
        # The longer gains have kept coming, and the fewer lineages have come so low, the longer the
        # search waits.
        agreeing = joined(starts, remembered, population).agreeing()
        waited_enough = generation - last_gain >= max(patience, last_gain) / agreeing
        if not generations and (waited_enough or about_as_low(best, 0.0)):
            break

    last = _parents(population, space)
    polished = to_the_end(minimiser, _reopened(take(last, ~last.converged)), max_steps)
    return joined(starts, remembered, polished), Search(generation, copies, last_gain)
