"""The steps of the portable kernel, in order."""

import functools
import itertools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.linalg import small
from diagon_jax.linalg.kinds import Kind
from diagon_jax.linalg.limits import limits
from diagon_jax.linalg.portable import (
    canonical,
    columnwise,
    entrywise,
    precondition,
    rotations,
    rounds,
    unrolled,
)
from diagon_jax.linalg.portable.parts import Z, positions, stack

# A large batch goes through in slices of about this many entries. On a CPU they stay in cache,
# and elsewhere they fill the device and bound the scratch memory.
SLICE_ON_CPU, SLICE_ELSEWHERE = 1728, 2**24


def decompose(m: Array, kind: Kind, *, on_cpu: bool, sliced: bool) -> list[Array]:
    """The values and `kind.matrices` unitary matrices, for m of shape (..., n, n)."""
    *batch, n, _ = m.shape
    count, whole = math.prod(batch), functools.partial(_on_cpu if on_cpu else _elsewhere, kind=kind)
    size = 8 * math.ceil((SLICE_ON_CPU if on_cpu else SLICE_ELSEWHERE) / (8 * n**2))
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        if not sliced or count < 2 * size:
            return whole(m)
        # Where slices are few, they are made equal, so that the last repeats little work.
        return _in_slices(whole, m, kind, size if on_cpu else -(-count // (count // size)))


def _on_cpu(m: Array, kind: Kind) -> list[Array]:
    return _decompose(m, kind, _orthogonalise)


def _elsewhere(m: Array, kind: Kind) -> list[Array]:
    n = m.shape[-1]
    if n <= precondition.WRITTEN_OUT:
        return entrywise.decompose(m, kind)
    with small.reductions():
        written_out = n <= columnwise.LARGEST
        return _decompose(m, kind, columnwise.orthogonalise if written_out else _orthogonalise)


def _in_slices(whole: Callable[..., list[Array]], m: Array, kind: Kind, size: int) -> list[Array]:
    *batch, n, _ = m.shape
    flat = m.reshape(-1, n, n)

    def step(i: Array, outputs: list[Array]) -> list[Array]:
        # A last slice that would overrun overlaps the one before. It is read by index, because
        # for a plain slice XLA's GPU compiler would first transpose the whole batch.
        start = jnp.minimum(i * size, len(flat) - size)
        results = whole(flat.at[start + jnp.arange(size)].get(mode="promise_in_bounds"))
        pairs = zip(outputs, results, strict=True)
        return [lax.dynamic_update_slice_in_dim(x, new, start, 0) for x, new in pairs]

    outputs = [jnp.zeros_like(flat.real[:, 0]), *[jnp.zeros_like(flat)] * kind.matrices]
    outputs = lax.fori_loop(0, -(-len(flat) // size), step, outputs)
    return [x.reshape(*batch, *x.shape[1:]) for x in outputs]


def _decompose(m: Array, kind: Kind, orthogonalise: Callable[..., tuple]) -> list[Array]:
    n = m.shape[-1]
    two_sided = kind in (Kind.TAKAGI, Kind.HERMITIAN)
    a = Z.of(m).map(lambda x: jnp.moveaxis(x, (-2, -1), (0, 1)))
    if two_sided:
        half = a.scale(0.5)
        a = half.plus(half.transposed() if kind == Kind.TAKAGI else half.transposed().conj())

    a, unit, finite = precondition.rescale(a)
    sets, massive, failed = orthogonalise(a, 1 if kind <= Kind.LEFT else 2)

    # The barrier gives every comparison of the sort the same lengths; see parts.py.
    lengths = lax.optimization_barrier(jnp.sqrt(small.total(sets[0].square(), 1)))
    failed |= ~finite | ~(lengths > 0).all(0)
    values = jnp.where(massive, lengths, 0)
    sets[0] = sets[0].scale(1 / lengths[:, None])
    if len(sets) == 2 and n > 4:
        sets[1] = _undo_drift(sets[1])
    if two_sided:
        values, u, stuck = _finish(values, sets[0], sets[1], kind == Kind.TAKAGI)
        sets, failed = [u], failed | stuck
    sets = sets[: kind.matrices]
    if sets:
        sets = canonical.fix_phases(sets, sign_only=kind == Kind.TAKAGI)
    # Sorting comes last, so that a GPU writes the sorted vectors straight to the output.
    values, sets = canonical.sort(values, sets)

    values = jnp.where(failed, jnp.nan, values / limits(m.dtype).top(n)) * unit
    sets = [x.map(lambda y: y / jnp.where(failed, jnp.nan, jnp.ones_like(unit))) for x in sets]
    return [jnp.moveaxis(values, 0, -1), *(jnp.moveaxis(x.array(), (0, 1), (-2, -1)) for x in sets)]


def _orthogonalise(a: Z, count: int) -> tuple[list[Z], Array, Array]:
    """The first `count` of w and v, which pivots were not zero, and which matrices failed."""
    w, v, massive = precondition.eliminate(a)
    sets = list(precondition.orthonormalise(w, v))[:count]
    if len(massive) <= precondition.WRITTEN_OUT:
        pieces, failed = unrolled.orthogonalise([_pieces(x) for x in sets], stacked=True)
        sets = [stack([piece for (piece,) in x]) for x in pieces]
    else:
        sets, failed = rounds.orthogonalise(sets)
    return sets, massive, failed


def _finish(masses: Array, u1: Z, u2: Z, takagi: bool) -> tuple[Array, Z, Array]:
    """From a biunitary decomposition to a Takagi or Hermitian one; see native/finish.h."""
    u1, u2 = (u2.conj(), u1.conj()) if takagi else (u2, u1)
    b = _row_products(u2, u1 if takagi else u1.conj()).scale(masses[:, None])
    mirror = b.transposed() if takagi else b.transposed().conj()
    b = b.map(lambda x, y: jnp.where(masses[:, None] <= masses[None], x, y), mirror)
    on_diagonal = b.only(positions(b.re, 0) == positions(b.re, 1)).total(1)
    values = on_diagonal.re
    if takagi:
        phases, values = rotations.half_phase(on_diagonal)
        u1 = u1.times(phases.pick(jnp.s_[:, None]))
        b = b.times(phases.pick(jnp.s_[:, None])).times(phases.pick(None))
    if len(masses) <= precondition.WRITTEN_OUT:
        off = {pair: b.pick(pair) for pair in itertools.combinations(range(len(masses)), 2)}
        diagonal, rows, stuck = unrolled.diagonalise_blocks(list(values), off, _pieces(u1), takagi)
        return jnp.stack(diagonal), stack([piece for (piece,) in rows]), stuck
    values, u, stuck = rounds.diagonalise_blocks(values, b, u1, takagi)
    return values, _undo_drift(u), stuck


def _pieces(x: Z) -> list[unrolled.Pieces]:
    return [[x.pick(k)] for k in range(len(x.re))]


def _undo_drift(u: Z) -> Z:
    """Many rotations let the length of a row drift from 1; one Newton step brings it back."""
    return u.scale(1.5 - 0.5 * small.total(u.square(), 1)[:, None])


def _row_products(x: Z, y: Z) -> Z:
    """x @ y.T on the two leading axes."""
    if len(x.re) <= small.UNROLLED:
        return x.pick(jnp.s_[:, None]).times(y.pick(None)).total(2)
    precision = lax.Precision.HIGHEST
    return Z.of(jnp.einsum("ik...,jk...->ij...", x.array(), y.array(), precision=precision))
