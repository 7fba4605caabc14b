"""Numerical continuation along the profile likelihood, out to a level of chi^2, as in Minos.

From an allowed point a walker goes up or down in the quantity. At each stride it minimises chi^2
with the quantity held, until it meets the level or a wall. The secant method on sqrt(Delta chi^2),
which is straight for a parabola, chooses the last strides (Allgower and Georg, "Introduction to
Numerical Continuation Methods", chapter 6).
"""

from typing import NamedTuple

import numpy as np

from diagon_jax.common.batches import joined, put, take
from diagon_jax.fitting.profile.constrained import ConstrainedFit, Hold, Points, Slopes
from diagon_jax.fitting.scales import FEW_STEPS, ROUNDING

MAX_STRIDES = 150
# A walker ends within this share of the level, or when its stride is this share of both its way and
# the local error.
CLOSE = 1e-5
SHORTEST = 1e-6
# A walker has met a pole if its strides stay long, while its way and its value shrink to this share
# of the local error.
POLE = 1e-9
# The penalty lets a stride fall short by about this share. One that got less far has met a wall.
GIVE = 0.01
# A stiff penalty makes a narrow valley, so while the strides are full it gives by this share of the
# whole way. The target then leads by the last shortfall, as in an augmented Lagrangian.
SOFT_GIVE = 0.1
# A walker on ground that others have covered gives up after this many strides, if it would need as
# many again, twice over, to leave it.
CREEPING = 12

# The next stride, in units of the last one.
LONGER = 2.0  # at most, after a full stride
SHORTER = 1 / 8  # after a partial one, or where chi^2 gives no hint
MIN_ONWARD = 1e-4
BACK = 1 / 20, 0.9  # the least and the most, after a stride beyond the level
FULL = 1 / 2  # a stride is full if it got this far

Interval = tuple[float, float]


class Level(NamedTuple):
    """Values of chi^2."""

    lowest: float
    allowed: float

    def height(self, chi2: np.ndarray) -> np.ndarray:
        """Return sqrt(Delta chi^2), scaled to 1 at the allowed level.

        It is linear for a parabola.
        """
        return np.sqrt(np.maximum(chi2 - self.lowest, 0) / (self.allowed - self.lowest))


class Strides(NamedTuple):
    """How far the walkers from each seed go at a time."""

    first: np.ndarray
    longest: np.ndarray
    longest_in_errors: float = np.inf  # in local errors; see `Slopes`


class Walk(NamedTuple):
    ends: Points  # the lower ends of all seeds, and then their upper ends
    trail: Points  # every allowed point on the way

    def intervals(self) -> list[Interval]:
        return merged(list(zip(*self.ends.q.reshape(2, -1).tolist(), strict=True)))

    def covered_around(self, q: np.ndarray) -> np.ndarray:
        """The lower and the upper limits of the covered ground about each q."""
        covered = np.array(self.intervals())
        return covered[np.searchsorted(covered[:, 0], q, "right") - 1].T


def _touch(first: Interval, second: Interval) -> bool:
    narrower = min(first[1] - first[0], second[1] - second[0])
    size = max(abs(second[0]), narrower if narrower < np.inf else 0)
    return second[0] <= first[1] or second[0] <= first[1] + 1e-9 * size


def merged(intervals: list[Interval]) -> list[Interval]:
    """Return the union as sorted, disjoint intervals. Gaps as small as rounding are closed."""
    disjoint: list[Interval] = []
    for low, high in sorted(intervals):
        if disjoint and _touch(disjoint[-1], (low, high)):
            disjoint[-1] = disjoint[-1][0], max(disjoint[-1][1], high)
        else:
            disjoint.append((low, high))
    return disjoint


def _next_stride(
    stride: np.ndarray, moved: np.ndarray, before: np.ndarray, after: np.ndarray, taken: np.ndarray
) -> np.ndarray:
    """Choose the length of each walker's next stride.

    The last one `moved` so far, between the heights `before` and `after`, and was `taken` or not.
    """
    with np.errstate(all="ignore"):
        to_level = moved * (1 - CLOSE / 2 - before) / (after - before)
    to_level = np.where(after > before, to_level, np.inf)

    longest = np.where(moved > FULL * stride, LONGER, SHORTER) * stride
    onward = np.clip(to_level - moved, MIN_ONWARD * stride, longest)
    back = np.clip(to_level, BACK[0] * stride, BACK[1] * stride)
    back = np.where(moved > GIVE * stride, back, BACK[0] * stride)
    back = np.where(np.isfinite(to_level), back, SHORTER * stride)
    return np.where(taken, onward, back)


