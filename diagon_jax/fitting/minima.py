"""Groups the end points of the starts into distinct minima."""

import numpy as np

from diagon_jax.fitting.errors import Curvature
from diagon_jax.fitting.levenberg import State

SAME_PULLS = 0.1


def same_depth(chi2: np.ndarray, reference: np.ndarray | float) -> np.ndarray:
    return abs(chi2 - reference) <= 2e-3 + 1e-5 * reference


def about_as_low(chi2: np.ndarray | float, lowest: float) -> np.ndarray:
    """Whether the difference is too small to change a conclusion."""
    return np.asarray(chi2 <= lowest + 0.1 + 0.01 * lowest)


def group(
    state: State[np.ndarray], chosen: np.ndarray, periodic: np.ndarray, discrete: np.ndarray
) -> list[np.ndarray]:
    """Indices of the chosen starts, one array a minimum, the lowest first in each and overall.

    Starts share a minimum if they have its pulls, and lie close to it or within a tenth of
    its errors. So mirror images stay distinct. Along a flat direction distance means nothing,
    and there the pulls and the discrete coordinates alone decide.
    """
    from scipy.spatial import KDTree  # slow to import

    order = np.flatnonzero(chosen)
    order = order[np.argsort(state.chi2[order], kind="stable")]
    chi2, pulls = state.chi2[order], state.residuals[order]
    t = np.where(periodic, state.t[order] % 1 % 1, state.t[order])  # -1e-20 % 1 is 1
    by_pulls, by_place = KDTree(pulls), KDTree(t, boxsize=np.where(periodic, 1, 4))
    # Starts with equal pulls are close along any direction, which rules most pairs out cheaply.
    direction = np.cos(np.arange(pulls.shape[1]))
    along = pulls @ direction / np.linalg.norm(direction)
    low, high = np.searchsorted(np.sort(along), [along - SAME_PULLS, along + SAME_PULLS])

    def companions(head: int) -> np.ndarray:
        if high[head] - low[head] == 1:
            return np.array([head])
        jacobian = state.jacobian[order[head]]
        curvature = Curvature.of(jacobian[:, ~discrete])
        if len(curvature.flat):
            return np.array(by_pulls.query_ball_point(pulls[head], SAME_PULLS))
        reach = np.clip(0.1 * np.linalg.norm(curvature.root, axis=1).max(initial=0), 1e-4, 0.03)
        near = np.array(by_place.query_ball_point(t[head], reach, p=np.inf))
        offset = t[near] - t[head]
        offset = np.where(periodic, offset - np.round(offset), offset)
        sigmas = np.linalg.norm(offset @ jacobian.T, axis=-1)
        return near[(abs(offset).max(-1) < 1e-4) | (sigmas < 0.1)]

    groups, free = [], np.ones(len(order), bool)
    for head in range(len(order)):
        if free[head]:
            near = np.sort(companions(head))
            near = near[free[near] & same_depth(chi2[near], chi2[head])]
            near = near[np.linalg.norm(pulls[near] - pulls[head], axis=-1) < SAME_PULLS]
            near = near[(t[near] == t[head])[:, discrete].all(1)]
            free[near] = False
            groups.append(order[near])
    return groups
