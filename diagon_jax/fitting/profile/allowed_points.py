"""The allowed points, which all ranges, profiles and contours of a fit draw on.

A point below a level of chi^2 proves that its own predictions are allowed at that level. The set
begins with the minima, and takes in the points that later questions meet. If it grows too large,
some of the older ones are dropped, but never a minimum.
"""

import time

import numpy as np
from tqdm import tqdm

from diagon_jax.common.batches import joined, pieces, take
from diagon_jax.fitting.multistart.census import Census
from diagon_jax.fitting.multistart.minimiser import Minimiser
from diagon_jax.fitting.multistart.search import discrete_neighbours
from diagon_jax.fitting.record import MAX_ENDS, FitRecord
from diagon_jax.fitting.scales import FIVE_SIGMA, MANY_STEPS
from diagon_jax.fitting.solvers import nl2sol
from diagon_jax.fitting.solvers.nl2sol import Iterate
from diagon_jax.model.parameters.sampling import unit_points

# A model that computes more numbers than this gets fewer of the points below, in proportion.
CHEAP_MODEL = 4e5
MIN_EFFORT = 1 / 16
FRESH_STARTS = 128  # for minima that the fit did not meet, as when it had given starts
PROBES = 64  # starts from all over the allowed region, for a held fit
MAX_ROUNDS = 8  # of going on from the new points that a check has found
MAX_POINTS = 2**14
DISTINCT = 1e-3  # in the unit cube

WALKERS = 256
RANDOM_STEPS = 24
# Along a flat direction, a random step is about this share of the cube.
FLAT_STEP = 0.3
# A step that stays allowed makes the next one longer, and one that does not makes it shorter.
LENGTHEN = 1.5
SHORTEN = 0.6


def metric_root(jacobians: np.ndarray) -> np.ndarray:
    """Return L for each point, such that |L^T dt| is the length of a step in sigma."""
    size = jacobians.shape[-1]
    floor = np.broadcast_to(np.eye(size) / FLAT_STEP, (len(jacobians), size, size))
    upper = np.linalg.qr(np.concatenate([jacobians, floor], axis=1), mode="r")
    return np.matrix_transpose(upper)


