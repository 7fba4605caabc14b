"""Runs a JAX function once, without compiling it.

A model and its derivatives are thousands of operations on a few numbers each. XLA takes seconds
to compile them, and NumPy milliseconds to carry them out. JAX runs those that are not listed here.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from diagon_jax.inference import replay


def _broadcast(x: Any, shape: Any, broadcast_dimensions: Any, **_: Any) -> Any:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    return np.broadcast_to(x.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _slice(x: Any, start_indices: Any, limit_indices: Any, strides: Any) -> Any:
    return x[*map(slice, start_indices, limit_indices, strides or [1] * x.ndim)]


def _complex(re: Any, im: Any) -> Any:
    """Unlike re + 1j im, this keeps infinities and the signs of zeros."""
    return np.stack(np.broadcast_arrays(re, im), -1).view(np.result_type(re, 1j))[..., 0]


_ELEMENTWISE: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("abs", "conj", "real", "imag", "square", "sqrt")},
    **{name: getattr(np, name) for name in ("add", "exp", "log", "sin", "cos", "floor")},
    "add_any": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "max": np.maximum,
    "min": np.minimum,
    "atan2": np.arctan2,
    "rsqrt": lambda x: 1 / np.sqrt(x),
    "eq": np.equal,
    "ne": np.not_equal,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "not": np.invert,
    "shift_right_logical": np.right_shift,
    "complex": _complex,
    "select_n": lambda which, *cases: np.choose(which, cases, mode="clip"),
    "convert_element_type": np.asarray,
    "stop_gradient": np.asarray,
}
_WITH_PARAMETERS: dict[str, Callable[..., Any]] = {
    "integer_pow": lambda x, y: x**y,
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "squeeze": lambda x, dimensions: x.squeeze(dimensions),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "reshape": lambda x, new_sizes, dimensions, **_: x.transpose(
        range(x.ndim) if dimensions is None else dimensions
    ).reshape(new_sizes),
    "concatenate": lambda *x, dimension: np.concatenate(x, dimension),
    "stack": lambda *x, axis: np.stack(x, axis),
    "split": lambda x, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "reduce_sum": lambda x, axes, **_: x.sum(axes),
    "bitcast_convert_type": lambda x, new_dtype: x.view(new_dtype),
}


def _means_the_same(name: str, inputs: list[Any], output: Any) -> bool:
    """Whether NumPy's operation is XLA's, for arrays of these types."""
    dtypes = [getattr(x, "dtype", None) for x in (*inputs, output)]
    if not all(isinstance(dtype, np.dtype) and dtype.kind in "biufc" for dtype in dtypes):
        return False
    first, last = inputs[0].dtype, output.dtype
    return {
        "mul": first == last,
        "div": first.kind in "fc",
        "atan2": first.kind == "f",
        "shift_right_logical": first.kind == "u",
        "convert_element_type": np.can_cast(first, last, "same_kind"),
        "bitcast_convert_type": first.itemsize == last.itemsize,
    }.get(name, True)


def _in_numpy(equation: Any, inputs: list[Any]) -> Sequence[Any]:
    name = equation.primitive.name
    before, after = ([x.aval for x in atoms] for atoms in (equation.invars, equation.outvars))
    function = _ELEMENTWISE.get(name) or _WITH_PARAMETERS.get(name)
    if function is None or not _means_the_same(name, before, after[0]):
        return replay.as_traced(equation, inputs)
    arrays = [np.asarray(x, like.dtype) for x, like in zip(inputs, before, strict=True)]
    with np.errstate(all="ignore"):
        found = function(*arrays, **({} if name in _ELEMENTWISE else equation.params))
        found = found if equation.primitive.multiple_results else [found]
        return [np.asarray(x, like.dtype) for x, like in zip(found, after, strict=True)]


def interpret(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, as NumPy arrays."""
    return jax.tree.map(np.array, replay.call(function, args, _in_numpy))
