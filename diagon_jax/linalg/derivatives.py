"""Makes the primitives differentiable to any order; rules.py and second.py hold the formulas.

The rules sit on the primitives. A `jax.custom_jvp` would not do: `lax.scan` drops its rule
after the first derivative.
"""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.interpreters import ad

from diagon_jax.linalg import degeneracy, rectangles, rules, second, small
from diagon_jax.linalg.kinds import Kind
from diagon_jax.linalg.limits import limits
from diagon_jax.linalg.lowering import Backend, Option
from diagon_jax.linalg.primitive import DECOMPOSE, FORWARD, STEADY, TRANSPOSED

Tangent = Array | ad.Zero


def decompose(m: Array, kind: Kind, backend: Backend, freeze: bool) -> list[Array]:
    return DECOMPOSE.bind(m, kind=kind, backend=backend, freeze=freeze)


def _jvp(
    primals: Sequence[Array],
    tangents: Sequence[Tangent],
    *,
    kind: Kind,
    backend: Backend,
    freeze: bool,
) -> tuple[list[Array], list[Array]]:
    m, dm = primals[0], ad.instantiate_zeros(tangents[0])
    if m.shape[-2] != m.shape[-1]:
        square = functools.partial(decompose, kind=kind, backend=backend, freeze=freeze)
        return jax.jvp(functools.partial(rectangles.through_square, square), (m,), (dm,))
    s, *us = decompose(m, max(kind, Kind.BIUNITARY), backend, freeze)
    left = us[0]
    if kind <= Kind.BIUNITARY and m.shape[-1] > 3:
        mirrored = decompose(small.dagger(lax.stop_gradient(m)), Kind.BIUNITARY, backend, True)
        left = _sharpen(left, mirrored[2])
    if not freeze:
        # What follows is the exact derivative at a nearby matrix with no degeneracy.
        s = _split(m, s, left, us[-1], kind=kind)
    changes = FORWARD.bind(m, s, left, us[-1], dm, kind=kind, backend=backend, freeze=freeze)
    return [s, *us[: kind.matrices]], changes


@jax.jit
def _sharpen(u1: Array, twin: Array) -> Array:
    """Take the entries of u1 from `twin`, the u2 of adj(m), where the two differ by rounding.

    The kernel gets the tiniest entries of u2 right, and those of u1 only to eps times their
    neighbours. The derivative of a light mass in an inverse or linear seesaw depends on them.
    """
    fixed = lax.stop_gradient(u1)
    overlap = (fixed * twin.conj()).sum(-1, keepdims=True)
    change = twin * jnp.sign(overlap) - fixed
    return u1 + jnp.where(abs(change) < 4 * limits(u1.dtype).eps, change, 0)


@functools.partial(jax.jit, static_argnames="kind")
def _split(m: Array, s: Array, u1: Array, u2: Array, *, kind: Kind) -> Array:
    noise = degeneracy.noise(rules.decomposed_part(m, kind), s, u1, rules.right_factor(u2, kind))
    return degeneracy.split(s, noise, positive=kind != Kind.HERMITIAN)


# The factors are functions of m, so second.py follows its tangent alone, and ignores theirs.
def _forward_jvp(
    primals: Sequence[Array], tangents: Sequence[Tangent], *, backend: Backend, **params: Option
) -> tuple[list[Array], list[Array]]:
    point, (dn, *_, ddm) = primals[:4], tangents
    terms = []
    if not isinstance(dn, ad.Zero):
        terms.append(second.derivative(*primals, dn, **params))
    if not isinstance(ddm, ad.Zero) or not terms:
        terms.append(FORWARD.bind(*point, ad.instantiate_zeros(ddm), backend=backend, **params))
    return FORWARD.bind(*primals, backend=backend, **params), _total(terms)


def _transposed_jvp(
    primals: Sequence[Array], tangents: Sequence[Tangent], *, backend: Backend, **params: Option
) -> tuple[list[Array], list[Array]]:
    point, dn, changes = primals[:4], tangents[0], map(ad.instantiate_zeros, tangents[4:])
    terms = [TRANSPOSED.bind(*point, *changes, backend=backend, **params)]
    if not isinstance(dn, ad.Zero):
        along = functools.partial(second.derivative, *point, dn=dn, **params)
        terms.append(list(jax.vjp(along, jnp.zeros_like(dn))[1](list(primals[4:]))))
    return TRANSPOSED.bind(*primals, backend=backend, **params), _total(terms)


def _total(terms: list[list[Array]]) -> list[Array]:
    return [functools.reduce(jnp.add, parts) for parts in zip(*terms, strict=True)]


def steady(m: Array, s: Array, u: Array, backend: Backend, freeze: bool) -> list[Array]:
    """The same Takagi factors, with derivatives that turn no row of u by a phase.

    The true phase turns as fast as 1 / mass. It drops out of angles, but takes their digits along.
    """
    return STEADY.bind(m, s, u, kind=Kind.TAKAGI, backend=backend, freeze=freeze)


def _steady_jvp(
    primals: Sequence[Array],
    tangents: Sequence[Tangent],
    *,
    backend: Backend,
    freeze: bool,
    **_: Kind,
) -> tuple[list[Array], list[Array]]:
    m, dm = (
        rules.decomposed_part(ad.instantiate_zeros(x[0]), Kind.TAKAGI) for x in (primals, tangents)
    )
    s, u = STEADY.bind(*primals, kind=Kind.TAKAGI, backend=backend, freeze=freeze)
    u1, u2, phase = _as_biunitary(u, primals[2])
    ds, du = FORWARD.bind(m, s, u1, u2, dm, kind=Kind.LEFT, backend=backend, freeze=freeze)
    return [s, u], [ds, du * phase]


@jax.jit
def _as_biunitary(u: Array, takagi: Array) -> tuple[Array, Array, Array]:
    """u1 with real anchors, its u2, and the constant phases that turn u1 back into u."""
    anchor = jnp.where(rules.anchor_places(u), lax.stop_gradient(u), 0).sum(-1, keepdims=True)
    phase = small.scaled(anchor, lax.rsqrt(small.square(anchor)))
    u1 = u * jnp.conj(phase)
    return u1, jnp.conj(takagi) * (u1 * jnp.conj(takagi)).sum(-1, keepdims=True), phase


def _transpose_forward(
    cotangents: Sequence[Tangent], *args: Array, kind: Kind, **params: Option
) -> list[Array | None]:
    # A loss that ignores the last matrices saves the work for them.
    while kind in (Kind.BIUNITARY, Kind.LEFT) and isinstance(cotangents[-1], ad.Zero):
        kind, cotangents = Kind(kind - 1), cotangents[:-1]
    (dm,) = TRANSPOSED.bind(*args[:4], *map(ad.instantiate_zeros, cotangents), kind=kind, **params)
    return [None, None, None, None, dm]


def _transpose_back(
    cotangents: Sequence[Tangent], *args: Array, **params: Option
) -> list[Array | None]:
    results = FORWARD.bind(*args[:4], ad.instantiate_zeros(cotangents[0]), **params)
    pairs = zip(results, args[4:], strict=True)
    return [*[None] * 4, *(x if ad.is_undefined_primal(arg) else None for x, arg in pairs)]


ad.primitive_jvps[DECOMPOSE] = _jvp
ad.primitive_jvps[FORWARD] = _forward_jvp
ad.primitive_jvps[TRANSPOSED] = _transposed_jvp
ad.primitive_jvps[STEADY] = _steady_jvp
ad.primitive_transposes[FORWARD] = _transpose_forward
ad.primitive_transposes[TRANSPOSED] = _transpose_back
