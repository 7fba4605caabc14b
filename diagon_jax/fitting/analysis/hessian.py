"""Errors from the curvature of chi^2, as in Minuit's HESSE, with flat directions set aside.

For pulls r with the Jacobian J and the Hessians H_k, the inverse covariance is

    J^T J + sum_k r_k H_k.

It is used wherever it is positive beyond its own numerical error. Otherwise J^T J stands in, whose
flat directions are exact and do not depend on how well the fit converged. All is in the unit cube.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from diagon_jax.common.batches import joined, pieces
from diagon_jax.fitting.scales import NOISE
from diagon_jax.fitting.solvers.softening import stages, weights_below
from diagon_jax.model.evaluator import Evaluator

# A direction is flat if its effect is below this share of what its coordinates do alone,
# or if crossing the whole cube along it moves the pulls by less than this.
FLAT = 1e-7
# A quantity moves along a flat direction if this share of its gradient lies along it.
MOVES = 1e-5
# The H_k are differences of exact Jacobians, over this share of a coordinate's own error.
STEP = 1e-3
LONGEST_STEP = 1e-6  # in the unit cube
# A curvature counts if it is this many times its numerical error.
SAFETY = 10
# A pull has a kink if its slope jumps by this share, and no more so over twice the step.
KINK = 1e-2


class Covariance(NamedTuple):
    root: np.ndarray  # covariance = root @ root.T
    flat: np.ndarray  # one flat direction a row, in coordinates that are multiplied by `scales`
    scales: np.ndarray
    from_hessian: bool = False

    @staticmethod
    def from_jacobian(jacobian: np.ndarray) -> Covariance:
        # A very precise measurement must not make the directions that others fix look flat.
        softened = jacobian * weights_below(jacobian)[:, None] if stages(jacobian) else jacobian
        lengths = np.linalg.norm(softened, axis=0)
        idle = lengths < max(FLAT, FLAT**2 * lengths.max(initial=0))
        scales = np.where(idle, 1, lengths)
        _, singular_values, directions = np.linalg.svd(np.where(idle, 0, softened / scales))
        rank = int((singular_values > FLAT).sum())
        root = (directions[:rank] / singular_values[:rank, None] / scales).T
        if softened is not jacobian:
            _, singular_values, axes = np.linalg.svd(jacobian @ root, full_matrices=False)
            root = root @ axes.T / singular_values
        return Covariance(root, _simplest_basis(directions[rank:]), scales)

    def among(self, free: np.ndarray) -> Covariance:
        """Extend this covariance of the free coordinates to all. The others have no error."""
        spread = np.eye(len(free))[:, free]
        scales = np.where(free, spread @ self.scales, 1)
        return Covariance(spread @ self.root, self.flat @ spread.T, scales, self.from_hessian)

    def propagate(self, gradients: np.ndarray, sizes: np.ndarray | float = 0) -> np.ndarray:
        """Return the errors of quantities with these gradients.

        One is infinite if a flat direction moves its quantity, or if its gradient is not finite.
        """
        is_steep = ~np.isfinite(gradients).all(-1)
        gradients = np.where(is_steep[..., None], 0, gradients)
        scaled = gradients / self.scales
        along_flat = abs(scaled @ self.flat.T).max(-1, initial=0)
        moves = along_flat > MOVES * np.linalg.norm(scaled, axis=-1) + NOISE * np.abs(sizes)
        return np.where(moves | is_steep, np.inf, np.linalg.norm(gradients @ self.root, axis=-1))


def _simplest_basis(rows: np.ndarray) -> np.ndarray:
    """Gauss-Jordan elimination, so that unrelated flat directions do not share coordinates."""
    rows = rows.copy()
    for i in range(len(rows)):
        pivot = abs(rows[i]).argmax()
        rows[i] /= rows[i, pivot]
        others = np.arange(len(rows)) != i
        rows[others] -= np.outer(rows[others, pivot], rows[i])
    return rows


class _Curvature(NamedTuple):
    """The inverse covariance, as J^T J + `second_order`."""

    jacobian: np.ndarray
    second_order: np.ndarray
    noise: np.ndarray  # how far each entry of that changes with the step of the differences
    unconverged: np.ndarray  # the part of it that a last Newton step would still change

    def along(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the principal directions in the span of these columns.

        Their curvatures come too, and the errors of those.
        """
        slopes = self.jacobian @ directions
        matrix = slopes.T @ slopes + directions.T @ self.second_order @ directions
        curvatures, vectors = np.linalg.eigh(matrix)
        axes = directions @ vectors
        errors = (abs(axes) * (self.noise @ abs(axes))).sum(0)
        errors += abs((axes * (self.unconverged @ axes)).sum(0))
        return axes, curvatures, SAFETY * errors + FLAT**2 * np.maximum(abs(curvatures).max(), 1)


