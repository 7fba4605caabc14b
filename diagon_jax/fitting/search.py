"""Searches on from the best starts, where few of them agree.

Each generation copies the lowest points, draws some of each copy's coordinates afresh, and
minimises again. A copy belongs to the line of the random start that it came from. The parents
are kept unlike each other and from several lines, so that one basin cannot take over; and lines
that reach the same depth are independent evidence for it.
"""

from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from diagon_jax.fitting import levenberg
from diagon_jax.fitting.levenberg import State
from diagon_jax.fitting.minima import about_as_low
from diagon_jax.fitting.multistart import joined, take
from diagon_jax.fitting.programs import Descent
from diagon_jax.fitting.record import Search
from diagon_jax.model.space import Space

PARENTS, MOST_OF_A_LINE = 32, 8
UNLIKE = 0.3  # parents' pulls differ by this share of their length
REDRAWN = 0.05, 0.3  # the share of a copy's coordinates
SHAKE = 0.04  # in the unit cube, of the others in half of the copies
STEPS = 100  # in a generation
MOST_GENERATIONS, MOST_PATIENCE = 100, 40
MOST_REMEMBERED = 1024


class Ends(NamedTuple):
    state: State[np.ndarray]
    converged: np.ndarray
    lines: np.ndarray

    def take(self, index: np.ndarray) -> "Ends":
        return Ends(take(self.state, index), self.converged[index], self.lines[index])

    def plus(self, other: "Ends") -> "Ends":
        rest = (np.concatenate(pair) for pair in zip(self[1:], other[1:], strict=True))
        return Ends(joined(self.state, other.state), *rest)

    def agreeing(self) -> set[int]:
        """The lines that are about as low as the lowest."""
        return set(self.lines[about_as_low(self.state.chi2, np.nanmin(self.state.chi2))].tolist())


def is_settled(ends: Ends, starts: int) -> bool:
    """Whether many starts agree, or no chi^2 could be notably lower."""
    perfect = about_as_low(np.nanmin(ends.state.chi2), 0.0)
    return bool(perfect) or len(ends.agreeing()) >= min(starts, max(3, starts / 16))


def _parents(ends: Ends, space: Space) -> np.ndarray:
    state, chosen = ends.state, list[int]()
    for i in np.argsort(state.chi2)[: np.isfinite(state.chi2).sum()]:
        distance = np.linalg.norm(state.residuals[chosen] - state.residuals[i], axis=1)
        alike = distance < UNLIKE * np.sqrt(state.chi2[chosen])
        alike &= (state.t[chosen] == state.t[i])[:, space.discrete].all(1)
        if not alike.any() and (ends.lines[chosen] == ends.lines[i]).sum() < MOST_OF_A_LINE:
            chosen.append(i)
        if len(chosen) == PARENTS:
            break
    return np.array(chosen)


def _mutated(t: np.ndarray, space: Space, rng: np.random.Generator) -> np.ndarray:
    def some(among: np.ndarray, counts: np.ndarray) -> np.ndarray:
        ranks = (rng.random(t.shape) + ~among).argsort(1).argsort(1)
        return among & (ranks < counts[:, None])

    counts = np.maximum(1, np.round(rng.uniform(*REDRAWN, len(t)) * space.size))
    shake = SHAKE * rng.integers(2, size=(len(t), 1)) * ~space.discrete
    shaken = space.inside(t + shake * rng.normal(size=t.shape))
    redrawn = np.where(some(np.ones(space.size, bool), counts), rng.random(t.shape), shaken)
    if not space.discrete.any():
        return redrawn
    # Half of the copies instead move a few discrete coordinates to a neighbouring value.
    moves = some(space.discrete, rng.integers(1, 4, len(t))) * rng.choice([-1, 1], t.shape)
    moved = t + moves / np.maximum(space.cells, 1)
    moved = np.where((moved < 0) | (moved > 1), 2 * t - moved, moved)
    return np.where(rng.random((len(t), 1)) < 0.5, moved, redrawn)


def search(
    descent: Descent, starts: Ends, generations: int | None, max_steps: int, seed: int, bar: tqdm
) -> tuple[Ends, Search]:
    """The starts' ends, and after them the lowest that the search adds."""
    space, rng = descent.model.space, np.random.default_rng([seed, 1])
    copies, steps = int(np.clip(3 * len(starts.lines) // 8, 32, 4096)), min(STEPS, max_steps)
    pool, remembered = starts, starts.take(np.zeros(0, int))
    lowest, gained, generation = np.nanmin(starts.state.chi2), 0, 0

    def resumed(parents: Ends, fresh: State[np.ndarray], lines: np.ndarray, steps: int) -> Ends:
        going_on = parents.state._replace(steps=np.ones_like(parents.state.steps))
        state = descent.resume(joined(going_on, fresh), steps)
        return Ends(state, levenberg.converged(state), np.concatenate([parents.lines, lines]))

    while generation < (generations or MOST_GENERATIONS):
        generation += 1
        parents = pool.take(_parents(pool, space))
        picked = (len(parents.lines) * rng.random(copies) ** 2).astype(
            int
        )  # the lower, the oftener
        fresh = descent.start(_mutated(parents.state.t[picked], space, rng))
        pool = resumed(parents, fresh, parents.lines[picked], steps)
        is_new = np.concatenate([~parents.converged, np.ones(copies, bool)])
        remembered = remembered.plus(pool.take(is_new & pool.converged))
        remembered = remembered.take(np.argsort(remembered.state.chi2)[:MOST_REMEMBERED])
        if not about_as_low(lowest, best := np.nanmin(pool.state.chi2)):
            lowest, gained = best, generation
        bar.set_postfix_str(f"generation {generation}, best chi2 {best:.4g}", refresh=False)
        bar.update(copies)
        # Wait longer in more dimensions, and the fewer lines have come so low.
        agreeing = len(starts.plus(remembered).plus(pool).agreeing())
        patience = min(MOST_PATIENCE, max(4, 1.5 * space.size)) / np.sqrt(agreeing)
        if not generations and (generation - gained >= patience or about_as_low(best, 0.0)):
            break
    last = pool.take(_parents(pool, space))
    last = last.take(~last.converged)
    polished = resumed(last, take(last.state, last.lines[:0]), last.lines[:0], max_steps)
    return starts.plus(remembered).plus(polished), Search(generation, copies, gained)
