"""The modular forms of a finite modular group, at any tau."""

from __future__ import annotations

import functools
import itertools
from collections import OrderedDict
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.checks import check_option, warn, whole
from diagon_jax.common.indexing import look_up
from diagon_jax.common.plain_calls import compiled_when_plain
from diagon_jax.common.types import Numbers
from diagon_jax.modular import maass
from diagon_jax.modular.classical import EULER
from diagon_jax.modular.groups import LEVELS, elements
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


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def evaluate(group: str, weight: int, holomorphic: bool, tau: Array) -> dict[str, Array]:
    """Y(tau) = factor^-k inverse(rho) Y(reduced tau)."""
    reduction = reduced(tau)
    level = LEVELS[group]
    polynomials = coefficients(group, weight)
    monomials = _monomials(reduction, level, weight, degree=polynomials["1"].shape[-1] - 1)

    # The entries of the reduction's matrix are the digits of its place in the table.
    numbers, inverses = elements(group)
    place = jnp.zeros_like(reduction.matrix[0])
    for entry in reduction.matrix:
        place = place * level + entry % level
    element = look_up(numbers, place)

    others = {}
    if not holomorphic and maass.fourier_series(group, weight):
        others = maass.in_fundamental_domain(group, weight, reduction.tau)
    # A power of zero would drop the NaN of a tau that is not in the upper half plane.
    automorphy = (reduction.factor ** (1 - weight) / reduction.factor)[..., None, None]

    multiplets = OrderedDict()
    for name, table in polynomials.items():
        table = table.astype(tau.dtype)
        values = jnp.einsum("...m,cjm->...cj", monomials, table, precision="highest")
        if name in others:
            values = others[name][..., None, :] * automorphy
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


def checked_weights(weights: Iterable[object], holomorphic: bool) -> tuple[int, ...]:
    lightest = -(10**6) if holomorphic else maass.LIGHTEST
    plain = (x.item() if isinstance(x, np.ndarray) else x for x in weights)
    checked = tuple(whole(weight, "weight", lightest, HEAVIEST) for weight in plain)
    if holomorphic and min(checked) < 0:
        warn(
            f"No holomorphic form has the weight {min(checked)}. For the polyharmonic Maass forms, "
            "pass holomorphic=False."
        )
    return checked


@compiled_when_plain("tau")
def _forms(group: str, weight: int, holomorphic: bool, tau: Numbers) -> dict[str, Array]:
    return dict(evaluate(group, weight, holomorphic, as_tau(tau)))


def forms(group: str, weight: int, tau: Numbers, *, holomorphic: bool = True) -> dict[str, Array]:
    r"""For each irrep, the multiplets of this weight, of shape (..., copies, dimension).

    .. math:: Y(-1/\tau) = (-\tau)^k\, S\, Y(\tau), \qquad Y(\tau + 1) = T\, Y(\tau)

    That is how they transform, for the weight k. An irrep with no
    forms has 0 copies. Where Im tau is not positive, they are NaN.

    Args:
        group: "S3", "A4", "T'", "S4", "S4'" or "A5".
        weight: a whole number up to 24.
        tau: a complex number, or any batch of them.
        holomorphic: False for the polyharmonic Maass forms, of weights from -6 on. They include
            the holomorphic ones.

    Returns:
        A dict from the name of each irrep to its complex multiplets.

    Raises:
        ValueError: if the group is unknown, or the weight is out of range.
        TypeError: if tau holds no numbers.

    Example:
        >>> import diagon_jax as dj
        >>> {name: len(y) for name, y in dj.modular.forms("A4", 6, 0.1 + 1.2j).items()}
        {'1': 1, "1'": 0, "1''": 0, '3': 2}
    """
    check_option("group", group, LEVELS)
    (weight,) = checked_weights([weight], holomorphic)
    return _forms(group, weight, bool(holomorphic), tau)
