"""Regions of highest posterior density, from a kernel density estimate of samples."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from diagon_jax.plot.canvas import Columns

CELLS = 160  # along each axis
MIN_SAMPLES = 20
OUTLIERS = 1e-4  # the share of the samples on each side that does not stretch the grid
MARGIN = 0.1  # as a share of their range
NARROWING = 0.7  # of Scott's bandwidth, which smooths a skewed or curved density too much
MIN_BANDWIDTH = 0.7  # in cells
TINY = 1e-9


class Terrain(NamedTuple):
    """The regions to draw are those where `height[i, j]` lies below each of the `levels`."""

    grid: list[np.ndarray]
    height: np.ndarray
    levels: np.ndarray


def credible_regions(samples: Columns, names: Sequence[str], shares: np.ndarray) -> Terrain:
    """The height is minus the density, and each level encloses its share of the samples."""
    from scipy.ndimage import gaussian_filter, map_coordinates  # slow to import

    values = np.array([np.ravel(np.asarray(samples[name])) for name in names], float)
    values = values[:, np.isfinite(values).all(0)]
    count = values.shape[1]
    if count < MIN_SAMPLES or not np.ptp(values, axis=1).all():
        raise ValueError(
            f"Contours need {MIN_SAMPLES} or more finite samples that vary in both of {names}."
        )
    low, high = np.quantile(values, [OUTLIERS, 1 - OUTLIERS], axis=1)
    margin = MARGIN * (high - low)
    box = np.transpose([low - margin, high + margin])
    counts, *edges = np.histogram2d(values[0], values[1], CELLS, box)
    cell = np.ptp(box, axis=1) / CELLS

    # Scott's rule, for the spread across the main direction, so that a thin band stays thin.
    across = math.sqrt(max(1 - np.corrcoef(values)[0, 1] ** 2, 0)) * values.std(1)
    bandwidths = NARROWING * across * count ** (-1 / 6) / cell
    density = gaussian_filter(counts, np.maximum(bandwidths, MIN_BANDWIDTH), mode="constant")

    at_samples = map_coordinates(density, (values - box[:, :1]) / cell[:, None] - 0.5, order=1)
    levels = np.maximum(np.quantile(at_samples, 1 - shares), TINY)
    levels *= 1 + TINY * np.arange(len(levels))[::-1]  # matplotlib refuses equal levels
    centres = [(edge[1:] + edge[:-1]) / 2 for edge in edges]
    return Terrain(centres, -density, -levels)
