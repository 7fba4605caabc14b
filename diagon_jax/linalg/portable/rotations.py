"""Plane rotations; see native/jacobi.h and finish.h."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from diagon_jax.linalg import small
from diagon_jax.linalg.limits import SEPARATED, limits
from diagon_jax.linalg.portable.parts import Z, select
from diagon_jax.linalg.small import stored


class Rotation(NamedTuple):
    """x, y -> c x - conj(s) y, s x + c y."""

    cosine: Array
    sine: Z


def _rotation(half_gap: Array, g: Z) -> Rotation:
    """The smaller one that diagonalises [[a, g], [conj(g), b]]; the identity where g is zero."""
    half_gap, g = stored(half_gap), g.map(stored)
    h = jnp.where(g.largest_part() > 0, abs(half_gap) + jnp.sqrt(half_gap**2 + g.square()), 1)
    length = jnp.sqrt(h * h + g.square())
    return Rotation(h / length, g.over(jnp.where(half_gap < 0, -length, length)))


def one_sided(a: Array, b: Array, overlap: Z, live: Array, n: int) -> tuple[Rotation, Array, Array]:
    """The rotation for columns of squared lengths a and b, and the two signs of progress.

    A sweep is the last if no pair was skew, or no rotation was large.
    """
    eps = limits(a.dtype).eps
    longer = jnp.maximum(a, b)
    unit, scale = small.binade(longer)
    g, half_gap = overlap.over(unit), (b - a) / (2 * unit)
    skew = g.scale(eps**-2).real_dot(g.scale(unit))
    bound = longer * scale * jnp.minimum(a, b)
    active = live & ((skew > 4 * bound) | (abs(half_gap) > SEPARATED))
    large = active & (skew * (eps * n) > bound * half_gap**2)
    return _rotation(half_gap, g.only(active)), skew > (8 + n) * bound, large


def half_phase(z: Z) -> tuple[Z, Array]:
    """p with |p| = 1 and p^2 z = |z|, and |z|."""
    z = z.map(stored)
    unit = small.binade(z.largest_part())[0]
    z = z.over(unit)
    assert z.im is not None
    r = jnp.sqrt(z.square())
    p = select(z.re >= 0, Z(jnp.where(r > 0, r + z.re, 1), -z.im), Z(z.im, z.re - r))
    return p.over(jnp.sqrt(p.square())), r * unit


def matters(off: Z, a: Array, b: Array) -> Array:
    return off.largest_part() > 4 * limits(a.dtype).eps * jnp.maximum(abs(a), abs(b))


class TwoSided(NamedTuple):
    """How to diagonalise [[a, off], [., b]]: rotate the rows, then multiply by phases."""

    rotation: Rotation
    phases: tuple[Z, Z] | None
    values: tuple[Array, Array]
    active: Array


def two_sided(a: Array, b: Array, off: Z, takagi: bool) -> TwoSided:
    unit = small.binade(jnp.maximum(jnp.maximum(abs(a), abs(b)), off.largest_part()))[0]
    g, x, y = off.over(unit), a / unit, b / unit
    active = matters(g, x, y)
    r = (
        _takagi_rotation(x + y, y - x, g, active)
        if takagi
        else _rotation((y - x) / 2, g.only(active))
    )
    tangent = r.sine.over(r.cosine)
    on_rows = Rotation(r.cosine, r.sine.conj())
    if not takagi:
        shift = tangent.real_dot(off)
        return TwoSided(on_rows, None, (a - shift, b + shift), active)
    p, a = half_phase(off.like(a).minus(tangent.times(off)))
    q, b = half_phase(off.like(b).plus(tangent.conj().times(off)))
    return TwoSided(on_rows, (p, q), (a, b), active)


def _takagi_rotation(total: Array, gap: Array, g: Z, active: Array) -> Rotation:
    bounds = limits(gap.dtype)
    g = select(active, g, g.like(jnp.ones_like(gap)))
    assert g.im is not None
    e = Z(g.re * total, g.im * gap)
    e = select(e.largest_part() > (bounds.tiny / bounds.eps) ** 0.5, e, g)
    e = e.over(jnp.sqrt(e.square()))
    assert e.im is not None
    modulus = jnp.sqrt(g.square())
    half_gap = Z(e.re * gap, e.im * total).real_dot(g) / (2 * modulus)
    r = _rotation(half_gap, Z(modulus).only(active))
    return Rotation(r.cosine, e.scale(r.sine.re))
