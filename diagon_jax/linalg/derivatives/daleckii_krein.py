"""The Daleckii-Krein formula: the Taylor series of a function of a Hermitian matrix.

Hold the eigenvalues x and vectors u of h fixed, and let a = u (h' - h) adj(u). Then

    u f(h') adj(u) = diag(f(x)) + C,
    C_ij = f[x_i, x_j] a_ij + sum_k f[x_i, x_k, x_j] a_ik a_kj + O(a^3),

with divided differences of f (Higham, "Functions of Matrices", section 3.2). At h' = h both a and
C vanish, so they are a primitive whose value is zero. A call then computes no divided difference, a
gradient only the first, and a Hessian the second. Whatever f closes over is passed to the
rules as `constants`, and differentiated with the rest.
"""

import enum
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.typing import DTypeLike

from diagon_jax.linalg.derivatives import divided_differences
from diagon_jax.linalg.small_matrices import dagger, matmul

ExplicitFunction = Callable[[Sequence[Array], Array], Array]  # f, with its constants as an argument


class Term(enum.Enum):
    """Constants, which differ in their derivatives."""

    CORRECTION = "C"
    OFFSET = "a"
    LEFT = "f[x_i, x_k, x_j] a_ik"
    RIGHT = "f[x_i, x_k, x_j] a_kj"
    END = "ones that refuse to be differentiated, where the series ends"


class ExpansionPoint(NamedTuple):
    f: ExplicitFunction
    dtype: DTypeLike  # of the result
    h: Array
    x: Array
    u: Array
    constants: Sequence[Array]

    def term(self, term: Term) -> Array:
        operands = [self.h, self.x, self.u, *([] if term is Term.END else self.constants)]
        return _primitive.bind(*operands, term=term, f=self.f, dtype=self.dtype)


# dC_ij = f[x_i, x_j] da_ij + sum_k f[x_i, x_k, x_j] (a_ik da_kj + da_ik a_kj)
#         + (d f[x_i, x_j]) a_ij.
# Only the first term is non-zero at h' = h; the others carry the second derivatives.
def _correction_tangent(at: ExpansionPoint, da: Array | None, moving: dict[int, Array]) -> Array:
    def first(*values: Array) -> Array:
        replaced = dict(zip(moving, values, strict=True))
        constants = [replaced.get(i, c) for i, c in enumerate(at.constants)]
        return divided_differences.first(functools.partial(at.f, constants), at.x)

    values = [at.constants[i] for i in moving]
    tangent = jnp.zeros_like(at.h, at.dtype)
    if da is not None:
        left = at.term(Term.LEFT)
        right = at.term(Term.RIGHT)
        tangent += first(*values) * da
        tangent += (left * da[..., None, :, :] + da[..., :, :, None] * right).sum(-2)
    if moving:
        tangent += jax.jvp(first, values, list(moving.values()))[1] * at.term(Term.OFFSET)
    return tangent


def _jvp(
    primals: Sequence[Array],
    tangents: Sequence[Array],
    *,
    term: Term,
    f: ExplicitFunction,
    dtype: DTypeLike,
) -> tuple[Array, Array]:
    if term is Term.END:
        raise NotImplementedError(
            "matrix_function has derivatives up to second order. For higher ones, away from "
            "degeneracies, build the function from diagonalize_hermitian."
        )
    h, x, u, *constants = primals
    at = ExpansionPoint(f, dtype, h, x, u, constants)
    dh = tangents[0]
    moving = {
        i: dc
        for i, dc in enumerate(tangents[3:])
        if not isinstance(dc, ad.Zero) and dc.dtype != jax.dtypes.float0
    }
    value = at.term(term)
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        da = None
        if not isinstance(dh, ad.Zero):
            da = matmul(matmul(u, dh / 2 + dagger(dh) / 2), dagger(u))
        if term is Term.CORRECTION:
            return value, _correction_tangent(at, da, moving)
        if da is None:
            # This is zero, but for LEFT and RIGHT its derivative in h, a third one, is not.
            end = 1 if term is Term.OFFSET else at.term(Term.END)[..., None]
            return value, jnp.zeros_like(value) * end
        da = da * at.term(Term.END)
        if term is Term.OFFSET:
            return value, da
        second = divided_differences.second(functools.partial(f, constants), x)
        return value, second * (da[..., :, :, None] if term is Term.LEFT else da[..., None, :, :])


def _value(h: Array, *_: Array, term: Term, f: ExplicitFunction, dtype: DTypeLike) -> Array:
    value = jnp.full_like(h, term is Term.END, dtype)
    cubic = term in (Term.LEFT, Term.RIGHT)
    return jnp.broadcast_to(value[..., None], (*h.shape, h.shape[-1])) if cubic else value


def _abstract(
    h: ShapedArray, *_: ShapedArray, term: Term, f: ExplicitFunction, dtype: DTypeLike
) -> ShapedArray:
    extra = h.shape[-1:] if term in (Term.LEFT, Term.RIGHT) else ()
    return h.update(shape=h.shape + extra, dtype=dtype, weak_type=False)


def _batched(
    args: Sequence[Array],
    axes: Sequence[int | None],
    *,
    f: ExplicitFunction,
    **params: Term | DTypeLike,
) -> tuple[Array, int]:
    size = next(x.shape[axis] for x, axis in zip(args, axes, strict=True) if axis is not None)
    arrays = [
        batching.bdim_at_front(x, axis, size) for x, axis in zip(args[:3], axes[:3], strict=True)
    ]
    mapped = jax.vmap(f, (list(axes[3:]), 0))
    return _primitive.bind(*arrays, *args[3:], f=mapped, **params), 0


_primitive = Primitive("diagon_series_term")
_primitive.def_impl(_value)
_primitive.def_abstract_eval(_abstract)
ad.primitive_jvps[_primitive] = _jvp
batching.primitive_batchers[_primitive] = _batched
mlir.register_lowering(_primitive, mlir.lower_fun(_value, multiple_results=False))
