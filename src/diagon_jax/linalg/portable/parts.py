"""Complex arrays as a real and an imaginary part, which XLA vectorises and fuses better.

Throughout the portable kernel the matrix axes come first and the batch axes last.

XLA may compute one expression twice, in two kernels, and fuse a multiply and an add in
only one of them. A difference that cancels can then have two unrelated values, which would
break a pivot search or a rotation. Such values go through a division, which XLA's CPU
compiler does not repeat. `pin` also stops it from recomputing a long chain for each output.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg import small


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

    def pick(self, index: Any) -> Z:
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

    def pinned(self) -> Z:
        return self.map(pin)

    def conj(self) -> Z:
        return self if self.im is None else Z(self.re, -self.im)

    def transposed(self) -> Z:
        return self.map(lambda x: jnp.swapaxes(x, 0, 1))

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


Vectors = list[list[Z]]  # with one array an entry


def dot(x: Sequence[Z], y: Sequence[Z]) -> Z:
    """The sum of conj(x) y."""
    return functools.reduce(Z.plus, (a.conj().times(b) for a, b in zip(x, y, strict=True)))


def squared_length(x: Sequence[Z]) -> Array:
    return functools.reduce(jnp.add, map(Z.square, x))


def pin(x: Array) -> Array:
    """x itself, as a division by one, so that XLA computes it once and stores it."""
    return x / jnp.where(jnp.isnan(x), 2, jnp.ones_like(x))


def pin_all(tree: Any) -> Any:
    return jax.tree.map(pin, tree)


def select(mask: Array, a: Z, b: Z) -> Z:
    return a.map(lambda x, y: jnp.where(mask, x, y), b)


def exchange(swap: Array, items: list, i: int) -> list:
    """Exchange places i and i + 1 where `swap` holds."""
    pair = items[i : i + 2]
    pair = jax.tree.map(functools.partial(jnp.where, swap), pair[::-1], pair)
    return [*items[:i], *pair, *items[i + 2 :]]


def stack(items: Sequence[Z]) -> Z:
    return items[0].map(lambda *xs: jnp.stack(xs), *items[1:])


def positions(x: Array, axis: int = 0) -> Array:
    """The index along one axis, shaped to broadcast against x."""
    shape = [size if i == axis else 1 for i, size in enumerate(x.shape)]
    return lax.broadcasted_iota(jnp.int32, shape, axis)


def first_true(mask: Array, axis: int = 0) -> Array:
    index = -positions(mask, axis)
    best = small.largest(jnp.where(mask, index, -mask.shape[axis]), axis)
    return index == jnp.expand_dims(best, axis)


def repeat(steps: int, step: Callable[[Any, Any], Any], state: Any) -> Any:
    """`state = step(i, state)` for each i, in a loop whose program does not grow."""
    return lax.fori_loop(jnp.int32(0), jnp.int32(steps), step, state)