class _Walkers:
    """Two walkers for each seed, of which the first half go down and the others up."""

    def __init__(self, fit: ConstrainedFit, seeds: Points, level: Level, lengths: Strides) -> None:
        count = len(seeds.chi2)
        twice = np.tile(np.arange(count), 2)
        self._fit = fit
        self._level = level
        self.points = take(seeds, twice)
        self.direction = np.repeat([-1, 1], count)
        self.at_pole = np.zeros(2 * count, bool)
        self._origin = self.points.q[:, 0].copy()
        self._slopes = take(fit.slopes_at(seeds.t), twice)
        self._errors = self._slopes.local_errors[:, 0]  # a view, which follows the slopes
        self._first = lengths.first[twice]
        self._longest = lengths.longest[twice]
        self._longest_in_errors = lengths.longest_in_errors
        # A seed may lie decades above the best fit, for which the first stride was chosen.
        wanted = np.maximum(self._first, GIVE * np.minimum(self._errors, abs(self._origin)))
        self.strides = np.maximum(self._limited(wanted, slice(None)), ROUNDING * abs(self._origin))
        # Each stride begins with the curvature that the optimiser has learnt on the one before.
        self._secants = np.zeros((2 * count, fit.space.size, fit.space.size))
        self._is_soft = np.ones(2 * count, bool)
        self._lead = np.zeros(2 * count)

    def _limited(self, strides: np.ndarray, going: np.ndarray | slice) -> np.ndarray:
        longest = np.minimum(self._longest[going], self._longest_in_errors * self._errors[going])
        return np.minimum(strides, longest)

    def _way(self, going: np.ndarray) -> np.ndarray:
        return abs(self.points.q[going, 0] - self._origin[going])

    def _hold(self, going: np.ndarray) -> Hold:
        stride = self.strides[going]
        ahead = self.direction[going] * stride + self._lead[going]
        soft_give = SOFT_GIVE * np.maximum(stride, self._way(going))
        soft_give = np.minimum(soft_give, np.maximum(stride, self._errors[going]))
        give = np.where(self._is_soft[going], soft_give, GIVE * stride)
        width = give / np.sqrt(self._level.allowed - self._level.lowest)
        return Hold(self.points.q[going] + ahead[:, None], width[:, None])

    def _has_jumped(self, going: np.ndarray, t: np.ndarray, slopes: Slopes) -> np.ndarray:
        """Whether a stride went against the slopes at both its ends, as it does over a pole."""
        step = self.direction[going, None] * self._fit.space.offset(t, self.points.t[going])
        before = (self._slopes.gradients[going, 0] * step).sum(1)
        after = (slopes.gradients[:, 0] * step).sum(1)
        return (before < 0) & (after < 0)

    def stride(self, going: np.ndarray) -> tuple[Points, np.ndarray]:
        """Let these walkers try a stride. Return the points that they took, and who is done."""
        fit, level = self._fit, self._level
        old = take(self.points, going)
        old_errors = self._errors[going]
        stride = self.strides[going]
        hold = self._hold(going)
        (new, _), learnt = fit.minimise_with_secant(old.t, hold, FEW_STEPS, self._secants[going])
        slopes = fit.slopes_at(new.t)
        moved = self.direction[going] * (new.q - old.q)[:, 0]
        moved = np.where(self._has_jumped(going, new.t, slopes), 0, moved)
        taken = (new.chi2 <= level.allowed) & (moved > 0) & (moved < LONGER * stride)
        known = self.points, self._secants, self._slopes
        put(known, going[taken], take((new, learnt, slopes), taken))

        self._is_soft[going] &= moved > FULL * stride
        self._lead[going[taken]] = (hold.target - new.q)[taken, 0]
        self._lead[~self._is_soft] = 0
        before = level.height(old.chi2)
        after = level.height(new.chi2)
        stride = self._limited(_next_stride(stride, moved, before, after, taken), going)
        self.strides[going] = stride

        size = abs(self.points.q[going, 0])
        way = self._way(going)
        errors = self._errors[going]
        first = self._first[going]
        steepens = (old_errors < errors) & (errors < np.inf) & (moved > GIVE * first)
        self.at_pole[going] = steepens & (np.maximum(way, size) < POLE * errors)
        shortest = np.maximum(
            SHORTEST * np.minimum(np.maximum(first, way), errors), ROUNDING * size
        )
        at_level = taken & (after > before) & (after > 1 - CLOSE)
        has_turned = way >= (fit.quantities[0].period or np.inf)
        return take(new, taken), at_level | (stride < shortest) | has_turned | self.at_pole[going]


def walk(fit: ConstrainedFit, seeds: Points, level: Level, lengths: Strides) -> Walk:
    """Walk up and down from each seed to the level. The end at a pole is infinite."""
    walkers = _Walkers(fit, seeds, level, lengths)
    ends = walkers.points
    trail = [seeds]
    going = np.arange(len(ends.chi2))
    for number in range(MAX_STRIDES):
        taken, done = walkers.stride(going)
        trail.append(taken)
        if number >= CREEPING:
            q = ends.q[going, 0]
            low, high = Walk(ends, seeds).covered_around(q)
            ahead = np.where(walkers.direction[going] > 0, high - q, q - low)
            done |= ahead > 2 * CREEPING * walkers.strides[going]
        going = going[~done]
        if not len(going):
            break
    ends.q[walkers.at_pole, 0] = walkers.direction[walkers.at_pole] * np.inf
    return Walk(ends, joined(*trail))
