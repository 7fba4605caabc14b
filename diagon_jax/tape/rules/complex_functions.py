"""Elementary functions of z = x + i y, from real ones, with XLA's choices on the branch cuts.

The formulas avoid overflow where the result has none (W. Kahan, "Branch cuts for complex elementary
functions", 1987).
"""

import math

import numpy as np

from diagon_jax.tape.symbols import Symbols, by_parts, from_parts, where


def _sides(z: Symbols) -> tuple[Symbols, Symbols]:
    """Return the larger of abs(x) and abs(y), and the ratio of the smaller one to it."""
    x = z.real.apply("abs")
    y = z.imag.apply("abs")
    larger = x.maximum(y)
    return larger, where(x.equals(y), 1, x.minimum(y) / larger)


def modulus(z: Symbols) -> Symbols:
    larger, ratio = _sides(z)
    return larger * (1 + ratio * ratio).apply("sqrt")


def sign(z: Symbols) -> Symbols:
    size = modulus(z)
    return by_parts(lambda part: where(size.equals(0), 0, part / size), z)


def sqrt(z: Symbols) -> Symbols:
    """Return the root in the right half plane. On the cut it is +i sqrt(-x), also for y = -0."""
    larger, ratio = _sides(z)
    x_share = where(z.real.apply("abs").equals(larger), 1, ratio)
    # This is sqrt((abs(z) + abs(x)) / 2), the larger part of the root.
    major = larger.apply("sqrt") * (((1 + ratio * ratio).apply("sqrt") + x_share) / 2).apply("sqrt")
    minor = where(major.equals(0), 0, z.imag.apply("abs") / (2 * major))
    is_left = z.real < 0
    height = where(is_left, major, minor)
    return from_parts(where(is_left, minor, major), where(z.imag < 0, -height, height))


def log(z: Symbols) -> Symbols:
    larger, ratio = _sides(z)
    real = larger.apply("log") + (ratio * ratio).apply("log1p") / 2
    return from_parts(real, z.imag.apply("atan2", z.real))


def exp(z: Symbols) -> Symbols:
    size = z.real.apply("exp")
    # Where exp(x) overflows, its product with a cosine or a sine may not.
    overflows = size.equals(np.inf)
    root = (z.real / 2).apply("exp")
    first = where(overflows, root, size)
    second = where(overflows, root, 1)
    real = z.imag.apply("cos") * first * second
    imag = z.imag.apply("sin") * first * second
    return from_parts(real, where(z.imag.equals(0), 0, imag))


def cosh(z: Symbols) -> Symbols:
    real = z.real.apply("cosh") * z.imag.apply("cos")
    return from_parts(real, z.real.apply("sinh") * z.imag.apply("sin"))


def sinh(z: Symbols) -> Symbols:
    real = z.real.apply("sinh") * z.imag.apply("cos")
    return from_parts(real, z.real.apply("cosh") * z.imag.apply("sin"))


def cos(z: Symbols) -> Symbols:
    """Return cos(z) = cosh(i z)."""
    return cosh(from_parts(-z.imag, z.real))


def sin(z: Symbols) -> Symbols:
    """Return sin(z) = -i sinh(i z)."""
    turned = sinh(from_parts(-z.imag, z.real))
    return from_parts(turned.imag, -turned.real)


def power(z: Symbols, exponent: Symbols) -> Symbols:
    """Return z^(a + i b) = abs(z)^a exp(-b arg z) exp(i (a arg z + b ln abs(z)))."""
    a = exponent.real
    b = exponent.imag
    radius = modulus(z)
    angle = z.imag.apply("atan2", z.real)
    size = radius.apply("pow", a) * (-b * angle).apply("exp")
    phase = a * angle + b * radius.apply("log")
    general = from_parts(size * phase.apply("cos"), size * phase.apply("sin"))

    # With a real exponent, 0 and infinity have the limits that they have on the real axis.
    is_limit = z.imag.equals(0) & (z.real.equals(0) | z.real.equals(math.inf)) & b.equals(0)
    vanishes = is_limit & where(z.real.equals(0), a > 0, a < 0)
    diverges = is_limit & z.real.equals(math.inf) & (a > 0)
    is_one = exponent.equals(0) | z.equals(1)
    return where(is_one, 1, where(vanishes, 0, where(diverges, math.inf, general)))