def _from_hessian(curvature: _Curvature, linear: Covariance) -> Covariance | None:
    """Return the covariance from the Hessian, or None if that is not positive.

    It may vanish along the flat directions of `linear`.
    """
    flat = np.zeros((len(linear.scales), 0))
    curved = linear.root
    if len(linear.flat):
        # Second derivatives may hold a direction along which no pull has a slope.
        null_space = np.linalg.qr(linear.flat.T)[0] / linear.scales[:, None]
        axes, curvatures, errors = curvature.along(null_space)
        is_flat = abs(curvatures) <= errors
        flat = axes[:, is_flat]
        curved = np.hstack([curved, axes[:, ~is_flat]])
    if not curved.size:
        return None
    # A second pass, in the directions of the first, resolves curvatures of very different sizes.
    for _ in range(2):
        own = ((curvature.jacobian @ curved) ** 2).sum(0)
        own += abs((curved * (curvature.second_order @ curved)).sum(0))
        curved, curvatures, errors = curvature.along(curved / np.sqrt(own))
    if not (curvatures > errors).all():
        return None
    flat_rows = _simplest_basis((flat * linear.scales[:, None]).T)
    return Covariance(curved / np.sqrt(curvatures), flat_rows, linear.scales, from_hessian=True)


def _weighted_hessians(
    weights: np.ndarray, difference: np.ndarray, width: np.ndarray
) -> np.ndarray:
    """Return the sum of the H_k with these weights, from a difference over this width."""
    total = (weights @ difference) / width[:, None]
    return (total + total.T) / 2


class _Differences(NamedTuple):
    """Central differences of the Jacobian. Entry [i, k, j] is for the step i, and the pull k."""

    near: np.ndarray  # over one step each way
    far: np.ndarray  # over two


def _differences(evaluator: Evaluator, t: np.ndarray, shifts: np.ndarray) -> _Differences | None:
    """Return the differences for these shifts, or None if a point lies outside the model."""
    free = ~evaluator.model.space.discrete
    points = t + np.multiply.outer([1, -1, 2, -2], shifts)
    if not len(shifts) or (evaluator.model.space.inside(points) != points).any():
        return None
    differences = np.empty((2, len(shifts), len(evaluator.model.measured), len(shifts)))
    for rows in pieces(len(shifts), evaluator.points_at_once // 4):
        probes = evaluator.linearise(points[:, rows].reshape(-1, len(t)))
        if not np.isfinite(probes.chi2).all():
            return None
        jacobians = probes.jacobian[..., free].reshape(4, -1, *differences.shape[2:])
        differences[:, rows] = jacobians[0::2] - jacobians[1::2]
    return _Differences(*differences)


def _kinks(differences: _Differences, jacobian: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return for each pull whether its slope jumps here, as at the centre of an `Asymmetric`."""
    near, far = (np.sqrt(np.einsum("ikj,ikj,j->ik", x, x, steps**2)).max(0) for x in differences)
    return (near > KINK * np.linalg.norm(jacobian * steps, axis=-1)) & (far < 1.5 * near)


def _gradients_around(
    evaluator: Evaluator, t: np.ndarray, shifts: np.ndarray, pulls: np.ndarray
) -> np.ndarray:
    """Return the gradients of the marked pulls at all the points of the differences."""
    points = t + np.multiply.outer([1, -1, 2, -2], shifts).reshape(-1, len(t))
    batches = pieces(len(points), evaluator.points_at_once)
    return joined(*(evaluator.linearise(points[rows]).jacobian[:, pulls] for rows in batches))


def _mean_slope(rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the gradient that gives the mean error, from those on both sides of a kink."""
    lengths = np.linalg.norm(rows * steps, axis=-1)
    return rows[lengths.argmax()] * 2 * lengths.min() / (lengths.min() + lengths.max())


def covariance_at(evaluator: Evaluator, t: np.ndarray) -> tuple[Covariance, np.ndarray]:
    """The covariance at a minimum, and for each pull whether it sits on a kink."""
    free = ~evaluator.model.space.discrete
    (residuals,), (jacobian,) = evaluator.linearise(t[None])
    jacobian = jacobian[:, free]
    steps = STEP / np.maximum(np.linalg.norm(jacobian, axis=0), STEP / LONGEST_STEP)
    shifts = steps[:, None] * np.eye(len(t))[free]
    differences = _differences(evaluator, t, shifts)
    if differences is None:
        return Covariance.from_jacobian(jacobian).among(free), np.zeros(len(residuals), bool)

    on_kink = _kinks(differences, jacobian, steps)
    if on_kink.any():
        gradients = _gradients_around(evaluator, t, shifts, on_kink)[..., free]
        jacobian[on_kink] = [_mean_slope(rows, steps) for rows in gradients.swapaxes(0, 1)]
    linear = Covariance.from_jacobian(jacobian)

    weights = np.where(on_kink, 0, residuals)
    second_order = _weighted_hessians(weights, differences.near, 2 * steps)
    noise = abs(second_order - _weighted_hessians(weights, differences.far, 4 * steps))

    # What is left of the gradient curves a valley's floor, even where that is exactly flat.
    slopes = jacobian @ linear.root
    hessian = slopes.T @ slopes + linear.root.T @ second_order @ linear.root
    newton_step = np.linalg.lstsq(hessian, residuals @ slopes)[0]
    last_change = np.where(on_kink, 0, slopes @ newton_step)
    unconverged = _weighted_hessians(last_change, differences.near, 2 * steps)

    curvature = _Curvature(jacobian, second_order, noise, unconverged)
    return (_from_hessian(curvature, linear) or linear).among(free), on_kink
