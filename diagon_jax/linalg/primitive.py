"""The JAX primitives: a decomposition, its derivative, and that derivative's transpose.

Each takes any batch axes, so a vmapped call becomes one batched call on either back end.
native/task.h lists their arguments, and says which take a rectangle.
"""

import functools
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jax.sharding import PartitionSpec

from diagon_jax.linalg import lowering
from diagon_jax.linalg.kinds import Kind, Mode
from diagon_jax.linalg.lowering import Option

T = TypeVar("T")


def _abstract(
    mode: Mode, m: ShapedArray, *others: ShapedArray, kind: Kind, **_: Option
) -> list[ShapedArray]:
    spec = tuple(m.sharding.spec)
    if any(axis is not None for axis in spec[-2:]):
        raise ValueError("Matrices can be sharded along their batch axes only; reshard the input.")
    m = m.update(weak_type=False)
    if mode == Mode.TRANSPOSED:
        return [m]
    sharding = m.sharding.update(spec=PartitionSpec(*spec[:-1]))
    batch = m.shape[:-2]
    sides = m.shape[-2:]
    values = m.update(shape=(*batch, min(sides)), dtype=jnp.finfo(m.dtype).dtype, sharding=sharding)
    return [values, *(m.update(shape=(*batch, n, n)) for n in sides[: kind.matrices])]


def _define(name: str, abstract: Callable[..., list[ShapedArray]]) -> Primitive:
    primitive = Primitive(f"diagon_{name}")
    primitive.multiple_results = True
    compiled = jax.jit(
        lambda *args, **params: primitive.bind(*args, **params),
        static_argnames=("kind", "backend", "freeze", "padding"),
    )

    def eager(*args: Array, **params: Option) -> list[Array]:
        with jax.disable_jit(False):
            return compiled(*args, **params)

    def batched(
        args: Sequence[Array], axes: Sequence[int | None], **params: Option
    ) -> tuple[list[Array], list[int]]:
        pairs = list(zip(args, axes, strict=True))
        size = next(x.shape[axis] for x, axis in pairs if axis is not None)
        stacked = [
            jnp.broadcast_to(x, (size, *x.shape)) if axis is None else jnp.moveaxis(x, axis, 0)
            for x, axis in pairs
        ]
        results = primitive.bind(*stacked, **params)
        return results, [0] * len(results)

    primitive.def_impl(eager)
    primitive.def_abstract_eval(abstract)
    batching.primitive_batchers[primitive] = batched
    return primitive


def _kernel_call(mode: Mode) -> Primitive:
    primitive = _define(mode.name.lower(), functools.partial(_abstract, mode))
    rules = {None: lowering.elsewhere, "cpu": lowering.on_cpu, "cuda": lowering.on_cuda}
    for platform, rule in rules.items():
        lower = functools.partial(lowering.lower, rule, primitive, mode)
        mlir.register_lowering(primitive, lower, platform)
    return primitive


CALLS = {mode: _kernel_call(mode) for mode in Mode}
DECOMPOSE, FORWARD, TRANSPOSED = CALLS.values()


def _abstract_thin(m: ShapedArray, **params: Option) -> list[ShapedArray]:
    values, *factors = _abstract(Mode.DECOMPOSE, m, kind=Kind.BIUNITARY)
    return [values, *(u.update(shape=(*values.shape, u.shape[-1])) for u in factors)]


# A biunitary decomposition without the null vectors of a rectangle. It has no derivative.
THIN = _define("thin", _abstract_thin)
for _platform, _rule in ((None, lowering.thin_elsewhere), ("cpu", lowering.thin_on_cpu)):
    _lower = functools.partial(lowering.lower, _rule, DECOMPOSE, Mode.DECOMPOSE)
    mlir.register_lowering(THIN, _lower, _platform)


def _marker(name: str, kept: slice) -> Primitive:
    """A primitive that returns some of its operands as they are. Only its derivative matters."""

    def keep(*operands: T, **_: Option) -> list[T]:
        return list(operands[kept])

    primitive = _define(name, keep)
    primitive.def_impl(keep)
    mlir.register_lowering(primitive, lambda _, *operands, **params: keep(*operands))
    return primitive


# autodiff.py and subspaces.py say what each of these is for.
ATTACH = _marker("attach", slice(1, None))  # (m, s, *us) -> (s, *us)
STEADY = _marker("steady", slice(1, None))  # (m, s, u) -> (s, u)
SPLIT_ON_DEMAND = _marker("split_on_demand", slice(1, 2))  # (m, s, u1, u2) -> s
GRADIENTS = _marker("gradients", slice(1, None))  # (m, s, ds/dm) -> (s, ds/dm)
BLOCKS = _marker("blocks", slice(1, 4))  # (m, middle, u1, u2, chosen) -> (middle, u1, u2)
