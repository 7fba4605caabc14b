"""Which masses count as equal, and how "split" moves them apart.

An absolute gap, or one relative to the heaviest mass, would freeze a seesaw's light neutrinos.
"""

import functools

import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.common.fusion import fusion_barrier
from diagon_jax.linalg import small_matrices
from diagon_jax.linalg.kinds import Kind
from diagon_jax.linalg.limits import MARGIN, limits

# In units of sqrt(eps). A smaller step leaves more pairs alone, and this one still holds the
# rounding error of a Hessian to eps / step = 6e-8.
CURVATURE_STEP = 0.25


def _size(z: Array) -> Array:
    """|z| within a factor of sqrt(2), from above."""
    return abs(z.real) + abs(z.imag) if jnp.iscomplexobj(z) else abs(z)


def sensitivity(m: Array, u1: Array, u2: Array) -> Array:
    """(|u1| |m| |u2|^T)_ii: how far mass i moves, at most, for a relative change of the entries.

    For the light states of a seesaw it is near the mass itself, and far below the heaviest.
    For a zero that comes from cancellation it is as large as the terms that cancelled.
    """
    m, u1, u2 = fusion_barrier((_size(m), _size(u1), _size(u2)))
    if (n := m.shape[-1]) > small_matrices.UNROLLED:
        return (small_matrices.matmul(u1, m) * u2).sum(-1)
    half = fusion_barrier(
        functools.reduce(jnp.add, (u1[..., k, None] * m[..., k, None, :] for k in range(n)))
    )
    return functools.reduce(jnp.add, (half[..., k] * u2[..., k] for k in range(n)))


def rounding_noise(m: Array, u1: Array, u2: Array) -> Array:
    """The entries of m count as uncertain by 2 n eps, as they are after a change of basis."""
    return 2 * m.shape[-1] * limits(m.dtype).eps * sensitivity(*lax.stop_gradient((m, u1, u2)))


def noise(m: Array, values: Array, u1: Array, u2: Array) -> Array:
    """How far rounding can have moved each value of u1 m adj(u2) = diag(values).

    Where texture zeros force a mass to vanish, no change of the entries moves it, but the kernel
    may still leave a trace. The vectors do not confirm that trace, and then all of it is noise.
    """
    m, values, u1, u2 = lax.stop_gradient((m, values, u1, u2))
    confirmed = (small_matrices.matmul(u1, m) * jnp.conj(u2)).real.sum(-1)
    trace = jnp.where(abs(confirmed) < abs(values) / 2, abs(values), 0)
    return rounding_noise(m, u1, u2) + trace


def degenerate_pairs(values: Array, noise: Array) -> Array:
    gaps = abs(values[..., :, None] - values[..., None, :])
    return gaps <= MARGIN * (noise[..., :, None] + noise[..., None, :])


def set_labels(linked: Array) -> Array:
    """Number the runs of ascending values, given which neighbours are linked."""
    breaks = jnp.cumsum(~linked, axis=-1, dtype=jnp.int32)
    return jnp.pad(breaks, [(0, 0)] * (linked.ndim - 1) + [(1, 0)])


def _spaced(values: Array, noise: Array, steps: Array, positive: bool) -> Array:
    """Raise ascending values, by constants, until each is its step above the one before.

    A massless state borrows its step from the lightest massive one. If the values are
    `positive`, the first is also kept a step above zero.
    """
    fixed = lax.stop_gradient(values)
    massive = abs(fixed) > MARGIN * noise
    least_step = jnp.where(massive, steps, jnp.inf).min(-1, keepdims=True)
    without_scale = limits(values.dtype).eps ** 0.5  # for a matrix of zeros
    borrowed = jnp.where(massive.any(-1, keepdims=True), least_step, without_scale)
    steps = jnp.where(massive, steps, borrowed)

    def raise_one(below: Array, value_and_step: tuple[Array, Array]) -> tuple[Array, Array]:
        value, step = value_and_step
        raised = jnp.maximum(value, below + step)
        return raised, raised

    floor = jnp.full_like(fixed[..., 0], 0 if positive else jnp.finfo(fixed.dtype).min)
    _, raised = lax.scan(raise_one, floor, (jnp.moveaxis(fixed, -1, 0), jnp.moveaxis(steps, -1, 0)))
    return values + (jnp.moveaxis(raised, 0, -1) - fixed)


def split(values: Array, noise: Array, kind: Kind, padding: int, *, curvature_only: bool) -> Array:
    """Move equal values apart, and zero masses off zero, by about sqrt(eps) of their size.

    There the bias of the shift and the rounding error of a divided difference balance.

    Args:
        values: ascending.
        noise: of each value.
        kind: of the decomposition.
        padding: how many of the first values are the zeros that pad a rectangle. They stay.
        curvature_only: whether only the second derivative of the values will use the result. If
            the vectors turn by it too, the step grows with the noise of a value.
    """
    eps = limits(values.dtype).eps
    own_values = values[..., padding:]
    own_noise = noise[..., padding:]
    size = abs(lax.stop_gradient(own_values))
    # The size of the terms that a value is the sum of.
    terms = jnp.clip(own_noise / eps, size, size.max(-1, keepdims=True))
    if not curvature_only:
        steps = eps**0.5 * jnp.sqrt(size) * jnp.sqrt(terms)
    elif kind == Kind.HERMITIAN:
        # A smooth function of masses is even, so its slope shrinks with them. That of signed
        # values need not, and a small step in a small value would be lost in its rounding.
        steps = CURVATURE_STEP * eps**0.5 * terms
    else:
        steps = CURVATURE_STEP * eps**0.5 * size
    moved = _spaced(own_values, own_noise, steps, positive=kind != Kind.HERMITIAN)
    return jnp.concatenate([values[..., :padding], moved], -1) if padding else moved
