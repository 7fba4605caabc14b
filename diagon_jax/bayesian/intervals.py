"""Credible regions of highest density, from the samples of one quantity.

The samples are parted where their density has a deep valley. The region is then the shortest union,
of one interval from each part, that holds the asked share. Nothing here has a bandwidth in the
quantity's own unit, so peaks of very different widths are all resolved.
"""

import numpy as np

from diagon_jax.fitting.profile.continuation import Interval

WINDOWS = 40  # a density is measured over this share of a part, and at least `MIN_WINDOW` samples
MIN_WINDOW = 30
VALLEY = 3  # the factor by which the density must fall between two peaks
PORTIONS = 1024  # that the samples are dealt out in
SMOOTHING = 1 / 2  # the share of an interval's possible places over which its length is averaged


def _parts(values: np.ndarray) -> list[np.ndarray]:
    """Split sorted samples at their deepest valley, and so on."""
    window = max(MIN_WINDOW, len(values) // WINDOWS)
    if len(values) <= 3 * window:
        return [values]
    spacings = values[window:] - values[:-window]
    on_left = np.minimum.accumulate(spacings)
    on_right = np.minimum.accumulate(spacings[::-1])[::-1]
    depths = spacings - VALLEY * np.maximum(on_left, on_right)
    deepest = depths.argmax()
    if depths[deepest] <= 0:
        return [values]
    cut = deepest + 1 + np.diff(values[deepest : deepest + window + 1]).argmax()
    return _parts(values[:cut]) + _parts(values[cut:])


def _shortest(values: np.ndarray, count: int) -> Interval:
    """The shortest interval with so many of these sorted samples. Averaging steadies its place."""
    from scipy.ndimage import uniform_filter1d  # slow to import

    lengths = values[count - 1 :] - values[: len(values) - count + 1]
    first = uniform_filter1d(lengths, int(SMOOTHING * len(lengths)) | 1, mode="nearest").argmin()
    return float(values[first]), float(values[first + count - 1])


def _on_a_line(values: np.ndarray, probability: float) -> list[Interval]:
    """Deal the portions out among the parts, by dynamic programming."""
    portion = max(1, len(values) // PORTIONS)
    wanted = max(1, round(probability * len(values) / portion))
    # For each number of portions: the least total length so far, and the intervals that give it.
    least = np.r_[0, np.full(wanted, np.inf)]
    choices: list[list[Interval]] = [[] for _ in least]
    for part in _parts(values):
        counts = range(1, min(wanted, -(-len(part) // portion)) + 1)
        own = [_shortest(part, min(count * portion, len(part))) for count in counts]
        lengths = np.r_[0, np.ptp(own, axis=1)]
        before = np.arange(wanted + 1)[:, None] - np.arange(len(lengths))
        totals = np.where(before >= 0, least[before.clip(0)], np.inf) + lengths
        taken = totals.argmin(1)
        least = totals.min(1)
        choices = [
            choices[i - k] + own[k - 1 : k] if k else choices[i] for i, k in enumerate(taken)
        ]
    return choices[wanted]


def highest_density(
    samples: np.ndarray, probability: float, period: float | None
) -> list[Interval]:
    """Return sorted intervals. One of a phase that crosses the cut comes as two."""
    values = np.sort(samples)
    if not period:
        return _on_a_line(values, probability)
    cut = 0.0 if values[0] >= 0 else -period / 2
    # The circle is opened where the samples are thinnest.
    unrolled = np.r_[values, values + period]
    window = max(1, len(values) // WINDOWS)
    thinnest = (unrolled[window:][: len(values)] - values).argmax()
    first = thinnest + 1 + np.diff(unrolled[thinnest : thinnest + window + 1]).argmax()
    first %= len(values)
    intervals = []
    top = cut + period
    for low, high in _on_a_line(unrolled[first : first + len(values)], probability):
        intervals += [(low, min(high, top))] * (low < top)
        intervals += [(max(low - period, cut), high - period)] * (high > top)
    return sorted(intervals)


def likeliest_values(samples: np.ndarray, probability: float) -> list[Interval]:
    """The same for a discrete quantity. Whole numbers that follow each other are one interval."""
    values, counts = np.unique(samples, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    needed = np.searchsorted(np.cumsum(counts[order]), probability * len(samples)) + 1
    chosen = np.sort(values[order[:needed]]).astype(float)
    follows = (np.diff(chosen) == 1) & (chosen[1:] % 1 == 0)
    firsts = chosen[np.r_[True, ~follows]]
    lasts = chosen[np.r_[~follows, True]]
    return list(zip(firsts.tolist(), lasts.tolist(), strict=True))
