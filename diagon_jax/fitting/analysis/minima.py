"""Groups the end points of the starts into distinct minima."""

import numpy as np

from diagon_jax.fitting.analysis.hessian import Covariance
from diagon_jax.fitting.multistart.agreement import same_depth
from diagon_jax.fitting.scales import SAME_SIGMAS
from diagon_jax.fitting.solvers.nl2sol import Iterate
from diagon_jax.model.parameters.space import Space

# Two ends with the same pulls must lie within `SAME_SIGMAS`, or this close in the unit cube.
SAME_POINT = 1e-4
FURTHEST = 0.03  # in the unit cube, however large the errors are


class _Neighbours:
    """Finds the end points near a given one, without comparing all pairs."""

    def __init__(self, t: np.ndarray, pulls: np.ndarray, space: Space) -> None:
        from scipy.spatial import KDTree  # slow to import

        self._t = t
        self._pulls = pulls
        self._space = space
        self._by_pulls = KDTree(pulls)
        # A box that is far larger than the cube does not wrap around.
        self._by_place = KDTree(t, boxsize=np.where(space.periodic, 1, 4))
        # Ends with equal pulls are close along any direction, which rules most pairs out cheaply.
        direction = np.cos(np.arange(pulls.shape[1]))
        along = pulls @ direction / np.linalg.norm(direction)
        low, high = np.searchsorted(np.sort(along), [along - SAME_SIGMAS, along + SAME_SIGMAS])
        self._alone = high - low == 1

    def of(self, head: int, jacobian: np.ndarray) -> np.ndarray:
        if self._alone[head]:
            return np.array([head])
        covariance = Covariance.from_jacobian(jacobian[:, ~self._space.discrete])
        if len(covariance.flat):
            return np.array(self._by_pulls.query_ball_point(self._pulls[head], SAME_SIGMAS))
        largest_error = np.linalg.norm(covariance.root, axis=1).max(initial=0)
        reach = np.clip(SAME_SIGMAS * largest_error, SAME_POINT, FURTHEST)
        near = np.array(self._by_place.query_ball_point(self._t[head], reach, p=np.inf))
        offset = self._space.offset(self._t[near], self._t[head])
        sigmas = np.linalg.norm(offset @ jacobian.T, axis=-1)
        return near[(abs(offset).max(-1) < SAME_POINT) | (sigmas < SAME_SIGMAS)]


def group(state: Iterate[np.ndarray], chosen: np.ndarray, space: Space) -> list[np.ndarray]:
    """Indices of the chosen starts, one array a minimum, the lowest first in each and overall.

    Starts share a minimum if they have its pulls, and lie close to it. So mirror images stay
    distinct. Along a flat direction distance means nothing, and there the pulls and the discrete
    coordinates alone decide.
    """
    order = np.flatnonzero(chosen)
    order = order[np.argsort(state.chi2[order], kind="stable")]
    chi2 = state.chi2[order]
    pulls = state.at_t.residuals[order]
    t = np.where(space.periodic, state.t[order] % 1 % 1, state.t[order])  # -1e-20 % 1 is 1
    neighbours = _Neighbours(t, pulls, space)

    groups = []
    ungrouped = np.ones(len(order), bool)
    for head in range(len(order)):
        if not ungrouped[head]:
            continue
        near = np.sort(neighbours.of(head, state.at_t.jacobian[order[head]]))
        near = near[ungrouped[near] & same_depth(chi2[near], chi2[head], chi2[0])]
        near = near[np.linalg.norm(pulls[near] - pulls[head], axis=-1) < SAME_SIGMAS]
        near = near[(t[near] == t[head])[:, space.discrete].all(1)]
        ungrouped[near] = False
        groups.append(order[near])
    return groups
