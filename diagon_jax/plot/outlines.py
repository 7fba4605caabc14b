"""Turns the heights on a grid into outlines that are fit for print."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from diagon_jax.fitting.profile.flood_fill import RESOLVED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.contour import ContourSet

SMOOTHING = 2.5  # in vertices, of which an outline has about one in each cell
MIN_VERTICES = 16  # a shorter outline is left as it is
SPECK = 4  # cells, at most
LONGEST_GAP = 6  # cells, across which a speck is joined
SMALL_ISLAND = 0.012  # as a share of the axes
DOT_SIZE = 2.2  # points


def with_corners_bridged(height: np.ndarray) -> np.ndarray:
    """Join low cells that touch only at a corner, as those along a thin, slanted band do."""
    bridged = height.copy()
    for view, old in ((bridged, height), (bridged[::-1], height[::-1])):
        on_diagonal = np.maximum(old[:-1, :-1], old[1:, 1:])
        is_pinched = np.minimum(old[1:, :-1], old[:-1, 1:]) > on_diagonal + RESOLVED
        view[1:, :-1] = np.minimum(view[1:, :-1], np.where(is_pinched, on_diagonal, np.inf))
    return bridged


def with_specks_joined(height: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Join the specks that a band sheds at its tips, where it passes between the nodes.

    A speck is joined along the shortest way on which the height stays within what a cell may miss.
    """
    from scipy import ndimage  # slow to import

    height = height.copy()
    for level in levels:
        pieces, _ = ndimage.label(height < level)
        is_near = height < level + 2 * RESOLVED
        for number in np.flatnonzero(np.bincount(pieces.ravel()) <= SPECK):
            ends = pieces == number, (pieces != number) & (pieces > 0)
            # For each cell, how many steps from either end it takes to reach it.
            steps = np.sum(
                [
                    ~ndimage.binary_dilation(end, iterations=count, mask=is_near)
                    for end in ends
                    for count in range(1, LONGEST_GAP + 1)
                ],
                axis=0,
            )
            is_between = (pieces == 0) & (steps < LONGEST_GAP)
            if is_between.any():
                height[is_between & (steps == steps[is_between].min())] = level - RESOLVED / 10
    return height


def _smoothed(vertices: np.ndarray, is_pinned: np.ndarray, is_closed: bool) -> np.ndarray:
    """Filter along the line, and add back the filtered rest, so that a curve does not shrink."""
    from scipy.ndimage import gaussian_filter1d  # slow to import

    if is_pinned.any():  # each stretch between the pinned vertices is an open line of its own
        first = int(is_pinned.argmax()) if is_closed else 0
        line = np.roll(vertices, -first, axis=0)
        line = np.vstack([line, line[:1]]) if is_closed else line
        stops = np.unique([0, *np.flatnonzero(np.roll(is_pinned, -first)), len(line) - 1])
        for start, stop in zip(stops[:-1], stops[1:] + 1, strict=True):
            line[start:stop] = _smoothed(line[start:stop], np.zeros(0, bool), False)
        return np.roll(line[: len(vertices)], first, axis=0)
    if len(vertices) < MIN_VERTICES:
        return vertices
    # An open line goes on beyond each end as its image through that end, which so stays in place.
    extra = 0 if is_closed else len(vertices) - 1
    line = np.pad(vertices, ((extra, extra), (0, 0)), "reflect", reflect_type="odd")
    once = gaussian_filter1d(line, SMOOTHING, axis=0, mode="wrap")
    line = once + gaussian_filter1d(line - once, SMOOTHING, axis=0, mode="wrap")
    return line[extra : extra + len(vertices)]


def _lines_of(codes: np.ndarray) -> list[slice]:
    from matplotlib.path import Path

    starts = np.flatnonzero(codes == Path.MOVETO)
    return list(map(slice, starts, [*starts[1:], len(codes)]))


def smooth(contours: ContourSet, grid: Sequence[np.ndarray]) -> None:
    """Take the steps of the grid out of each outline. Where one meets the grid's edge, it stays."""
    from matplotlib.path import Path

    numbers = [np.arange(len(axis)) for axis in grid]
    for path in contours.get_paths():
        vertices = np.asarray(path.vertices)
        if not len(vertices):
            continue
        codes = np.asarray(path.codes)
        cells = np.transpose([np.interp(vertices[:, i], grid[i], numbers[i]) for i in (0, 1)])
        on_edge = ((cells < 1e-6) | (cells > np.array(list(map(len, grid))) - 1 - 1e-6)).any(1)
        for line in _lines_of(codes):
            is_closed = codes[line.stop - 1] == Path.CLOSEPOLY
            own = slice(line.start, line.stop - is_closed)
            cells[own] = _smoothed(cells[own], on_edge[own], is_closed)
            if is_closed:
                cells[line.stop - 1] = cells[line.start]
        for i in (0, 1):
            vertices[:, i] = np.interp(cells[:, i], numbers[i], grid[i])


def mark_small_islands(ax: Axes, contours: ContourSet, color: str) -> None:
    """Put a dot on each piece of the outermost region that is too small to be seen."""
    path = contours.get_paths()[-1]
    vertices = np.asarray(path.vertices)
    if not len(vertices):
        return
    in_axes = (ax.transScale + ax.transLimits).transform(vertices)
    lines = _lines_of(np.asarray(path.codes))
    small = [vertices[x].mean(0) for x in lines if np.ptp(in_axes[x], axis=0).max() < SMALL_ISLAND]
    if small:
        ax.plot(*np.transpose(small), "o", color=color, markersize=DOT_SIZE, markeredgewidth=0)
