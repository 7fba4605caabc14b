"""Cosine and sine in vector instructions.

On a CPU, XLA calls the C library for each double, which would dominate a scan.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

# pi in two parts. The first has 33 bits, so its multiples are exact up to this angle.
_HIGH, _LOW = 2 * 1.5707963267341256, 2 * 6.077100506506192e-11
LARGEST_ANGLE = 1e5


def _sine(angle: Array, shift: Array) -> Array:
    """sin(angle + shift pi), by the Taylor series around its nearest zero."""
    half_turns = jnp.floor(angle * (1 / math.pi) + (shift + 0.5))
    x = angle - (half_turns - shift) * _HIGH - (half_turns - shift) * _LOW
    series = jnp.zeros_like(x)
    for k in range(21, 1, -2):
        series = x * x * (1 / math.factorial(k) - series)
    odd = half_turns - 2 * jnp.floor(half_turns * 0.5)
    return (x - x * series) * (1 - 2 * odd)


@jax.custom_jvp
def cos_sin(angle: Array) -> tuple[Array, Array]:
    # The loop keeps XLA from fusing this into complex arithmetic, which it cannot vectorise.
    flat = angle.reshape(-1)
    cosine, sine = jax.lax.map(lambda shift: _sine(flat, shift), jnp.array([0.5, 0], flat.dtype))
    return cosine.reshape(angle.shape), sine.reshape(angle.shape)


@cos_sin.defjvp
def _jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    cosine, sine = cos_sin(primals[0])
    return (cosine, sine), (-sine * tangents[0], cosine * tangents[0])
