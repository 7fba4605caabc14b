"""Gauss reduction: any tau is moved into the fundamental domain, where each series is short.

It shifts tau by a whole number, so that |Re tau| <= 1/2, and inverts it to -1 / tau while it lies
inside the unit circle (Cohen, "A Course in Computational Algebraic Number Theory", section 7.4).
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diagon_jax.common.types import Numbers

PERIOD = 120  # of Re tau, for every function here
MAX_INVERSIONS = 64  # which serves Im tau down to 1e-30


def as_tau(tau: Numbers) -> Array:
    try:
        array = jnp.asarray(tau)
    except (TypeError, ValueError):
        raise TypeError(
            f"`tau` must be a complex number or an array of them, not {tau!r}."
        ) from None
    inexact = jnp.issubdtype(array.dtype, jnp.inexact)
    return array.astype(np.promote_types(array.dtype, np.complex64) if inexact else complex)


def power_of_q(tau: Array, exponent: float | np.ndarray) -> Array:
    return jnp.exp(2j * math.pi * exponent * tau)


def series(q: Array, terms: dict[int, int]) -> Array:
    """The sum of coefficient * q^power."""
    value = jnp.zeros_like(q)
    for power in range(max(terms), -1, -1):
        value = value * q + float(terms.get(power, 0))
    return value


class Reduction(NamedTuple):
    """tau = (a old + b) / (c old + d), with `factor` = c old + d."""

    tau: Array
    factor: Array  # NaN unless Im old > 0
    matrix: tuple[Array, Array, Array, Array]  # a, b, c, d modulo PERIOD, as integers
    c: Array
    angle: Array  # the phase of eta(old) / eta(tau)


class _Reducing(NamedTuple):
    tau: Array
    matrix: tuple[Array, Array, Array, Array]
    angle: Array
    outside: Array
    moves: Array


def _move(state: _Reducing) -> _Reducing:
    """Invert what lies inside the unit circle, and shift to the middle."""
    tau, (a, b, c, d), angle, outside, moves = state
    angle -= jnp.where(outside, jnp.arctan2(-tau.real, tau.imag) / 2, 0)
    tau, a, b, c, d = (
        jnp.where(outside, new, old)
        for new, old in zip((-1 / tau, c, d, -a, -b), (tau, a, b, c, d), strict=True)
    )
    n = jnp.round(tau.real)
    tau = lax.complex(tau.real - n, tau.imag)
    return _Reducing(
        tau,
        (a - n * c, b - n * d, c, d),
        angle + math.pi / 12 * (n % 24),
        _is_outside(tau),
        moves + 1,
    )


def _is_outside(tau: Array) -> Array:
    """Return whether tau lies outside the domain.

    A margin keeps rounding from inverting a point of the circle back and forth.
    """
    return tau.real**2 + tau.imag**2 < 1 - 1000 * float(jnp.finfo(tau.dtype).eps)


def _with_first_shift(matrix: tuple[Array, ...], shift: Array) -> tuple[Array, Array, Array, Array]:
    """The matrix of the whole reduction, in integers modulo PERIOD."""
    a, b, c, d, n = ((x % PERIOD).astype(jnp.int32) for x in (*matrix, shift))
    return a, (b - a * n) % PERIOD, c, (d - c * n) % PERIOD


@jax.jit
def reduced(tau: Array) -> Reduction:
    is_valid = (tau.imag > 0) & jnp.isfinite(tau)
    tau = jnp.where(is_valid, tau, 1j)
    # The first shift is exact, and may be too large for the matrix, so it is kept apart.
    n = jnp.round(lax.stop_gradient(tau.real))
    tau = lax.complex(tau.real - n, tau.imag)
    n = n % PERIOD
    fixed = lax.stop_gradient(tau)
    zero = jnp.zeros_like(n)
    first = _Reducing(
        fixed,
        (zero + 1, zero, zero, zero + 1),
        math.pi / 12 * (n % 24),
        _is_outside(fixed),
        jnp.array(0),
    )
    state = lax.while_loop(lambda x: x.outside.any() & (x.moves < MAX_INVERSIONS), _move, first)
    a, b, c, d = state.matrix

    def linear(slope: Array, constant: Array) -> Array:
        return lax.complex(slope * tau.real + constant, slope * tau.imag)

    factor = linear(c, d)
    matrix = _with_first_shift(state.matrix, n)
    one_or_nan = jnp.where(is_valid & ~state.outside, 1, jnp.nan).astype(tau.dtype)
    return Reduction(linear(a, b) / factor, factor * one_or_nan, matrix, c, state.angle)
