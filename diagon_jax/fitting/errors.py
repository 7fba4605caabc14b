"""Errors from the curvature of chi^2, with flat directions set aside.

Half the Hessian of chi^2 is J^T J + sum_k r_k H_k, for pulls r with Jacobian J and Hessians H.
It is used where it is clearly positive. Otherwise J^T J stands in, whose flat directions are
exact and do not depend on how well the fit converged.
"""

from typing import NamedTuple

import numpy as np

# A direction is flat if its effect is below this share of what its coordinates do alone,
# or if crossing the whole cube along it moves the pulls by less than this.
FLAT = 1e-7


class Curvature(NamedTuple):
    """In the unit cube."""

    root: np.ndarray  # covariance = root @ root.T
    flat: np.ndarray  # one flat direction a row, in coordinates scaled by `scales`
    scales: np.ndarray
    from_hessian: bool = False

    @staticmethod
    def of(jacobian: np.ndarray) -> "Curvature":
        lengths = np.linalg.norm(jacobian, axis=0)
        idle = lengths < max(FLAT, 1e-14 * lengths.max(initial=0))
        scales = np.where(idle, 1, lengths)
        _, singular, directions = np.linalg.svd(np.where(idle, 0, jacobian / scales))
        rank = int((singular > FLAT).sum())
        root = (directions[:rank] / singular[:rank, None] / scales).T
        return Curvature(root, _simplest_basis(directions[rank:]), scales)

    @staticmethod
    def of_hessian(
        residuals: np.ndarray, jacobian: np.ndarray, hessians: np.ndarray
    ) -> "Curvature | None":
        """None unless every eigenvalue stands clear of the error of the second term."""
        terms = residuals[:, None, None] * (hessians + hessians.mT) / 2
        hessian = jacobian.T @ jacobian + terms.sum(0)
        if not (np.diag(hessian) > FLAT**2).all():
            return None
        scales = np.sqrt(np.diag(hessian))
        values, vectors = np.linalg.eigh(hessian / np.outer(scales, scales))
        vectors = vectors / scales[:, None]
        doubt = 1e-4 * (abs(vectors) * (abs(terms).sum(0) @ abs(vectors))).sum(0)
        if not (values > doubt + 100 * FLAT**2).all():
            return None
        return Curvature(vectors / np.sqrt(values), np.zeros((0, len(scales))), scales, True)

    def among(self, free: np.ndarray) -> "Curvature":
        """For all coordinates, from that of the free ones. The others have no error."""
        spread = np.eye(len(free))[:, free]
        scales = np.where(free, spread @ self.scales, 1)
        return Curvature(spread @ self.root, self.flat @ spread.T, scales, self.from_hessian)

    def propagate(self, gradients: np.ndarray, sizes: np.ndarray | float = 0) -> np.ndarray:
        """Errors of quantities with these gradients; infinite if a flat direction moves them."""
        scaled = gradients / self.scales
        along = abs(scaled @ self.flat.T).max(-1, initial=0)
        free = along > 1e-5 * np.linalg.norm(scaled, axis=-1) + 1e-13 * np.abs(sizes)
        return np.where(free, np.inf, np.linalg.norm(gradients @ self.root, axis=-1))


def _simplest_basis(rows: np.ndarray) -> np.ndarray:
    """Gauss-Jordan elimination, so that unrelated flat directions do not share coordinates."""
    rows = rows.copy()
    for i in range(len(rows)):
        pivot = abs(rows[i]).argmax()
        rows[i] /= rows[i, pivot]
        others = np.arange(len(rows)) != i
        rows[others] -= np.outer(rows[others, pivot], rows[i])
    return rows
