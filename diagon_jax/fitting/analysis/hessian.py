"""Errors from the curvature of chi^2, as in Minuit's HESSE, with flat directions set aside.

For pulls r with the Jacobian J and the Hessians H_k, the inverse covariance is

    J^T J + sum_k r_k H_k.

It is used wherever it is positive beyond its own numerical error. Otherwise J^T J stands in, whose
flat directions are exact and do not depend on how well the fit converged. All is in the unit cube.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from diagon_jax.model.evaluator import Evaluator

# A direction is flat if its effect is below this share of what its coordinates do alone,
# or if crossing the whole cube along it moves the pulls by less than this.
FLAT = 1e-7
# A quantity moves along a flat direction if this share of its gradient lies along it.
MOVES = 1e-5
ROUNDING = 1e-13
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
        lengths = np.linalg.norm(jacobian, axis=0)
        idle = lengths < max(FLAT, FLAT**2 * lengths.max(initial=0))
        scales = np.where(idle, 1, lengths)
        _, singular_values, directions = np.linalg.svd(np.where(idle, 0, jacobian / scales))
        rank = int((singular_values > FLAT).sum())
        root = (directions[:rank] / singular_values[:rank, None] / scales).T
        return Covariance(root, _simplest_basis(directions[rank:]), scales)

    def among(self, free: np.ndarray) -> Covariance:
        """Extend this covariance of the free coordinates to all. The others have no error."""
        spread = np.eye(len(free))[:, free]
        scales = np.where(free, spread @ self.scales, 1)
        return Covariance(spread @ self.root, self.flat @ spread.T, scales, self.from_hessian)

    def propagate(self, gradients: np.ndarray, sizes: np.ndarray | float = 0) -> np.ndarray:
        """Errors of quantities with these gradients; infinite if a flat direction moves them."""
        scaled = gradients / self.scales
        along_flat = abs(scaled @ self.flat.T).max(-1, initial=0)
        moves = along_flat > MOVES * np.linalg.norm(scaled, axis=-1) + ROUNDING * np.abs(sizes)
        return np.where(moves, np.inf, np.linalg.norm(gradients @ self.root, axis=-1))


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


def _symmetric_sum(weights: np.ndarray, hessians: np.ndarray) -> np.ndarray:
    total = np.tensordot(weights, hessians, 1)
    return (total + total.T) / 2


def _probed(evaluator: Evaluator, t: np.ndarray, shifts: np.ndarray) -> np.ndarray | None:
    """Jacobians at t + (1, -1, 2, -2) times each shift, or None if one lies outside the model."""
    points = t + np.multiply.outer([1, -1, 2, -2], shifts).reshape(-1, len(t))
    if not len(points) or (evaluator.model.space.inside(points) != points).any():
        return None
    probes = evaluator.linearise(points)
    if not np.isfinite(probes.chi2).all():
        return None
    jacobians = probes.jacobian
    return jacobians.reshape(4, len(shifts), *jacobians.shape[1:])


def _kinks(probes: np.ndarray, jacobian: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return for each pull whether its slope jumps here, as at the centre of an `Asymmetric`."""
    near = np.linalg.norm((probes[0] - probes[1]) * steps, axis=-1).max(0)
    far = np.linalg.norm((probes[2] - probes[3]) * steps, axis=-1).max(0)
    return (near > KINK * np.linalg.norm(jacobian * steps, axis=-1)) & (far < 1.5 * near)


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
    probes = _probed(evaluator, t, steps[:, None] * np.eye(len(t))[free])
    if probes is None:
        return Covariance.from_jacobian(jacobian).among(free), np.zeros(len(residuals), bool)

    probes = probes[..., free]
    on_kink = _kinks(probes, jacobian, steps)
    for k in np.flatnonzero(on_kink):
        jacobian[k] = _mean_slope(probes[:, :, k].reshape(-1, len(steps)), steps)
    linear = Covariance.from_jacobian(jacobian)

    hessians = np.moveaxis(probes[0] - probes[1], 0, -1) / (2 * steps)
    coarser = np.moveaxis(probes[2] - probes[3], 0, -1) / (4 * steps)
    weights = np.where(on_kink, 0, residuals)
    second_order = _symmetric_sum(weights, hessians)
    noise = abs(second_order - _symmetric_sum(weights, coarser))

    # What is left of the gradient curves a valley's floor, even where that is exactly flat.
    slopes = jacobian @ linear.root
    hessian = slopes.T @ slopes + linear.root.T @ second_order @ linear.root
    newton_step = np.linalg.lstsq(hessian, residuals @ slopes)[0]
    unconverged = _symmetric_sum(np.where(on_kink, 0, slopes @ newton_step), hessians)

    curvature = _Curvature(jacobian, second_order, noise, unconverged)
    return (_from_hessian(curvature, linear) or linear).among(free), on_kink
