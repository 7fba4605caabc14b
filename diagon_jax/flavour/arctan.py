"""An arctangent in vector instructions. On a CPU, XLA calls the C library for each double.

The argument is reduced to |t| <= tan(pi / 8), where a polynomial holds (Muller, "Elementary
Functions", chapters 3 and 11).
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from diagon_jax.common.fusion import fusion_barrier
from diagon_jax.common.polynomials import PI_HIGH, PI_LOW, polynomial

# (t - atan t) / t^3 in powers of t^2, the highest first. scripts/fit_series.py makes this table.
ARCTAN_SERIES = (
    0.019175404711104935, -0.03923044778479309, 0.050854078345894844,
    -0.05858140904866328, 0.06664510525508936, -0.07692183125376892,
    0.0909090457530649, -0.11111111015187018, 0.14285714284665682,
    -0.19999999999995516, 0.3333333333333333,
)  # fmt: skip


@jax.custom_jvp
@jax.jit
def arctan2(y: Array, x: Array) -> Array:
    """`jnp.arctan2` for doubles, within two units in the last place."""
    if x.dtype != jnp.float64:
        return jnp.arctan2(y, x)
    y, x = fusion_barrier((y, x))
    low = jnp.minimum(abs(x), abs(y))
    high = jnp.maximum(abs(x), abs(y))
    # Powers of two keep the sum below from overflowing, and the difference from underflowing.
    scale = jnp.where(high > 2.0**1000, 0.25, jnp.where(high < 2.0**-900, 2.0**100, 1))
    low = low * scale
    high = high * scale
    # Angles beyond 22.5 degrees are measured from the diagonal.
    turned = low > (math.sqrt(2) - 1) * high
    t = jnp.where(turned, low - high, low) / jnp.where(turned, low + high, high)
    t = jnp.where(low == high, 0, t)
    rest = t - t * (t * t * polynomial(ARCTAN_SERIES, t * t))

    # The angle is eighths * pi / 4 + rest. Mirror it at the diagonal, and then at the y axis.
    eighths = jnp.where(turned | (low == math.inf), 1.0, 0.0)
    for mirrored, mirror in ((abs(y) > abs(x), 2), (jnp.signbit(x), 4)):
        eighths = jnp.where(mirrored, mirror - eighths, eighths)
        rest = jnp.where(mirrored, -rest, rest)
    angle = eighths * (PI_HIGH / 4) + (rest + eighths * (PI_LOW / 4))
    return fusion_barrier(jnp.copysign(angle, y))


@arctan2.defjvp
def _jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """Beside its derivatives a value costs little, and the library's compiles faster."""
    return jax.jvp(jnp.arctan2, primals, tangents)
