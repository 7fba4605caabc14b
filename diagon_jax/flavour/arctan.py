"""An arctangent in vector instructions. On a CPU, XLA calls the C library for each double."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from diagon_jax.linalg.small import stored

_HIGH, _LOW = 2 * 1.5707963267341256, 2 * 6.077100506506192e-11  # pi in two parts


@jax.custom_jvp
@jax.jit
def arctan2(y: Array, x: Array) -> Array:
    """`jnp.arctan2` for doubles, within two units in the last place."""
    if x.dtype != jnp.float64:
        return jnp.arctan2(y, x)
    # This keeps complex arithmetic, which XLA does not vectorise, out of the loop below.
    y, x = stored(y), stored(x)
    low, high = jnp.minimum(abs(x), abs(y)), jnp.maximum(abs(x), abs(y))
    # Powers of two keep the sum below from overflowing, and the difference from underflowing.
    scale = jnp.where(high > 2.0**1000, 0.25, jnp.where(high < 2.0**-900, 2.0**100, 1))
    low, high = low * scale, high * scale
    # Angles beyond 22.5 degrees are measured from the diagonal.
    turned = low > (math.sqrt(2) - 1) * high
    t = jnp.where(turned, low - high, low) / jnp.where(turned, low + high, high)
    t = jnp.where(low == high, 0, t)
    series = jnp.zeros_like(t)
    for k in range(41, 1, -2):
        series = t * t * (1 / k - series)
    rest = t - t * series

    eighths = jnp.where(turned | (low == math.inf), 1.0, 0.0)
    for mirrored, mirror in ((abs(y) > abs(x), 2), (jnp.signbit(x), 4)):
        eighths, rest = (
            jnp.where(mirrored, mirror - eighths, eighths),
            jnp.where(mirrored, -rest, rest),
        )
    return jnp.copysign(eighths * (_HIGH / 4) + (rest + eighths * (_LOW / 4)), y)


@arctan2.defjvp
def _jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return arctan2(*primals), jax.jvp(jnp.arctan2, primals, tangents)[1]
