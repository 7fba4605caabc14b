"""From one type to another."""

import numpy as np

from diagon_jax.tape.interpreter import Context, rule
from diagon_jax.tape.library import Unsupported
from diagon_jax.tape.symbols import INTEGER, REAL, Symbols, constant, from_parts, where


def converted(x: Symbols, dtype: np.dtype) -> Symbols:
    """Convert as XLA does. An integer wraps around, but a real number stops at the range's ends."""
    if x.dtype == dtype:
        return x
    if x.kind == "c":
        return converted(x.real, dtype)
    if dtype.kind == "c":
        real = converted(x, REAL)
        return from_parts(real, real.lift(0))
    if dtype.kind == "b":
        return ~x.equals(0)
    if x.kind == "b":
        return where(x, constant(x.graph, np.ones((), dtype)), 0)
    if dtype.kind == "f":
        return x.apply("to_real", dtype=dtype)
    if x.kind == "f":
        limits = np.iinfo(dtype)
        x = x.apply("to_integer", dtype=INTEGER).maximum(limits.min).minimum(limits.max)
    return Symbols(x.graph, x.nodes, dtype).wrapped()


@rule("convert_element_type", kinds="biufc")
def _convert(context: Context, x: Symbols, *, new_dtype: np.dtype) -> Symbols:
    if new_dtype.kind not in "biufc":
        raise Unsupported(f"a conversion to the type {new_dtype}")
    return converted(x, new_dtype)


@rule("bitcast_convert_type", kinds="iuf")
def _reinterpret(context: Context, x: Symbols, *, new_dtype: np.dtype) -> Symbols:
    if new_dtype.itemsize != x.dtype.itemsize or new_dtype.kind not in "iuf":
        raise Unsupported(f"reading the bits of the type {x.dtype} as {new_dtype}")
    return Symbols(x.graph, x.nodes, new_dtype).wrapped()
