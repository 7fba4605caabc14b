"""Cosine, sine and the exponential in vector instructions.

On a CPU, XLA calls the C library for each double, which would dominate a scan. Here the
argument is reduced by a multiple of pi or ln 2, and a polynomial takes the rest (Muller,
"Elementary Functions", chapters 3 and 11).
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from diagon_jax.common.fusion import fusion_barrier
from diagon_jax.common.polynomials import PI_HIGH, PI_LOW, polynomial

LARGEST_ANGLE = 1e5  # up to which the multiples of PI_HIGH are exact
# ln 2 in two parts, as for pi.
LOG_2_HIGH = 0.6931471803691238
LOG_2_LOW = 1.9082149292705877e-10
# (x - sin x) / x^3 in powers of x^2, and (exp x - 1 - x) / x^2 in powers of x, the highest first.
# scripts/fit_series.py makes both tables.
SINE_SERIES = (
    -2.7314368769379893e-15, 7.643969663988074e-13, -1.6058977292642743e-10,
    2.505210761669045e-08, -2.7557319219160833e-06, 0.00019841269841254966,
    -0.008333333333333316, 0.16666666666666666,
)  # fmt: skip
EXP_SERIES = (
    2.5100472505694996e-08, 2.7620201591031547e-07, 2.7557268276905696e-06,
    2.4801521057868204e-05, 0.00019841269863171557, 0.0013888888917367081,
    0.008333333333330039, 0.041666666666623824, 0.16666666666666669,
    0.5000000000000001,
)  # fmt: skip


def _sine(angle: Array, shift: float) -> Array:
    """sin(angle + shift pi), by a series around its nearest zero."""
    half_turns = jnp.floor(angle * (1 / math.pi) + (shift + 0.5))
    x = angle - (half_turns - shift) * PI_HIGH - (half_turns - shift) * PI_LOW
    series = x * x * polynomial(SINE_SERIES, x * x)
    odd = half_turns - 2 * jnp.floor(half_turns * 0.5)
    return (x - x * series) * (1 - 2 * odd)


@jax.custom_jvp
def cos_sin(angle: Array) -> tuple[Array, Array]:
    flat = fusion_barrier(angle.reshape(-1))
    cosine, sine = fusion_barrier((_sine(flat, 0.5), _sine(flat, 0.0)))
    return cosine.reshape(angle.shape), sine.reshape(angle.shape)


@cos_sin.defjvp
def _cos_sin_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    """Beside its derivatives a value costs little, and the library's compiles faster."""
    cosine = jnp.cos(primals[0])
    sine = jnp.sin(primals[0])
    return (cosine, sine), (-sine * tangents[0], cosine * tangents[0])


@jax.custom_jvp
def exp(x: Array) -> Array:
    """Return the exponential, which must lie between 1e-307 and 1e308."""
    if x.dtype != jnp.float64:
        return jnp.exp(x)
    exponent = jnp.clip(jnp.floor(x * (1 / math.log(2)) + 0.5), -1022, 1023)
    rest = x - exponent * LOG_2_HIGH - exponent * LOG_2_LOW
    series = rest + rest * rest * polynomial(EXP_SERIES, rest)
    # The sum holds the biased exponent in its lowest bits.
    power = ((exponent + (2.0**52 + 1023)).view(jnp.int64) << 52).view(jnp.float64)
    return power + power * series


@exp.defjvp
def _exp_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = jnp.exp(primals[0])
    return value, value * tangents[0]
