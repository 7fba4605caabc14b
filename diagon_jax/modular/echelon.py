"""A null space by Gauss-Jordan elimination.

Its basis is in reduced echelon form, which is unique, unlike the one that an SVD gives.
"""

from decimal import Decimal

import numpy as np


def null_space(equations: np.ndarray, tolerance: float | Decimal) -> np.ndarray:
    """Rows x with `equations @ x = 0`, for floats or Decimals.

    Each begins with a 1, later than the row above, and the other rows are 0 there. Elimination
    from the last column backwards leaves just those places free.
    """
    rest = equations.copy()
    size = equations.shape[1]
    pivots: dict[int, np.ndarray] = {}
    for column in reversed(range(size)):
        sizes = abs(rest[:, column])
        if not len(rest) or sizes.max() <= tolerance:
            continue
        row = rest[sizes.argmax(), : column + 1] / rest[sizes.argmax(), column]
        touched = np.flatnonzero(sizes)
        rest[touched, : column + 1] -= np.outer(rest[touched, column], row)
        pivots[column] = row[:column]
    free = [column for column in range(size) if column not in pivots]
    basis = np.zeros((len(free), size), equations.dtype)
    basis[range(len(free)), free] = 1
    for column in sorted(pivots):
        values = -(basis[:, :column] * pivots[column]).sum(1)
        basis[:, column] = np.where(abs(values) > tolerance, values, 0)
    return basis
