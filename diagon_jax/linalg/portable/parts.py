"""Complex arrays as a real and an imaginary part, which XLA vectorises and fuses better.

Throughout the portable kernel the matrix axes come first and the batch axes last.

Whatever a step decides on goes through `small.stored` first.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg import small

State = TypeVar("State")
Index = int | Array | slice | None


class Z(NamedTuple):
    """`im` is None for a real array."""

    re: Array
    im: Array | None = None

    @staticmethod
    def of(x: Array) -> Z:
        return Z(x.real, x.imag) if jnp.iscomplexobj(x) else Z(x)

    def array(self) -> Array:
        return self.re if self.im is None else lax.complex(self.re, self.im)

    def map(self, f: Callable[..., Array], *others: Z) -> Z:
        return jax.tree.map(f, self, *others)

    def like(self, re: Array) -> Z:
        """The real array `re`, with an imaginary part if this one has."""
        return Z(re, None if self.im is None else jnp.zeros_like(re))

    def pick(self, index: Index | tuple[Index, ...]) -> Z:
        return self.map(lambda x: x[index])

    def plus(self, other: Z) -> Z:
        return self.map(jnp.add, other)

    def minus(self, other: Z) -> Z:
        return self.map(jnp.subtract, other)

    def scale(self, factor: Array | float) -> Z:
        return self.map(lambda x: x * factor)

    def over(self, divisor: Array) -> Z:
        return self.map(lambda x: x / divisor)

    def times(self, other: Z) -> Z:
        if self.im is None or other.im is None:
            return Z(self.re * other.re)
        return Z(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)

    def conj(self) -> Z:
        return self if self.im is None else Z(self.re, -self.im)

    def transposed(self) -> Z:
        return self.map(lambda x: jnp.swapaxes(x, 0, 1))

    def mirrored(self, symmetric: bool) -> Z:
        """What a symmetric or a Hermitian matrix is equal to."""
        return self.transposed() if symmetric else self.transposed().conj()

    def real_dot(self, other: Z) -> Array:
        """Re(conj(self) other)."""
        if self.im is None or other.im is None:
            return self.re * other.re
        return self.re * other.re + self.im * other.im

    def square(self) -> Array:
        return self.real_dot(self)

    def largest_part(self) -> Array:
        return abs(self.re) if self.im is None else jnp.maximum(abs(self.re), abs(self.im))

    def total(self, axis: int) -> Z:
        return self.map(lambda x: small.total(x, axis))

    def only(self, mask: Array) -> Z:
        return self.map(lambda x: jnp.where(mask, x, 0))


def select(mask: Array, a: Z, b: Z) -> Z:
    return a.map(lambda x, y: jnp.where(mask, x, y), b)


def product(x: Z, y: Z) -> Z:
    """x @ y on the two leading axes."""
    if len(x.re) <= small.UNROLLED:
        return x.pick(jnp.s_[:, :, None]).times(y.pick(None)).total(1)
    precision = lax.Precision.HIGHEST
    return Z.of(jnp.einsum("ik...,kj...->ij...", x.array(), y.array(), precision=precision))


def undo_drift(u: Z) -> Z:
    """Many rotations let the length of a row drift from 1; one Newton step brings it back."""
    return u.scale(1.5 - 0.5 * small.total(u.square(), 1)[:, None])


def positions(x: Array, axis: int = 0) -> Array:
    """The index along one axis, shaped to broadcast against x."""
    shape = [size if i == axis else 1 for i, size in enumerate(x.shape)]
    return lax.broadcasted_iota(jnp.int32, shape, axis)


def first_true(mask: Array, axis: int = 0) -> Array:
    index = -positions(mask, axis)
    best = small.largest(jnp.where(mask, index, -mask.shape[axis]), axis)
    return index == jnp.expand_dims(best, axis)


def repeat(steps: int, step: Callable[[Array, State], State], state: State) -> State:
    """`state = step(i, state)` for each i, in a loop whose program does not grow."""
    return lax.fori_loop(jnp.int32(0), jnp.int32(steps), step, state)
