"""Complex arrays as a real and an imaginary part, which XLA vectorises and fuses better.

Throughout the portable kernel the matrix axes come first and the batch axes last.

Whatever a step decides on goes through `small_matrices.computed_once` first.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg import small_matrices

Carry = TypeVar("Carry")
Index = int | Array | slice | None


class SplitComplex(NamedTuple):
    """The two parts of an array. `im` is None for a real one."""

    re: Array
    im: Array | None = None

    @staticmethod
    def of(x: Array) -> SplitComplex:
        return SplitComplex(x.real, x.imag) if jnp.iscomplexobj(x) else SplitComplex(x)

    def array(self) -> Array:
        return self.re if self.im is None else lax.complex(self.re, self.im)

    def map(self, f: Callable[..., Array], *others: SplitComplex) -> SplitComplex:
        return jax.tree.map(f, self, *others)

    def like(self, re: Array) -> SplitComplex:
        """The real array `re`, with an imaginary part if this one has."""
        return SplitComplex(re, None if self.im is None else jnp.zeros_like(re))

    def pick(self, index: Index | tuple[Index, ...]) -> SplitComplex:
        return self.map(lambda x: x[index])

    def plus(self, other: SplitComplex) -> SplitComplex:
        return self.map(jnp.add, other)

    def minus(self, other: SplitComplex) -> SplitComplex:
        return self.map(jnp.subtract, other)

    def scale(self, factor: Array | float) -> SplitComplex:
        return self.map(lambda x: x * factor)

    def over(self, divisor: Array) -> SplitComplex:
        return self.map(lambda x: x / divisor)

    def times(self, other: SplitComplex) -> SplitComplex:
        if self.im is None or other.im is None:
            return SplitComplex(self.re * other.re)
        return SplitComplex(
            self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
        )

    def conj(self) -> SplitComplex:
        return self if self.im is None else SplitComplex(self.re, -self.im)

    def transposed(self) -> SplitComplex:
        return self.map(lambda x: jnp.swapaxes(x, 0, 1))

    def mirrored(self, symmetric: bool) -> SplitComplex:
        """What a symmetric or a Hermitian matrix is equal to."""
        return self.transposed() if symmetric else self.transposed().conj()

    def real_dot(self, other: SplitComplex) -> Array:
        """Re(conj(self) other)."""
        if self.im is None or other.im is None:
            return self.re * other.re
        return self.re * other.re + self.im * other.im

    def square(self) -> Array:
        return self.real_dot(self)

    def largest_part(self) -> Array:
        return abs(self.re) if self.im is None else jnp.maximum(abs(self.re), abs(self.im))

    def total(self, axis: int) -> SplitComplex:
        return self.map(lambda x: small_matrices.total(x, axis))

    def only(self, mask: Array) -> SplitComplex:
        """Zero where the mask is false."""
        return self.map(lambda x: jnp.where(mask, x, 0))


def select(mask: Array, a: SplitComplex, b: SplitComplex) -> SplitComplex:
    """`jnp.where`."""
    return a.map(lambda x, y: jnp.where(mask, x, y), b)


def product(x: SplitComplex, y: SplitComplex) -> SplitComplex:
    """x @ y on the two leading axes."""
    if len(x.re) <= small_matrices.UNROLLED:
        return x.pick(jnp.s_[:, :, None]).times(y.pick(None)).total(1)
    precision = lax.Precision.HIGHEST
    return SplitComplex.of(
        jnp.einsum("ik...,kj...->ij...", x.array(), y.array(), precision=precision)
    )


def renormalise(u: SplitComplex) -> SplitComplex:
    """Many rotations let the length of a row drift from 1; one Newton step brings it back."""
    return u.scale(1.5 - 0.5 * small_matrices.total(u.square(), 1)[:, None])


def positions(x: Array, axis: int = 0) -> Array:
    """The index along one axis, shaped to broadcast against x."""
    shape = [size if i == axis else 1 for i, size in enumerate(x.shape)]
    return lax.broadcasted_iota(jnp.int32, shape, axis)


def first_true(mask: Array, axis: int = 0) -> Array:
    """Marks the first true entry along an axis."""
    index = -positions(mask, axis)
    best = small_matrices.largest(jnp.where(mask, index, -mask.shape[axis]), axis)
    return index == jnp.expand_dims(best, axis)


def repeat(steps: int, step: Callable[[Array, Carry], Carry], state: Carry) -> Carry:
    """`state = step(i, state)` for each i, in a loop whose program does not grow."""
    return lax.fori_loop(jnp.int32(0), jnp.int32(steps), step, state)
