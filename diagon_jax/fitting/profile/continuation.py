"""Numerical continuation along the profile likelihood, out to a level of chi^2, as in Minos.

From an allowed point a walker goes up or down in the quantity. At each stride it minimises chi^2
with the quantity held, until it meets the level or a wall. The secant method on sqrt(Delta chi^2),
which is straight for a parabola, chooses the last strides (Allgower and Georg, "Introduction to
Numerical Continuation Methods", chapter 6).
"""

from typing import NamedTuple

import numpy as np

from diagon_jax.common.batches import joined, put, take
from diagon_jax.fitting.profile.constrained import ConstrainedFit, Hold, Points

OPTIMISER_STEPS = 64  # for one stride
MAX_STRIDES = 150
# A walker ends within this share of the level, or when its stride is this share of its way.
CLOSE = 1e-5
SHORTEST = 1e-6
# The penalty lets a stride fall short by about this share.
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
STUCK = 1 / 100  # and it has met a wall if it got less far than this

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


class Walk(NamedTuple):
    ends: Points  # the lower ends of all seeds, and then their upper ends
    trail: Points  # every allowed point on the way

    def intervals(self) -> list[Interval]:
        return merged(list(zip(*self.ends.q.reshape(2, -1).tolist(), strict=True)))

    def covered_around(self, q: np.ndarray) -> np.ndarray:
        """The lower and the upper limits of the covered ground about each q."""
        covered = np.array(self.intervals())
        return covered[np.searchsorted(covered[:, 0], q, "right") - 1].T


def merged(intervals: list[Interval]) -> list[Interval]:
    """Return the union as sorted, disjoint intervals. Gaps as small as rounding are closed."""
    disjoint: list[Interval] = []
    for low, high in sorted(intervals):
        if disjoint and low <= disjoint[-1][1] + 1e-9 * max(abs(low), high - low):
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
    back = np.where(moved > STUCK * stride, back, BACK[0] * stride)
    back = np.where(np.isfinite(to_level), back, SHORTER * stride)
    return np.where(taken, onward, back)


def walk(
    fit: ConstrainedFit, seeds: Points, level: Level, first: np.ndarray, longest: np.ndarray
) -> Walk:
    """Walk up and down from each seed to the level, given its `first` and its `longest` stride."""
    count = len(seeds.chi2)
    period = fit.quantities[0].period or np.inf
    ends = take(seeds, np.tile(np.arange(count), 2))
    direction = np.repeat([-1, 1], count)
    origin = ends.q[:, 0].copy()
    strides = np.tile(first, 2)
    shortest = SHORTEST * strides
    longest = np.tile(longest, 2)
    # Each stride begins with the curvature that the optimiser has learnt on the one before.
    secants = np.zeros((2 * count, fit.space.size, fit.space.size))
    is_soft = np.ones(2 * count, bool)
    lead = np.zeros(2 * count)
    trail = [seeds]
    going = np.arange(2 * count)

    for number in range(MAX_STRIDES):
        old = take(ends, going)
        stride = strides[going]
        target = old.q + (direction[going] * stride + lead[going])[:, None]
        soft_give = SOFT_GIVE * np.maximum(stride, abs(old.q[:, 0] - origin[going]))
        give = np.where(is_soft[going], soft_give, GIVE * stride)
        width = give[:, None] / np.sqrt(level.allowed - level.lowest)
        hold = Hold(target, width)
        (new, _), learnt = fit.minimise_with_secant(old.t, hold, OPTIMISER_STEPS, secants[going])

        moved = direction[going] * (new.q - old.q)[:, 0]
        taken = (new.chi2 <= level.allowed) & (moved > 0) & (moved < LONGER * stride)
        put((ends, secants), going[taken], take((new, learnt), taken))
        trail.append(take(new, taken))
        is_soft[going] &= moved > FULL * stride
        lead[going[taken]] = (target - new.q)[taken, 0]
        lead[~is_soft] = 0
        before = level.height(old.chi2)
        after = level.height(new.chi2)
        stride = np.minimum(_next_stride(stride, moved, before, after, taken), longest[going])
        strides[going] = stride

        q = ends.q[going, 0]
        way = abs(q - origin[going])
        done = taken & (after > before) & (after > 1 - CLOSE)
        done |= stride < np.maximum(shortest[going], SHORTEST * way)
        done |= way >= period
        if number >= CREEPING:
            low, high = Walk(ends, seeds).covered_around(q)
            done |= np.where(direction[going] > 0, high - q, q - low) > 2 * CREEPING * stride
        going = going[~done]
        if not len(going):
            break
    return Walk(ends, joined(*trail))
