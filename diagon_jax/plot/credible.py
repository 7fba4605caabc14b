"""Regions of highest posterior density, from a kernel density estimate of samples."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from diagon_jax.plot.canvas import Columns, is_logarithmic

CELLS = 160  # along each axis
MIN_SAMPLES = 20
OUTLIERS = 1e-4  # the share of the samples on each side that does not stretch the grid
MARGIN = 0.1  # as a share of their range
NARROWING = 0.7  # of Scott's bandwidth, which smooths a skewed or curved density too much
MIN_BANDWIDTH = 0.7  # in cells
TINY = 1e-9
EDGES = 0, 0.005, 0.05, 0.95, 0.995, 1  # quantiles
WALL = 0.02  # at one, the outermost samples lie within this share of the bulk's width
BULK = 0.05, 0.5, 0.95  # quantiles


class Terrain(NamedTuple):
    """The regions to draw are those where `height[i, j]` lies below each of the `levels`."""

    grid: list[np.ndarray]
    height: np.ndarray
    levels: np.ndarray
    logs: Sequence[bool]  # whether each axis is logarithmic


def has_log_scale(values: np.ndarray) -> bool:
    """Whether samples are positive, and the bulk of them spans decades."""
    return bool((values > 0).all()) and is_logarithmic(np.quantile(values, BULK))


def credible_regions(
    samples: Columns, names: Sequence[str], shares: np.ndarray, logs: Sequence[bool | None]
) -> Terrain:
    """The height is minus the density, and each level encloses its share of the samples.

    Along a logarithmic axis, it is the density in the logarithm.
    """
    from scipy.ndimage import gaussian_filter, map_coordinates  # slow to import

    values = np.array([np.ravel(np.asarray(samples[name])) for name in names], float)
    values = values[:, np.isfinite(values).all(0)]
    count = values.shape[1]
    if count < MIN_SAMPLES or not np.ptp(values, axis=1).all():
        raise ValueError(
            f"Contours need {MIN_SAMPLES} or more finite samples that vary in both of {names}."
        )
    are_log = [
        has_log_scale(x) if log is None else log for x, log in zip(values, logs, strict=True)
    ]
    if (values[are_log] <= 0).any():
        raise ValueError(f"A logarithmic axis needs positive samples; see those of {names}.")
    values[are_log] = np.log(values[are_log])
    low, high = np.quantile(values, [OUTLIERS, 1 - OUTLIERS], axis=1)
    box = np.transpose([low - MARGIN * (high - low), high + MARGIN * (high - low)])
    # Where the samples stop short, as at a limit of a range, so does the grid, which reflects them.
    least, near_least, bulk_low, bulk_high, near_most, most = np.quantile(values, EDGES, axis=1)
    is_wall = np.abs([least - near_least, most - near_most]) < WALL * (bulk_high - bulk_low)
    box = np.where(is_wall.T, np.transpose([least, most]), box)
    counts, *edges = np.histogram2d(values[0], values[1], CELLS, box)
    cell = np.ptp(box, axis=1) / CELLS

    # Scott's rule, for the spread across the main direction, so that a thin band stays thin.
    across = math.sqrt(max(1 - np.corrcoef(values)[0, 1] ** 2, 0)) * values.std(1)
    bandwidths = NARROWING * across * count ** (-1 / 6) / cell
    density = gaussian_filter(counts, np.maximum(bandwidths, MIN_BANDWIDTH), mode="reflect")

    at_samples = map_coordinates(
        density, (values - box[:, :1]) / cell[:, None] - 0.5, order=1, mode="nearest"
    )
    levels = np.maximum(np.quantile(at_samples, 1 - shares), TINY)
    levels *= 1 + TINY * np.arange(len(levels))[::-1]  # matplotlib refuses equal levels
    centres = [(edge[1:] + edge[:-1]) / 2 for edge in edges]
    grid = [np.exp(x) if is_log else x for x, is_log in zip(centres, are_log, strict=True)]
    return Terrain(grid, -density, -levels, are_log)