class AllowedPoints:
    """Points in the unit cube, `t`, with their `chi2`.

    The first `minima` of them are ends of the optimiser, and the very first is the best fit.
    """

    def __init__(self, minimiser: Minimiser, ends: np.ndarray, record: FitRecord) -> None:
        self._minimiser = minimiser
        self._space = minimiser.space
        self._effort = np.clip(CHEAP_MODEL / minimiser.engine.cost, MIN_EFFORT, 1)
        self._rng = np.random.default_rng(0)
        self.walked: dict[float, tuple[np.ndarray, np.ndarray]] = {}  # t and chi^2, for a level
        self._ceiling = record.chi2 + FIVE_SIGMA  # it rises if a higher level is asked for

        self.t = ends[: self.share_of(2 * MAX_ENDS)]
        pulls = minimiser.engine.pulls(self.t)
        self.chi2 = np.nan_to_num((pulls**2).sum(1), nan=np.inf)
        self.minima = len(self.t)

        # The ends of a fit begin with one for each of its minima.
        hits = np.array([minimum.starts for minimum in record.minima[: min(MAX_ENDS, len(pulls))]])
        is_low = np.flatnonzero(self.chi2[: len(hits)] <= self._ceiling)
        self.census = Census(pulls.shape[1])
        self.census.count(pulls[is_low], hits[is_low])
        self.fresh_starts = 0
        self.seconds_spent = 0.0
        self._add_minima(self._fresh_ends(self.share_of(FRESH_STARTS))[0])

    def share_of(self, count: int) -> int:
        """Return this count for a cheap model, and a part of it for a costly one."""
        return max(1, round(count * self._effort))

    def _minimised(self, starts: np.ndarray, bar: tqdm | None = None) -> Iterate[np.ndarray]:
        state = self._minimiser.start(starts, tolerance=nl2sol.GAIN)
        return nl2sol.without_matrices(self._minimiser.resume(state, MANY_STEPS, bar))

    def _add_minima(self, ends: Iterate[np.ndarray]) -> None:
        self.t = np.insert(self.t, self.minima, ends.t, axis=0)
        self.chi2 = np.insert(self.chi2, self.minima, np.nan_to_num(ends.chi2, nan=np.inf))
        self.minima += len(ends.t)

    def _fresh_ends(
        self, count: int, bar: tqdm | None = None
    ) -> tuple[Iterate[np.ndarray], np.ndarray]:
        """Run so many more random starts. Return their ends, and the rows of the low minima."""
        began = time.monotonic()
        index = 2**40 + self.fresh_starts + np.arange(count)
        starts = np.asarray(unit_points(1, index, np.arange(self._space.size)))
        # A bell-shaped prior spreads half of them, as the data may allow much more than it does.
        starts[::2] = self._space.from_prior(starts[::2])
        ends = self._minimised(starts, bar)
        low = np.flatnonzero(nl2sol.converged(ends) & (ends.chi2 <= self._ceiling))
        self.census.count(nl2sol.of_data(ends)[0][low])
        self.fresh_starts += count
        self.seconds_spent += time.monotonic() - began
        return ends, low

    def complete_census(self, level: float, seconds: float, bar: tqdm) -> int:
        """Add starts until each minimum below the level has been hit a few times.

        All questions share the seconds. Returns how many minima were still rare when they ran out.
        """
        self._ceiling = max(self._ceiling, level)
        while rare := self.census.rare(level):
            # The starts double, as one more hit of a rare minimum takes about as many again.
            count = self.fresh_starts
            if 2 * self.seconds_spent > seconds:
                return rare
            for rows in pieces(count, self._minimiser.engine.points_at_once):
                ends, low = self._fresh_ends(len(range(count)[rows]), bar)
                if len(low):
                    distinct = self._far_apart(ends.t[low], ends.chi2[low], WALKERS)
                    self._add_minima(take(ends, low[distinct]))
            self.walked.clear()
        return 0

    def add(self, t: np.ndarray, chi2: np.ndarray) -> None:
        """Keep these points too.

        If there are too many, a random half of the older ones is dropped.
        """
        if len(self.t) > self.minima + self.share_of(MAX_POINTS):
            kept = (np.arange(len(self.t)) < self.minima) | (self._rng.random(len(self.t)) < 0.5)
            self.t = self.t[kept]
            self.chi2 = self.chi2[kept]
        is_low = chi2 <= self._ceiling
        self.t = np.concatenate([self.t, t[is_low]])
        self.chi2 = np.concatenate([self.chi2, chi2[is_low]])

    def below(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        is_allowed = self.chi2 <= level
        return self.t[is_allowed], self.chi2[is_allowed]

    def distinct_minima(self, level: float, count: int) -> np.ndarray:
        """Indices of allowed minima, from the lowest on, by farthest-point sampling."""
        candidates = np.flatnonzero(self.chi2[: self.minima] <= level)
        return candidates[self._far_apart(self.t[candidates], self.chi2[candidates], count)]

    def _far_apart(self, t: np.ndarray, chi2: np.ndarray, count: int) -> np.ndarray:
        chosen = [chi2.argmin()]
        distance = np.full(len(t), np.inf)
        while len(chosen) < count:
            offsets = self._space.offset(t, t[chosen[-1]])
            distance = np.minimum(distance, np.linalg.norm(offsets, axis=1))
            if distance.max() < DISTINCT:
                break
            chosen.append(distance.argmax())
        return np.array(chosen)

    def sample(self, level: float, count: int) -> np.ndarray:
        t, _ = self.below(level)
        return t[self._rng.integers(len(t), size=count)]

    def spread(self, level: float, bar: tqdm) -> None:
        """Gather points all over the region below this level, without regard to any quantity."""
        if level in self.walked:
            return
        self._ceiling = max(self._ceiling, level)
        if self._space.discrete.any():
            self._try_discrete_neighbours(level)
        origins = self.t[self.distinct_minima(level, self.share_of(WALKERS))]
        walkers = np.resize(origins, (self.share_of(WALKERS), self._space.size))
        self.walked[level] = self.random_walk(walkers, level, bar)
        self.add(*self.walked[level])

    def _try_discrete_neighbours(self, level: float) -> None:
        """Go on from the allowed discrete choices, for as long as new ones turn up."""

        def choices() -> int:
            allowed = self.t[: self.minima][self.chi2[: self.minima] <= level]
            return len(np.unique(allowed[:, self._space.discrete], axis=0))

        count = self.share_of(FRESH_STARTS)
        for _ in range(MAX_ROUNDS):
            before = choices()
            origins = np.resize(
                self.t[self.distinct_minima(level, count)], (count, self._space.size)
            )
            self._add_minima(self._minimised(discrete_neighbours(origins, self._space, self._rng)))
            if choices() == before:
                return

    def random_walk(self, t: np.ndarray, level: float, bar: tqdm) -> tuple[np.ndarray, np.ndarray]:
        """Move each point by Gaussian steps, shaped by its own J^T J, and keep the allowed ones.

        It mixes too slowly to sample a posterior. But it crosses to other branches and over
        periodic edges, and owes nothing to the optimiser, so it checks the ranges. It returns
        some of the points on the way, and their chi^2.
        """
        at_first = self._minimiser.engine.linearise(t)
        chi2 = at_first.chi2
        jacobian = at_first.jacobian
        count, size = t.shape
        lengths = np.full(count, np.sqrt(max(level - self.chi2.min(), 0) / size))
        visited = []
        for step in range(1, RANDOM_STEPS + 1):
            noise = self._rng.normal(size=(count, size, 1))
            moves = np.linalg.solve(metric_root(jacobian).mT, noise)[..., 0]
            moves *= lengths[:, None] * ~self._space.discrete
            moved = self._space.inside(t + moves)
            trial = self._minimiser.engine.linearise(moved)

            allowed = trial.chi2 <= level
            t = np.where(allowed[:, None], moved, t)
            chi2 = np.where(allowed, trial.chi2, chi2)
            jacobian = np.where(allowed[:, None, None], trial.jacobian, jacobian)
            lengths *= np.where(allowed, LENGTHEN, SHORTEN)
            if step % (RANDOM_STEPS // 3) == 0:
                visited.append((t, chi2))
            bar.update(count)
        return joined(*visited)
