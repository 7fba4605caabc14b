"""Elementary functions whose values and derivatives stay finite at zeros of their arguments."""

import functools
import math
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.common.fusion import fusion_barrier
from diagon_jax.flavour.arctan import arctan2
from diagon_jax.linalg import small_matrices
from diagon_jax.linalg.limits import limits

P = ParamSpec("P")
R = TypeVar("R")


def promoting(function: Callable[P, R]) -> Callable[P, R]:
    """Mix real and complex, and broadcast batches, even under JAX's strict settings."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            return function(*args, **kwargs)

    return wrapper


def rounding(x: Array) -> float:
    """Below this, a mixing element or a mass ratio is rounding noise: 5e-14 in double."""
    return float(limits(x.dtype).eps ** 0.85)


def vanishes(z: Array) -> Array:
    """Return whether an entry of a unitary matrix is zero up to rounding."""
    return small_matrices.square(z) < rounding(z) ** 2


def root(x: Array) -> Array:
    """The square root, with the derivative 0 at 0."""
    return jnp.where(x == 0, 0, jnp.sqrt(jnp.where(x == 0, 1, x)))


def modulus(z: Array) -> Array:
    return root(small_matrices.square(z))


def tiny_modulus(z: Array) -> Array:
    """The modulus of a number whose square may underflow or overflow."""
    size = jnp.maximum(abs(z.real), abs(z.imag))
    # XLA would square the huge inverse of a constant zero first, and multiply 0 by infinity.
    unit, inverse = small_matrices.binade(jnp.where(size == 0, 1, size))
    return modulus(z * inverse) * unit


def ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, and 0 where bottom is 0. No intermediate value is squared."""
    inverse = small_matrices.binade(abs(bottom))[1]
    inverse = jnp.where(bottom == 0, 0, inverse)
    return top * inverse / jnp.where(bottom == 0, 1, bottom * inverse)


def angle(opposite: Array, adjacent: Array) -> Array:
    """The arctangent of opposite / adjacent, and 0 where both vanish."""
    return arctan2(opposite, jnp.where((opposite == 0) & (adjacent == 0), 1, adjacent))


def phasor(z: Array) -> Array:
    """z / |z|, and 1 where the entry z vanishes."""
    z = jnp.where(vanishes(z), 1, z)
    return small_matrices.scaled(
        z, fusion_barrier(1 / jnp.sqrt(fusion_barrier(small_matrices.square(z))))
    )


def phase(z: Array, undefined: Array | bool = False) -> Array:
    """arg z in [0, 2 pi), and 0 where it is undefined. Rounding does not turn 0 into 2 pi."""
    undefined = undefined & ~(jnp.isnan(z.real) | jnp.isnan(z.imag))
    raw = angle(jnp.where(undefined, 0, z.imag), jnp.where(undefined, 1, z.real))
    return jnp.where(
        raw < -rounding(z), raw + 2 * math.pi, raw - lax.stop_gradient(jnp.minimum(raw, 0))
    )


@jax.custom_jvp
def with_derivative_of(value: Array, equal: Array) -> Array:
    """`value`, with the derivatives of another formula for it, which are better behaved.

    Where no derivative is taken, XLA drops the other formula.
    """
    return value


@with_derivative_of.defjvp
def _with_derivative_of_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    value, equal = primals
    return lax.stop_gradient(value) + (equal - lax.stop_gradient(equal)), tangents[1]
