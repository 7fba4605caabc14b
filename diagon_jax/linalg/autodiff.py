"""Makes the decompositions differentiable to any order.

first_order.py holds the formulas of the first derivative, and second_order.py those of the
second. The rules sit on primitives. A `jax.custom_jvp` would not do: `lax.scan` drops its rule
after the first derivative.
"""

import functools
from collections.abc import Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.interpreters import ad

from diagon_jax.linalg import rectangles, small_matrices
from diagon_jax.linalg.derivatives import first_order, second_order
from diagon_jax.linalg.kinds import Kind
from diagon_jax.linalg.limits import limits
from diagon_jax.linalg.lowering import Backend, Option
from diagon_jax.linalg.primitive import (
    ATTACH,
    DECOMPOSE,
    FORWARD,
    GRADIENTS,
    SPLIT_ON_DEMAND,
    STEADY,
    THIN,
    TRANSPOSED,
)

Tangent: TypeAlias = Array | ad.Zero
PrimalsAndTangents: TypeAlias = tuple[list[Array], list[Array]]

# Two entries of a unitary matrix that differ by less than this many eps differ by rounding.
ROUNDING = 4


def decompose(m: Array, kind: Kind, backend: Backend, freeze: bool) -> list[Array]:
    return DECOMPOSE.bind(m, kind=kind, backend=backend, freeze=freeze)


def attach(m: Array, takagi: Sequence[Array], backend: Backend, freeze: bool) -> list[Array]:
    """Takagi factors that were found without derivatives, with those that they have in m."""
    return ATTACH.bind(m, *takagi, kind=Kind.TAKAGI, backend=backend, freeze=freeze, padding=0)


@jax.jit
def _sharpen(u1: Array, twin: Array) -> Array:
    """Take the entries of u1 from `twin`, the u2 of adj(m), where the two differ by rounding.

    The kernel gets the tiniest entries of u2 right, and those of u1 only to eps times their
    neighbours. The derivative of a light mass in an inverse or linear seesaw depends on them.
    """
    fixed = lax.stop_gradient(u1)
    overlap = (fixed * twin.conj()).sum(-1, keepdims=True)
    change = twin * jnp.sign(overlap) - fixed
    return u1 + jnp.where(abs(change) < ROUNDING * limits(u1.dtype).eps, change, 0)


def _attach_jvp(
    primals: Sequence[Array],
    tangents: Sequence[Tangent],
    *,
    kind: Kind,
    backend: Backend,
    freeze: bool,
    padding: int,
    split_on_demand: bool = False,
) -> PrimalsAndTangents:
    """The derivative of the factors of a square m, which follow it in `primals`."""
    m = primals[0]
    dm = ad.instantiate_zeros(tangents[0])
    options = {"backend": backend, "freeze": freeze, "padding": padding}
    s, *us = ATTACH.bind(*primals, kind=max(kind, Kind.BIUNITARY), **options)
    u1 = us[0]
    u2 = us[-1]
    if not kind.two_sided and m.shape[-1] > 3:
        _, _, twin = decompose(
            small_matrices.dagger(lax.stop_gradient(m)), Kind.BIUNITARY, backend, True
        )
        u1 = _sharpen(u1, twin)
    if not freeze:
        # What follows is the exact derivative at a nearby matrix with no degeneracy.
        s = first_order.split_values(m, s, u1, u2, kind=kind, padding=padding, curvature_only=False)
    changes = FORWARD.bind(m, s, u1, u2, dm, kind=kind, **options)
    if freeze and split_on_demand:
        (s,) = SPLIT_ON_DEMAND.bind(m, s, u1, u2, kind=kind, padding=padding)
    return [s, *us[: kind.matrices]], changes


def _jvp_through_square(
    primals: Sequence[Array],
    tangents: Sequence[Tangent],
    *,
    kind: Kind,
    backend: Backend,
    freeze: bool,
) -> PrimalsAndTangents:
    m = primals[0]
    dm = ad.instantiate_zeros(tangents[0])
    rows, columns = m.shape[-2:]
    factors = rectangles.square_factors(
        lambda square: decompose(square, max(kind, Kind.BIUNITARY), backend, freeze),
        lax.stop_gradient(m),
    )
    factors, changes = _attach_jvp(
        [rectangles.padded(m), *factors],
        [rectangles.padded(dm)],
        kind=kind,
        backend=backend,
        freeze=freeze,
        padding=abs(rows - columns),
        split_on_demand=True,
    )
    if rows == columns:
        return factors, changes
    return jax.jvp(lambda factors: rectangles.cut(factors, (rows, columns)), [factors], [changes])


