"""Keeps XLA's CPU compiler from undoing vector code.

It fuses a chain of cheap operations into each of its consumers. One that reads with a stride, or
holds complex numbers, then repeats the whole chain a number at a time. A plain barrier is dropped
before that happens, but a call that may not be inlined stays. Were the hint ever ignored, only
speed would be lost.
"""

from typing import TypeVar

import jax
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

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
