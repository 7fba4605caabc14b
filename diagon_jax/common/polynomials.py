"""What the elementary functions in vector instructions share."""

from collections.abc import Sequence

from jax import Array

# pi in two parts, for the argument reduction of Cody and Waite. The first has 33 bits, so its
# multiples by whole numbers below a million are exact.
PI_HIGH = 2 * 1.5707963267341256
PI_LOW = 2 * 6.077100506506192e-11


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Horner's rule, written out. The highest power comes first."""
    value = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        value = value * x + coefficient
    return value