def _decompose_jvp(
    primals: Sequence[Array],
    tangents: Sequence[Tangent],
    *,
    kind: Kind,
    backend: Backend,
    freeze: bool,
) -> PrimalsAndTangents:
    """The masses of a long rectangle need no padding: ds_i = Re(u1_i dm adj(u2_i))."""
    m = primals[0]
    if not (kind == Kind.MASSES and freeze and rectangles.is_long(m)):
        return _jvp_through_square(primals, tangents, kind=kind, backend=backend, freeze=freeze)
    s, u1, u2 = THIN.bind(lax.stop_gradient(m), kind=Kind.BIUNITARY, backend=backend, freeze=True)
    gradients = u1[..., :, None] * jnp.conj(u2)[..., None, :]
    s, gradients = GRADIENTS.bind(m, s, gradients, backend=backend)
    dm = ad.instantiate_zeros(tangents[0])
    return [s], [(gradients * dm[..., None, :, :]).real.sum((-2, -1))]


def _gradients_jvp(
    primals: Sequence[Array], tangents: Sequence[Tangent], *, backend: Backend
) -> PrimalsAndTangents:
    """A second derivative goes through the square, which knows about equal and zero masses."""

    def masses_and_gradients(m: Array) -> list[Array]:
        def along(dm: Array) -> tuple[Array, Array]:
            (s,), (ds,) = _jvp_through_square(
                [m], [dm], kind=Kind.MASSES, backend=backend, freeze=True
            )
            return ds, s

        _, pull_back, s = jax.vjp(along, jnp.zeros_like(m), has_aux=True)
        index = lax.broadcasted_iota(jnp.int32, s.shape, s.ndim - 1)
        gradients = jax.vmap(
            lambda i: pull_back(jnp.where(index == i, jnp.ones_like(s), 0))[0], out_axes=-3
        )
        return [s, gradients(jnp.arange(s.shape[-1], dtype=jnp.int32))]

    return jax.jvp(masses_and_gradients, [primals[0]], [ad.instantiate_zeros(tangents[0])])


# The Hessian of sum_i f(s_i) holds the divided differences (f'(s_i) - f'(s_j)) / (s_i - s_j), of
# which we supply the denominator and the user's function the numerator. At equal values the
# numerator is zero, and no finite rule can make up for it. So the values are split, but only once
# a first derivative is itself differentiated. Values and gradients stay as they are.
def _split_on_demand_jvp(
    primals: Sequence[Array], tangents: Sequence[Tangent], *, kind: Kind, padding: int
) -> tuple[list[Array], list[Tangent]]:
    split = first_order.split_values(*primals, kind=kind, padding=padding, curvature_only=True)
    return [split], [tangents[1]]


def _total(terms: list[list[Array]]) -> list[Array]:
    return [functools.reduce(jnp.add, parts) for parts in zip(*terms, strict=True)]


# The factors are functions of m, so the second derivative follows its tangent dn alone, and
# ignores theirs.
def _forward_jvp(
    primals: Sequence[Array], tangents: Sequence[Tangent], *, backend: Backend, **params: Option
) -> PrimalsAndTangents:
    point = primals[:4]
    dn, *_, change_of_dm = tangents
    terms = []
    if not isinstance(dn, ad.Zero):
        terms.append(second_order.derivative(*primals, dn, **params))
    if not isinstance(change_of_dm, ad.Zero) or not terms:
        change_of_dm = ad.instantiate_zeros(change_of_dm)
        terms.append(FORWARD.bind(*point, change_of_dm, backend=backend, **params))
    return FORWARD.bind(*primals, backend=backend, **params), _total(terms)


