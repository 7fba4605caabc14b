"""Jacobi rotations; see one_sided_jacobi.h and two_sided_jacobi.h in native/algorithms."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from diagon_jax.linalg import small_matrices
from diagon_jax.linalg.limits import SEPARATED, limits
from diagon_jax.linalg.portable.split_complex import SplitComplex, select
from diagon_jax.linalg.small_matrices import computed_once


class Rotation(NamedTuple):
    """x, y -> c x - conj(s) y, s x + c y."""

    cosine: Array
    sine: SplitComplex


def _rotation(half_gap: Array, g: SplitComplex) -> Rotation:
    """The smaller one that diagonalises [[a, g], [conj(g), b]]; the identity where g is zero."""
    half_gap = computed_once(half_gap)
    g = g.map(computed_once)
    h = jnp.where(g.largest_part() > 0, abs(half_gap) + jnp.sqrt(half_gap**2 + g.square()), 1)
    length = jnp.sqrt(h * h + g.square())
    return Rotation(h / length, g.over(jnp.where(half_gap < 0, -length, length)))


def one_sided(
    a: Array, b: Array, overlap: SplitComplex, live: Array, n: int
) -> tuple[Rotation, Array, Array]:
    """The rotation for columns of squared lengths a and b, and the two signs of progress.

    A sweep is the last if no pair was skew, or no rotation was large.
    """
    eps = limits(a.dtype).eps
    longer = jnp.maximum(a, b)
    unit, scale = small_matrices.binade(longer)
    g = overlap.over(unit)
    half_gap = (b - a) / (2 * unit)
    # skew / bound is the squared cosine of the angle between the columns, over eps^2.
    skew = g.scale(eps**-2).real_dot(g.scale(unit))
    bound = longer * scale * jnp.minimum(a, b)
    active = live & ((skew > 4 * bound) | (abs(half_gap) > SEPARATED))
    large = active & (skew * (eps * n) > bound * half_gap**2)
    return _rotation(half_gap, g.only(active)), skew > (8 + n) * bound, large


def half_phase(z: SplitComplex) -> tuple[SplitComplex, Array]:
    """p with |p| = 1 and p^2 z = |z|, and |z|."""
    z = z.map(computed_once)
    unit = small_matrices.binade(z.largest_part())[0]
    z = z.over(unit)
    assert z.im is not None
    r = jnp.sqrt(z.square())
    p = select(
        z.re >= 0, SplitComplex(jnp.where(r > 0, r + z.re, 1), -z.im), SplitComplex(z.im, z.re - r)
    )
    return p.over(jnp.sqrt(p.square())), r * unit


def is_above_rounding(off: SplitComplex, a: Array, b: Array) -> Array:
    """Whether an entry is more than the rounding error of the diagonal ones, a and b."""
    return off.largest_part() > 4 * limits(a.dtype).eps * jnp.maximum(abs(a), abs(b))


class TwoSidedRotation(NamedTuple):
    """How to diagonalise [[a, off], [., b]]: rotate the rows, then multiply by phases."""

    rotation: Rotation
    phases: tuple[SplitComplex, SplitComplex] | None
    values: tuple[Array, Array]
    active: Array


def two_sided(a: Array, b: Array, off: SplitComplex, takagi: bool) -> TwoSidedRotation:
    unit = small_matrices.binade(jnp.maximum(jnp.maximum(abs(a), abs(b)), off.largest_part()))[0]
    g = off.over(unit)
    x = a / unit
    y = b / unit
    active = is_above_rounding(g, x, y)
    if takagi:
        r = _takagi_rotation(x + y, y - x, g, active)
    else:
        r = _rotation((y - x) / 2, g.only(active))
    tangent = r.sine.over(r.cosine)
    on_rows = Rotation(r.cosine, r.sine.conj())
    if not takagi:
        shift = tangent.real_dot(off)
        return TwoSidedRotation(on_rows, None, (a - shift, b + shift), active)
    p, a = half_phase(off.like(a).minus(tangent.times(off)))
    q, b = half_phase(off.like(b).plus(tangent.conj().times(off)))
    return TwoSidedRotation(on_rows, (p, q), (a, b), active)


def _takagi_rotation(total: Array, gap: Array, g: SplitComplex, active: Array) -> Rotation:
    """The rotation that diagonalises [[a, g], [g, b]], from total = a + b and gap = b - a.

    With the sine e sin(t), the condition is tan(2t) (b e - a conj(e)) = 2 g, which fixes e first.
    """
    bounds = limits(gap.dtype)
    g = select(active, g, g.like(jnp.ones_like(gap)))
    assert g.im is not None
    e = SplitComplex(g.re * total, g.im * gap)
    e = select(e.largest_part() > (bounds.tiny / bounds.eps) ** 0.5, e, g)
    e = e.over(jnp.sqrt(e.square()))
    assert e.im is not None
    modulus = jnp.sqrt(g.square())
    half_gap = SplitComplex(e.re * gap, e.im * total).real_dot(g) / (2 * modulus)
    r = _rotation(half_gap, SplitComplex(modulus).only(active))
    return Rotation(r.cosine, e.scale(r.sine.re))
