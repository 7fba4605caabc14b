"""Divided differences of a function, accurate as the points close up.

The quotient (f(a) - f(b)) / (a - b) cancels for close points. The same number is the mean
of f' between them, which quadrature gives well exactly there. Nothing says on what scale f
varies, so both are computed, and the quadrature is taken wherever the quotient cannot show
it to be wrong. See de Boor, "Divided differences", arXiv:math/0502036, for the Hermite-Genocchi
formula behind this.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.linalg.limits import limits

Function = Callable[[Array], Array]

# f is nearly linear over a gap if the trapezium rule and the quadrature agree to this share.
NEARLY_LINEAR = 1e-4
# Gauss-Legendre quadrature with six points, moved to the interval from 0 to 1.
_LEGENDRE_NODES, _LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(6)
_NODES = (_LEGENDRE_NODES + 1) / 2
_WEIGHTS = _LEGENDRE_WEIGHTS / 2


def _derivative(f: Function) -> Function:
    return lambda x: jax.jvp(f, (x,), (jnp.ones_like(x),))[1]


def _mean(f: Function, x: Array, weights: np.ndarray) -> Array:
    """Entry ij is a weighted sum of f over the nodes from x_i to x_j."""
    start = x[..., :, None, None]
    end = x[..., None, :, None]
    nodes = start + (end - start) * _NODES.astype(x.dtype)
    samples = jax.vmap(f, -1, -1)(nodes.reshape(*x.shape, nodes.shape[-2] * len(_NODES)))
    return (samples.reshape(nodes.shape) * weights.astype(x.dtype)).sum(-1)


def _quotient_or_quadrature(
    numerator: Array, size: Array, gap: Array, quadrature: Array, trapezium: Array
) -> tuple[Array, Array]:
    """numerator / gap or the quadrature, and the size of the terms in that result.

    The numerator is a difference of terms of this `size`.
    """
    eps = limits(gap.dtype).eps
    mismatch = abs(numerator - quadrature * gap)
    # Cancellation inside f makes `numerator` worse than its size suggests. So where f is nearly
    # linear over the gap the quadrature also stands, unless the mismatch shows a jump.
    smooth = abs(quadrature - trapezium) <= NEARLY_LINEAR * abs(quadrature)
    largest = size.max((-2, -1), keepdims=True)
    within_rounding = mismatch <= 4 * eps * size
    without_jump = smooth & (mismatch <= eps**0.5 * largest)
    close = (gap == 0) | within_rounding | without_jump
    safe_gap = jnp.where(close, 1, gap)
    result = jnp.where(close, quadrature, numerator / safe_gap)
    return result, jnp.where(close, abs(result), size / abs(safe_gap))


def _first(f: Function, x: Array) -> tuple[Array, Array]:
    slope = _derivative(f)
    y = f(x)
    dy = slope(x)
    size = abs(y) + abs(x * dy)
    return _quotient_or_quadrature(
        y[..., None, :] - y[..., :, None],
        size[..., None, :] + size[..., :, None],
        x[..., None, :] - x[..., :, None],
        _mean(slope, x, _WEIGHTS),
        (dy[..., None, :] + dy[..., :, None]) / 2,
    )


def first(f: Function, x: Array) -> Array:
    """Entry ij is f[x_i, x_j]."""
    return _first(f, x)[0]


def second(f: Function, x: Array) -> Array:
    """Entry ikj is f[x_i, x_k, x_j], for ascending x.

    For a <= b <= c it is the mean of f[a, b, b] and f[c, b, b], weighted by b - a and c - b,
    and f[a, b, b] is the integral of t f''(a + t (b - a)) from 0 to 1.
    """
    slope = _derivative(f)
    curvature = _derivative(slope)
    dy = slope(x)
    ddy = curvature(x)
    differences, size = _first(f, x)
    repeated, _ = _quotient_or_quadrature(
        dy[..., None, :] - differences,
        size + (abs(dy) + abs(x * ddy))[..., None, :],
        x[..., None, :] - x[..., :, None],
        _mean(curvature, x, _WEIGHTS * _NODES),
        ddy[..., :, None] / 6 + ddy[..., None, :] / 3,
    )
    a, b, c = np.sort(np.indices((x.shape[-1],) * 3, dtype=np.int32), axis=0)
    span = x[..., c] - x[..., a]
    weight = (x[..., b] - x[..., a]) / jnp.where(span > 0, span, 1)
    return weight * repeated[..., a, b] + (1 - weight) * repeated[..., c, b]
