"""Dedekind's eta, Jacobi's thetas and the Eisenstein series (DLMF, chapters 20 and 23).

Each takes any batch of tau, is holomorphic under differentiation, and gives NaN unless Im tau > 0.
"""

import functools
import math
from fractions import Fraction

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.common.checks import whole
from diagon_jax.common.types import Numbers
from diagon_jax.modular.reduction import as_tau, power_of_q, reduced, series

EULER = {0: 1, 1: -1, 2: -1, 5: 1, 7: 1}  # the product of all 1 - q^n


@jax.jit
def _log_eta(tau: Array) -> Array:
    """Up to 2 pi i. Quotients of etas then neither underflow nor overflow."""
    found = reduced(tau)
    turn = found.angle + jnp.angle(lax.stop_gradient(found.factor)) / 2
    turn = jnp.round(turn * 12 / math.pi) % 24 * (math.pi / 12)  # a 24th root of 1, exactly
    product = series(power_of_q(found.tau, 1), EULER)
    return (
        1j * (math.pi / 12 * found.tau + turn.astype(tau.dtype))
        + jnp.log(product)
        - jnp.log(found.factor) / 2
    )


def eta(tau: Numbers) -> Array:
    """Dedekind's eta, `q^(1/24)` times the product of all `1 - q^n`, with `q = exp(2 pi i tau)`.

    Example:
        >>> import diagon_jax as dj
        >>> round(float(dj.modular.eta(1j).real), 6)
        0.768225
    """
    return jnp.exp(_log_eta(as_tau(tau)))


def theta(k: int, tau: Numbers) -> Array:
    """Jacobi's theta_k(0 | tau) for k = 2, 3 or 4, with the nome `exp(i pi tau)`.

    Example:
        >>> import diagon_jax as dj
        >>> round(float(dj.modular.theta(3, 1j).real), 6)
        1.086435
    """
    return _theta(whole(k, "k", 2, 4), as_tau(tau))


@functools.partial(jax.jit, static_argnums=0)
def _theta(k: int, tau: Array) -> Array:
    half, own, double = _log_eta(jnp.stack([tau / 2, tau, 2 * tau]))
    if k == 2:
        return 2 * jnp.exp(2 * double - own)
    return jnp.exp(2 * half - own if k == 4 else 5 * own - 2 * half - 2 * double)


def eisenstein(k: int, tau: Numbers) -> Array:
    """The Eisenstein series `E_k = 1 + ...` for an even k up to 30. E_2 is only quasimodular.

    Example:
        >>> import diagon_jax as dj
        >>> round(float(dj.modular.eisenstein(2, 1j).real), 6)  # 3 / pi
        0.95493
    """
    if (k := whole(k, "k", 2, 30)) % 2:
        raise ValueError(f"The weight of an Eisenstein series must be even, not {k}.")
    return _eisenstein(k, as_tau(tau))


@functools.partial(jax.jit, static_argnums=0)
def _eisenstein(k: int, tau: Array) -> Array:
    bernoulli = [Fraction(1)]
    for n in range(1, k + 1):
        bernoulli.append(
            -sum((math.comb(n + 1, j) * b for j, b in enumerate(bernoulli)), Fraction(0)) / (n + 1)
        )
    sums = {
        n: sum(j ** (k - 1) for j in range(1, n + 1) if n % j == 0) for n in range(1, 10 + k // 2)
    }
    found = reduced(tau)
    value = 1 - float(2 * k / bernoulli[k]) * series(power_of_q(found.tau, 1), sums)
    if k == 2:
        value += 6j / math.pi * found.c.astype(tau.dtype) * found.factor
    return value / found.factor**k
