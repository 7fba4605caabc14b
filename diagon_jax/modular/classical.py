"""Dedekind's eta, Jacobi's thetas and the Eisenstein series (DLMF, chapters 20 and 23).

Each takes any batch of tau, is holomorphic under differentiation, and gives NaN unless Im tau > 0.
"""

from __future__ import annotations

import functools
import math
from fractions import Fraction

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.common.checks import whole
from diagon_jax.common.plain_calls import compiled_when_plain
from diagon_jax.common.types import Numbers
from diagon_jax.modular.reduction import as_tau, power_of_q, reduced, series

EULER = {0: 1, 1: -1, 2: -1, 5: 1, 7: 1}  # the product of all 1 - q^n


@jax.jit
def _log_eta(tau: Array) -> Array:
    """Return ln(eta), up to 2 pi i. Quotients of etas then neither underflow nor overflow."""
    reduction = reduced(tau)
    phase = reduction.angle + jnp.angle(lax.stop_gradient(reduction.factor)) / 2
    phase = jnp.round(phase * 12 / math.pi) % 24 * (math.pi / 12)  # a 24th root of 1, exactly
    product = series(power_of_q(reduction.tau, 1), EULER)
    exponent = 1j * (math.pi / 12 * reduction.tau + phase.astype(tau.dtype))
    return exponent + jnp.log(product) - jnp.log(reduction.factor) / 2


@compiled_when_plain("tau")
def eta(tau: Numbers) -> Array:
    r"""Dedekind's eta, `q^(1/24)` times the product of all `1 - q^n`, with `q = exp(2 pi i tau)`.

    .. math:: \eta(\tau) = q^{1/24} \prod_{n \ge 1} (1 - q^n)

    Args:
        tau: the modulus, a complex number or any batch of them.

    Returns:
        Complex numbers of the shape of tau. They are NaN unless Im tau > 0.

    Raises:
        TypeError: if tau holds no numbers.

    Example:
        >>> import diagon_jax as dj
        >>> round(float(dj.modular.eta(1j).real), 6)
        0.768225
    """
    return jnp.exp(_log_eta(as_tau(tau)))


@compiled_when_plain("tau")
def theta(k: int, tau: Numbers) -> Array:
    """Jacobi's theta_k(0 | tau) for k = 2, 3 or 4, with the nome `exp(i pi tau)`.

    Args:
        k: which of the three.
        tau: the modulus, a complex number or any batch of them.

    Returns:
        Complex numbers of the shape of tau. They are NaN unless Im tau > 0.

    Raises:
        TypeError: if tau holds no numbers.
        ValueError: if k is another number.

    Example:
        >>> import diagon_jax as dj
        >>> round(float(dj.modular.theta(3, 1j).real), 6)
        1.086435
    """
    return _theta(whole(k, "k", 2, 4), as_tau(tau))


@functools.partial(jax.jit, static_argnums=0)
def _theta(k: int, tau: Array) -> Array:
    """Return a theta constant, as a quotient of etas."""
    half, own, double = _log_eta(jnp.stack([tau / 2, tau, 2 * tau]))
    if k == 2:
        return 2 * jnp.exp(2 * double - own)
    return jnp.exp(2 * half - own if k == 4 else 5 * own - 2 * half - 2 * double)


@compiled_when_plain("tau")
def eisenstein(k: int, tau: Numbers) -> Array:
    r"""The Eisenstein series `E_k = 1 + ...` for an even k up to 30. E_2 is only quasimodular.

    .. math:: E_k(\tau) = 1 - \frac{2k}{B_k} \sum_{n \ge 1} \frac{n^{k-1} q^n}{1 - q^n}

    Args:
        k: the weight.
        tau: the modulus, a complex number or any batch of them.

    Returns:
        Complex numbers of the shape of tau. They are NaN unless Im tau > 0.

    Raises:
        TypeError: if tau holds no numbers.
        ValueError: if the weight is odd or out of range.

    Example:
        >>> import diagon_jax as dj
        >>> round(float(dj.modular.eisenstein(2, 1j).real), 6)  # 3 / pi
        0.95493
    """
    if (k := whole(k, "k", 2, 30)) % 2:
        raise ValueError(f"The weight of an Eisenstein series must be even, not {k}.")
    return _eisenstein(k, as_tau(tau))


def _bernoulli(k: int) -> Fraction:
    """The Bernoulli number B_k, from sum_j binomial(n + 1, j) B_j = 0 for j up to n."""
    numbers = [Fraction(1)]
    for n in range(1, k + 1):
        earlier = sum((math.comb(n + 1, j) * b for j, b in enumerate(numbers)), Fraction(0))
        numbers.append(-earlier / (n + 1))
    return numbers[k]


def _divisor_sum(n: int, power: int) -> int:
    return sum(j**power for j in range(1, n + 1) if n % j == 0)


@functools.partial(jax.jit, static_argnums=0)
def _eisenstein(k: int, tau: Array) -> Array:
    """E_k = 1 - (2 k / B_k) sum_n sigma_(k-1)(n) q^n."""
    count = 10 + k // 2  # enough for double precision in the fundamental domain
    divisor_sums = {n: _divisor_sum(n, k - 1) for n in range(1, count)}
    reduction = reduced(tau)
    value = 1 - float(2 * k / _bernoulli(k)) * series(power_of_q(reduction.tau, 1), divisor_sums)
    if k == 2:  # the anomaly of the quasimodular series
        value += 6j / math.pi * reduction.c.astype(tau.dtype) * reduction.factor
    return value / reduction.factor**k