def _transposed_jvp(
    primals: Sequence[Array], tangents: Sequence[Tangent], *, backend: Backend, **params: Option
) -> PrimalsAndTangents:
    point = primals[:4]
    cotangents = list(primals[4:])
    dn = tangents[0]
    changes_of_cotangents = map(ad.instantiate_zeros, tangents[4:])
    terms = [TRANSPOSED.bind(*point, *changes_of_cotangents, backend=backend, **params)]
    if not isinstance(dn, ad.Zero):
        along_dn = functools.partial(second_order.derivative, *point, dn=dn, **params)
        _, pull_back = jax.vjp(along_dn, jnp.zeros_like(dn))
        terms.append(list(pull_back(cotangents)))
    return TRANSPOSED.bind(*primals, backend=backend, **params), _total(terms)


def steady(m: Array, s: Array, u: Array, backend: Backend, freeze: bool) -> list[Array]:
    """The same Takagi factors, with derivatives that turn no row of u by a phase.

    The true phase turns as fast as 1 / mass. It drops out of angles, but takes their digits along.
    """
    return STEADY.bind(m, s, u, backend=backend, freeze=freeze)


def _steady_jvp(
    primals: Sequence[Array], tangents: Sequence[Tangent], *, backend: Backend, freeze: bool
) -> PrimalsAndTangents:
    m = first_order.decomposed_part(primals[0], Kind.TAKAGI)
    dm = first_order.decomposed_part(ad.instantiate_zeros(tangents[0]), Kind.TAKAGI)
    s, u = STEADY.bind(*primals, backend=backend, freeze=freeze)
    u1, u2, phase = _as_biunitary(u, takagi=primals[2])
    ds, du = FORWARD.bind(m, s, u1, u2, dm, kind=Kind.LEFT, backend=backend, freeze=freeze)
    if freeze:
        (s,) = SPLIT_ON_DEMAND.bind(m, s, u1, u2, kind=Kind.LEFT, padding=0)
    return [s, u], [ds, du * phase]


@jax.jit
def _as_biunitary(u: Array, takagi: Array) -> tuple[Array, Array, Array]:
    """u1 with real anchors, its u2, and the constant phases that turn u1 back into u."""
    anchor = jnp.where(first_order.anchor_places(u), lax.stop_gradient(u), 0).sum(-1, keepdims=True)
    phase = small_matrices.scaled(anchor, lax.rsqrt(small_matrices.square(anchor)))
    u1 = u * jnp.conj(phase)
    u2 = jnp.conj(takagi) * (u1 * jnp.conj(takagi)).sum(-1, keepdims=True)
    return u1, u2, phase


def _transpose_forward(
    cotangents: Sequence[Tangent], *operands: Array, kind: Kind, **params: Option
) -> list[Array | None]:
    # A loss that ignores the last matrices saves the work for them.
    while kind in (Kind.BIUNITARY, Kind.LEFT) and isinstance(cotangents[-1], ad.Zero):
        kind = Kind(kind - 1)
        cotangents = cotangents[:-1]
    point = operands[:4]
    (dm,) = TRANSPOSED.bind(*point, *map(ad.instantiate_zeros, cotangents), kind=kind, **params)
    return [None, None, None, None, dm]


def _transpose_back(
    cotangents: Sequence[Tangent], *operands: Array, **params: Option
) -> list[Array | None]:
    changes = FORWARD.bind(*operands[:4], ad.instantiate_zeros(cotangents[0]), **params)
    pairs = zip(changes, operands[4:], strict=True)
    wanted = [change if ad.is_undefined_primal(operand) else None for change, operand in pairs]
    return [None, None, None, None, *wanted]


ad.primitive_jvps[DECOMPOSE] = _decompose_jvp
ad.primitive_jvps[GRADIENTS] = _gradients_jvp
ad.primitive_jvps[ATTACH] = _attach_jvp
ad.primitive_jvps[SPLIT_ON_DEMAND] = _split_on_demand_jvp
ad.primitive_jvps[FORWARD] = _forward_jvp
ad.primitive_jvps[TRANSPOSED] = _transposed_jvp
ad.primitive_jvps[STEADY] = _steady_jvp
ad.primitive_transposes[FORWARD] = _transpose_forward
ad.primitive_transposes[TRANSPOSED] = _transpose_back
