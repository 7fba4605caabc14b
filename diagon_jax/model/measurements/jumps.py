"""Finds the jumps in a table of Delta chi^2 that would make a spline through it ring.

Experiments fill the nodes that failed, or all those far out, with a number such as 999. Beside such
a node a cubic spline swings far below the table. In the middle of each cell it is compared with the
flatter of the two parabolas through the nearest nodes, which cannot swing (the minmod limiter).
"""

from collections.abc import Sequence

import numpy as np

ALLOWED_DELTA_CHI2 = 11.83  # 3 sigma for two observables; further out a swing does no harm
# The two may differ by this much, plus the parabola's sag, plus this share of the cell's rise.
HARMLESS = 1.0
SHARE_OF_RISE = 0.5


def _ringing_lines(knots: np.ndarray, table: np.ndarray, ends: str) -> np.ndarray:
    """Return for each line of nodes along the first axis whether its spline rings."""
    from scipy.interpolate import CubicSpline  # slow to import

    steps = np.diff(knots)[:, None]
    rises = np.diff(table, axis=0)
    bends = np.diff(rises / steps, axis=0) / (steps[1:] + steps[:-1])
    bends = np.vstack([bends[1:2], bends, bends[-2:-1]])  # an end borrows from further in
    left, right = bends[:-1], bends[1:]
    flatter = np.where(left * right > 0, np.where(abs(left) < abs(right), left, right), 0)
    sags = flatter * steps**2 / 4
    parabolas = table[:-1] + rises / 2 - sags
    splines = CubicSpline(knots, table, bc_type=ends)(knots[:-1] + steps[:, 0] / 2)
    matters = np.minimum(parabolas, splines) < table.min() + ALLOWED_DELTA_CHI2
    is_off = abs(splines - parabolas) > HARMLESS + abs(sags) + SHARE_OF_RISE * abs(rises)
    return (matters & is_off).any(0)


def require_no_jump(axes: Sequence[np.ndarray], table: np.ndarray, ends: Sequence[str]) -> None:
    """Raise if the spline would swing into the allowed region, and name the node at fault."""
    for axis in (0, 1):
        lines = table.T if axis else table
        rings = _ringing_lines(axes[axis], lines, ends[axis])
        if not rings.any():
            continue
        jumps = abs(np.diff(lines, axis=0)) * rings
        place, line = np.unravel_index(jumps.argmax(), jumps.shape)
        low, high = np.sort(lines[place : place + 2, line])
        place += lines[place + 1, line] > lines[place, line]
        i, j = (line, place) if axis else (place, line)
        raise ValueError(
            f"The table jumps from {low:.4g} to {high:.4g} at x = {axes[0][i]:.4g}, "
            f"y = {axes[1][j]:.4g}, so a spline through it would give wrong values. If that is a "
            "filler, put an estimate in its place, or cap the table, as by np.minimum(table, 25)."
        )
