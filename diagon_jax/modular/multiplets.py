"""The modular forms of a finite modular group, at any tau."""

from __future__ import annotations

import functools
import itertools
from collections import OrderedDict

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.checks import check_option, whole
from diagon_jax.common.indexing import look_up
from diagon_jax.common.plain_calls import compiled_when_plain
from diagon_jax.common.types import Numbers
from diagon_jax.modular.classical import EULER
from diagon_jax.modular.groups import LEVELS, in_doubles
from diagon_jax.modular.polynomials import coefficients
from diagon_jax.modular.reduction import Reduction, as_tau, power_of_q, reduced, series

HEAVIEST = 24  # weight

# x, and y over q^(1 / level), for the fundamental domain; docs/modular.md names them.
_SERIES = {
    2: (
        dict(enumerate([1, 24, 24, 96, 24, 144, 96, 192, 24, 312])),
        dict(enumerate([1, 4, 6, 8, 13, 12, 14, 24, 18, 20])),
    ),
    3: ({0: 1, 1: 6, 3: 6, 4: 6, 7: 12, 9: 6}, {0: 1, 1: 1, 2: 2, 4: 2, 5: 1, 6: 2, 8: 1}),
    4: ({0: 1, 1: 2, 4: 2, 9: 2}, {0: 1, 2: 1, 6: 1}),
    5: ({0: 1, 2: -1, 3: -1, 9: 1}, {0: 1, 1: -1, 4: -1, 7: 1}),
}


@functools.cache
def _elements(group: str) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The number of each matrix modulo the level, and the inverse of that element in each irrep."""
    level = LEVELS[group]
    words: dict[tuple[int, ...], tuple[int, ...]] = {(1, 0, 0, 1): ()}
    # A breadth-first search finds a word in S and T for each element.
    queue = list(words)
    for key in queue:
        for letter, step in enumerate(([[0, 1], [-1, 0]], [[1, 1], [0, 1]])):
            product = tuple((np.reshape(key, (2, 2)) @ step % level).ravel().tolist())
            if product not in words:
                words[product] = (*words[key], letter)
                queue.append(product)
    numbers = np.zeros((level,) * 4, np.int32)
    numbers[*np.transpose(list(words))] = range(len(words))
    inverses = {}
    for name, pair in in_doubles(group).items():
        unit = np.eye(len(pair[0]), dtype=complex)
        table = np.array(
            [functools.reduce(np.matmul, pair[list(word)], unit) for word in words.values()]
        )
        # Exact zeros keep the small components of a multiplet accurate.
        inverses[name] = np.where(abs(table) < 1e-12, 0, table).conj().mT
    return numbers.ravel(), inverses


@functools.partial(jax.jit, static_argnums=(0, 1))
def evaluate(group: str, weight: int, tau: Array) -> dict[str, Array]:
    """Y(tau) = factor^-k inverse(rho) Y(reduced tau)."""
    reduction = reduced(tau)
    level = LEVELS[group]
    polynomials = coefficients(group, weight)
    monomials = _monomials(reduction, level, weight, degree=polynomials["1"].shape[-1] - 1)

    # The entries of the reduction's matrix are the digits of its place in the table.
    numbers, inverses = _elements(group)
    place = jnp.zeros_like(reduction.matrix[0])
    for entry in reduction.matrix:
        place = place * level + entry % level
    element = look_up(numbers, place)

    multiplets = OrderedDict()
    for name, table in polynomials.items():
        table = table.astype(tau.dtype)
        values = jnp.einsum("...m,cjm->...cj", monomials, table, precision="highest")
        inverse = look_up(inverses[name].astype(tau.dtype), element)
        multiplets[name] = (inverse[..., None, :, :] * values[..., :, None, :]).sum(-1)
    return multiplets


def _monomials(reduction: Reduction, level: int, weight: int, degree: int) -> Array:
    """x^(degree - m) y^m / factor^weight at the reduced tau, along a new last axis."""
    q = power_of_q(reduction.tau, 1)
    x, y = (series(q, terms) for terms in _SERIES[level])
    denominator = reduction.factor * (series(q, EULER) ** 3 if level == 5 else 1)
    first = x**degree / denominator ** max(weight, 0)
    ratio = power_of_q(reduction.tau, 1 / level) * y / x
    monomials = itertools.accumulate([ratio] * degree, jnp.multiply, initial=first)
    one_or_nan = jnp.where(jnp.isnan(reduction.factor), jnp.nan, 1).astype(q.dtype)
    return jnp.stack(list(monomials), -1) * one_or_nan[..., None]


def checked_weight(weight: object) -> int:
    return whole(
        weight.item() if isinstance(weight, np.ndarray) else weight, "weight", -(10**6), HEAVIEST
    )


@compiled_when_plain("tau")
def forms(group: str, weight: int, tau: Numbers) -> dict[str, Array]:
    """For each irrep, the multiplets of this weight, of shape (..., copies, dimension).

    They obey `Y(-1/tau) = (-tau)^weight S Y(tau)` and `Y(tau + 1) = T Y(tau)`. An irrep with no
    forms has 0 copies. Where Im tau is not positive, they are NaN.

    Args:
        group: "S3", "A4", "T'", "S4", "S4'" or "A5".
        weight: a whole number up to 24.
        tau: a complex number, or any batch of them.

    Returns:
        A dict from the name of each irrep to its complex multiplets.

    Raises:
        ValueError: if the group is unknown, or the weight is too large.
        TypeError: if tau holds no numbers.

    Example:
        >>> import diagon_jax as dj
        >>> {name: len(y) for name, y in dj.modular.forms("A4", 6, 0.1 + 1.2j).items()}
        {'1': 1, "1'": 0, "1''": 0, '3': 2}
    """
    check_option("group", group, LEVELS)
    return dict(evaluate(group, checked_weight(weight), as_tau(tau)))
