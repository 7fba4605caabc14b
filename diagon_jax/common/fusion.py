"""Keeps XLA's CPU compiler from undoing vector code.

It fuses a chain of cheap operations into each of its consumers. One that reads with a stride, or
holds complex numbers, then repeats the whole chain a number at a time. A plain barrier is dropped
before that happens, but a call that may not be inlined stays. Were the hint ever ignored, only
speed would be lost.
"""

from typing import TypeVar

import jax
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

T = TypeVar("T")

_barrier = jax.jit(lax.optimization_barrier)


def _on_cpu(arrays: T) -> T:
    with set_xla_metadata(inlineable="false"):
        return _barrier(arrays)


@jax.custom_jvp
@jax.jit
def fusion_barrier(arrays: T) -> T:
    """Return the same arrays, written to memory between what makes them and what reads them."""
    return lax.platform_dependent(arrays, cpu=_on_cpu, default=lambda arrays: arrays)


# Derivatives cost most in compiling, which every extra kernel would add to.
fusion_barrier.defjvp(lambda primals, tangents: (*primals, *tangents))


# This is the identity. It is linear, and its transpose passes the cotangents through a barrier.
_ON_THE_WAY_BACK = Primitive("diagon_cotangent_barrier")
_ON_THE_WAY_BACK.def_impl(lambda x: x)
_ON_THE_WAY_BACK.def_abstract_eval(lambda x: x)
mlir.register_lowering(_ON_THE_WAY_BACK, lambda _, x: [x])
batching.defvectorized(_ON_THE_WAY_BACK)
ad.deflinear2(_ON_THE_WAY_BACK, lambda cotangent, _: [fusion_barrier(cotangent)])


@jax.custom_jvp
def cotangent_barrier(x: Array) -> Array:
    """Return x. In a gradient, all that flows back to it is summed once, and written to memory."""
    return x


cotangent_barrier.defjvp(lambda primals, tangents: (*primals, _ON_THE_WAY_BACK.bind(*tangents)))
