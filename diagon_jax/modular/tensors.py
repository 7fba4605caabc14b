"""The invariant tensors of any finite group: the null space of rho_1 x rho_2 x ... - 1."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from diagon_jax.common.types import Numbers
from diagon_jax.modular.echelon import null_space

TOLERANCE = 1e-8
LARGEST = 2048  # entries of a tensor


def invariant_tensors(representations: Sequence[np.ndarray], symmetric: bool = False) -> np.ndarray:
    """With `symmetric`, only those that are so in their first two indices."""
    shape = [x.shape[-1] for x in representations]
    identity = np.eye(math.prod(shape), dtype=complex)
    equations = [
        functools.reduce(np.kron, each).T - identity for each in zip(*representations, strict=True)
    ]
    if symmetric:
        equations.append(
            identity.reshape(*shape, -1).swapaxes(0, 1).reshape(identity.shape) - identity
        )
    tensors = null_space(np.concatenate(equations), TOLERANCE).reshape(-1, *shape)
    return tensors.real.copy() if abs(tensors.imag).max(initial=0) < 1e-13 else tensors


def _checked(given: Numbers, number: int) -> np.ndarray:
    """The generators of one representation."""
    try:
        x = np.array([np.atleast_2d(m) for m in given], np.complex128)  # type: ignore[union-attr, arg-type]
    except (TypeError, ValueError):
        x = np.zeros(0, np.complex128)
    if x.ndim != 3 or x.shape[1] != x.shape[2] or not x.size or not np.isfinite(x).all():
        raise ValueError(f"Representation {number} must be a list of square matrices of one size.")
    if abs(abs(np.linalg.eigvals(x)) - 1).max() > TOLERANCE / 100:
        raise ValueError(
            f"A generator of representation {number} has no finite order. Give its entries to "
            "full precision, such as 3**-0.5 for 0.577."
        )
    return x


def invariants(*representations: Numbers) -> np.ndarray:
    """A basis of the tensors t for which `t[i, j, ...] x[i] y[j] ...` is invariant.

    Args:
        *representations: for each field, the matrices of the group's generators, in one order.
            Conjugate them for a conjugate field.

    Returns:
        A basis, of shape (count, *dimensions). It is in reduced echelon form: each tensor begins
        with a 1, where the others have 0.

    Raises:
        ValueError: if a generator has no finite order, or a tensor would have over 2048 entries.

    Example:
        >>> import diagon_jax as dj
        >>> triplet = dj.modular.generators("A4", "3")
        >>> dj.modular.invariants(triplet, triplet).round(12).tolist()
        [[[1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [0.0, 1.0, 0.0]]]
    """
    arrays = [_checked(given, number) for number, given in enumerate(representations, 1)]
    if len(set(map(len, arrays))) != 1:
        raise ValueError(
            "Give one or more representations, each with the same number of generators."
        )
    if math.prod(x.shape[-1] for x in arrays) > LARGEST:
        raise ValueError(f"The tensors would have more than {LARGEST} entries; contract in steps.")
    return invariant_tensors(arrays)
