"""The mass matrices that a modular symmetry allows."""

import functools
import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.checks import check_option
from diagon_jax.common.types import Numbers
from diagon_jax.modular.groups import LEVELS, in_doubles
from diagon_jax.modular.multiplets import checked_weight, evaluate
from diagon_jax.modular.polynomials import coefficients
from diagon_jax.modular.reduction import as_tau
from diagon_jax.modular.tensors import invariant_tensors

Names = tuple[str, ...]


@functools.cache
def _tensors(group: str, names: Names, symmetric: bool) -> np.ndarray:
    return invariant_tensors([in_doubles(group)[name] for name in names], symmetric)


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3, 4))
def _terms(
    group: str, left: Names, right: Names, weights: tuple[int, ...], symmetric: bool, tau: Array
) -> Array:
    rows, columns = (
        np.cumsum([0, *(len(in_doubles(group)[x][0]) for x in side)]) for side in (left, right)
    )
    found = [
        jnp.zeros_like(tau)[..., None, None, None]
        * np.zeros((1,) * tau.ndim + (0, rows[-1], columns[-1]), tau.dtype)
    ]
    multiplets = {weight: evaluate(group, weight, tau) for weight in set(weights)}
    for (i, j), weight in zip(
        itertools.product(range(len(left)), range(len(right))), weights, strict=True
    ):
        for name, copies in coefficients(group, weight).items():
            if not len(copies) or (symmetric and i > j):
                continue
            tensors = _tensors(group, (left[i], right[j], name), symmetric and i == j)
            placed = np.zeros((len(tensors), rows[-1], columns[-1], tensors.shape[-1]), tau.dtype)
            placed[:, rows[i] : rows[i + 1], columns[j] : columns[j + 1]] = tensors
            if symmetric and i < j:
                placed += placed.swapaxes(1, 2)
            for y in jnp.unstack(multiplets[weight][name], axis=-2) if len(tensors) else ():
                found.append(
                    (
                        placed.reshape((1,) * tau.ndim + placed.shape) * y[..., None, None, None, :]
                    ).sum(-1)
                )
    return jnp.concatenate(found, -3)


def terms(
    group: str,
    left: str | Sequence[str],
    right: str | Sequence[str],
    weight: Numbers,
    tau: Numbers,
    symmetric: bool = False,
) -> Array:
    """All independent matrices M for which the superpotential `left M right` is invariant.

    The result has the shape (..., count, rows, columns), and a mass matrix is any sum of its
    terms. They are ordered by the pair of fields, the form's irrep, its copy, and the contraction.

    Args:
        group: as for `forms`.
        left: the irrep of the rows, or a list of irreps.
        right: the same for the columns.
        weight: of the forms; one number, or one for each pair of a left and a right irrep.
        tau: a complex number, or any batch of them.
        symmetric: for a Majorana matrix, whose two sides are the same fields.

    Example:
        >>> import diagon_jax as dj
        >>> dj.modular.terms("A4", "3", ["1", "1''", "1'"], 2, 0.1 + 1.2j).shape
        (3, 3, 3)
    """
    check_option("group", group, LEVELS)
    sides = [tuple(x) if isinstance(x, list | tuple | np.ndarray) else (x,) for x in (left, right)]
    for name in itertools.chain(*sides):
        check_option("irrep", name, in_doubles(group))
    shape, weights = (len(sides[0]), len(sides[1])), np.array(weight, object)
    if weights.ndim == 1 and 1 in shape and weights.size == max(shape):
        weights = weights.reshape(shape)
    if weights.shape not in ((), shape) or 0 in shape:
        raise ValueError(
            f"Give irreps for both sides, and as `weight` one number, or an array of shape {shape}."
        )
    weights = np.broadcast_to(weights, shape)
    if symmetric and (sides[0] != sides[1] or (weights != weights.T).any()):
        raise ValueError(
            "A symmetric matrix needs the same irreps on both sides, and symmetric weights."
        )
    checked = tuple(map(checked_weight, weights.flat))
    return _terms(group, *sides, checked, bool(symmetric), as_tau(tau))
