"""The steps of the portable kernel, in order."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.common.rounding import divide_up
from diagon_jax.linalg.kinds import Kind
from diagon_jax.linalg.limits import limits
from diagon_jax.linalg.portable import (
    canonical_form,
    iterative_refinement,
    jacobi_rotations,
    jacobi_sweeps,
    precondition,
)
from diagon_jax.linalg.portable.split_complex import SplitComplex, positions, product, renormalise
from diagon_jax.linalg.small_matrices import computed_once

# A large batch goes through in slices of about this many entries. On a CPU they stay in cache,
# and elsewhere they fill the device and bound the scratch memory.
SLICE_ON_CPU = 1728
SLICE_ELSEWHERE = 2**24
VECTOR_WIDTH = 8  # a slice is a whole number of SIMD vectors


def decompose(m: Array, kind: Kind, *, on_cpu: bool, sliced: bool) -> list[Array]:
    """The values and `kind.matrices` unitary matrices, for m of shape (..., n, n)."""
    *batch, n, _ = m.shape
    count = math.prod(batch)
    entries = SLICE_ON_CPU if on_cpu else SLICE_ELSEWHERE
    size = VECTOR_WIDTH * divide_up(entries, VECTOR_WIDTH * n**2)
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        if not sliced or count < 2 * size:
            return _decompose(m, kind)
        # Where slices are few, they are made equal, so that the last repeats little work.
        return _in_slices(m, kind, size if on_cpu else divide_up(count, count // size))


def _in_slices(m: Array, kind: Kind, size: int) -> list[Array]:
    *batch, n, _ = m.shape
    flat = m.reshape(-1, n, n)

    def step(i: Array, outputs: list[Array]) -> list[Array]:
        # A last slice that would overrun overlaps the one before. It is read by index, because
        # for a plain slice XLA's GPU compiler would first transpose the whole batch.
        start = jnp.minimum(i * size, len(flat) - size)
        results = _decompose(flat.at[start + jnp.arange(size)].get(mode="promise_in_bounds"), kind)
        pairs = zip(outputs, results, strict=True)
        return [lax.dynamic_update_slice_in_dim(x, new, start, 0) for x, new in pairs]

    outputs = [jnp.zeros_like(flat.real[:, 0]), *[jnp.zeros_like(flat)] * kind.matrices]
    outputs = lax.fori_loop(0, divide_up(len(flat), size), step, outputs)
    return [x.reshape(*batch, *x.shape[1:]) for x in outputs]


def _decompose(m: Array, kind: Kind) -> list[Array]:
    a = SplitComplex.of(m).map(lambda x: computed_once(jnp.moveaxis(x, (-2, -1), (0, 1))))
    if kind.two_sided:
        half = a.scale(0.5)
        a = half.plus(half.mirrored(kind == Kind.TAKAGI))

    a, unit, finite = precondition.rescale(a)
    values, u1, u2, failed = iterative_refinement.decompose(a)
    sets = [u1, u2][: kind.matrices]
    failed = failed | ~finite
    if kind.two_sided:
        values, u, unconverged = _make_two_sided(values, u1, u2, kind == Kind.TAKAGI)
        sets = [u]
        failed = failed | unconverged
    if sets:
        sets = canonical_form.fix_phases(sets, sign_only=kind == Kind.TAKAGI)
    values, sets = canonical_form.sort(values, sets)

    # Undo the scaling, and fill a matrix that failed with NaN.
    values = jnp.where(failed, jnp.nan, values / limits(m.dtype).top(m.shape[-1])) * unit
    sets = [x.map(lambda y: y / jnp.where(failed, jnp.nan, jnp.ones_like(unit))) for x in sets]
    return [jnp.moveaxis(values, 0, -1), *(jnp.moveaxis(x.array(), (0, 1), (-2, -1)) for x in sets)]


def _make_two_sided(
    masses: Array, u1: SplitComplex, u2: SplitComplex, takagi: bool
) -> tuple[Array, SplitComplex, Array]:
    """Turn a biunitary result into a Takagi or Hermitian one, as two_sided_jacobi.h does."""
    # The tiny entries of u2 are the more accurate, and the symmetry lets the two change places.
    u1, u2 = (u2.conj(), u1.conj()) if takagi else (u2, u1)
    own = masses[:, None]
    other = masses[None]
    b = product(u2, u1.mirrored(takagi)).scale(own).map(computed_once)
    on_diagonal = b.only(positions(b.re, 0) == positions(b.re, 1)).total(1)
    # Each pair takes its entry from the lighter state, whose rounding error is the smaller.
    b = b.map(lambda x, y: jnp.where(own <= other, x, y), b.mirrored(takagi))
    b = b.only(jacobi_rotations.is_above_rounding(b, own, other))
    values = on_diagonal.re
    if takagi:
        phases, values = jacobi_rotations.half_phase(on_diagonal)
        u1 = u1.times(phases.pick(jnp.s_[:, None]))
        b = b.times(phases.pick(jnp.s_[:, None])).times(phases.pick(None))
    values, u, unconverged = jacobi_sweeps.two_sided_jacobi(values, b, u1, takagi)
    return values, renormalise(u), unconverged
