"""Rewrites a scan's program, so that XLA's CPU compiler makes vector code of it.

XLA fuses a chain of cheap operations into each of its consumers. A consumer that reads with
a stride, or holds complex numbers, then repeats the whole chain in scalar code. And for an
arctangent XLA calls the C library, a number at a time.

The rewrite comes after the fingerprint, so tuning it never stops a folder from resuming.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

from diagon_jax.model import circle
from diagon_jax.scanning import replay

# A real array is stored before one of these reads it, if LONG operations have gone into it.
_REARRANGING = {"slice", "reshape", "transpose", "concatenate", "stack", "split", "complex"}
_ELEMENTWISE = {
    *("add", "sub", "mul", "neg", "abs", "min", "max", "floor", "integer_pow", "exp"),
    *("select_n", "and", "or", "xor", "not", "eq", "ne", "lt", "le", "gt", "ge"),
    *("shift_left", "shift_right_logical", "convert_element_type", "bitcast_convert_type"),
}
LONG = 20


def _apart(function: Callable[..., Any], *args: Any) -> Any:
    """A call that XLA fuses with nothing. JAX 0.10 drops a plain barrier before it fuses."""
    with set_xla_metadata(inlineable="false"):
        return function(*args)


_identity = jax.jit(lax.optimization_barrier)


@jax.jit
def _arctan2(y: Any, x: Any) -> Any:
    # Replaying removes the inner calls, which `_apart` would otherwise keep apart too.
    return replay.call(circle.arctan2, (y, x), replay.as_traced)


class _Tuner:
    def __init__(self) -> None:
        # By the id of an array: the array itself, which keeps that id taken, and the ids of
        # the operations that XLA would repeat for it; or the array's stored copy.
        self._chains: dict[int, tuple[Any, frozenset[int]]] = {}
        self._copies: dict[int, Any] = {}

    def _chain(self, x: Any) -> frozenset[int]:
        return self._chains.get(id(x), (x, frozenset()))[1]

    def _stored(self, x: Any) -> Any:
        if len(self._chain(x)) >= LONG and x.dtype == np.float64 and id(x) not in self._copies:
            self._copies[id(x)] = _apart(_identity, x)
        return self._copies.get(id(x), x)

    def __call__(self, equation: Any, inputs: list[Any]) -> Sequence[Any]:
        name = equation.primitive.name
        if name == "atan2" and equation.outvars[0].aval.dtype == np.float64:
            return [_apart(_arctan2, *jnp.broadcast_arrays(*inputs))]
        if name == "scan" and (stacked := self._written_out(equation, inputs)):
            return stacked
        if name in _REARRANGING:
            inputs = list(map(self._stored, inputs))
        outputs = replay.as_traced(equation, inputs)
        if name in _ELEMENTWISE:
            chain = frozenset([id(outputs[0])]).union(*map(self._chain, inputs))
            self._chains[id(outputs[0])] = outputs[0], frozenset(list(chain)[: 2 * LONG])
        return outputs

    def _written_out(self, equation: Any, inputs: list[Any]) -> list[Any]:
        """A map over two items, as in `cos_sin`, without the loop's zeroing and copying."""
        body = equation.params["jaxpr"]
        ranks = [[atom.aval.ndim for atom in x.outvars] for x in (equation, body.jaxpr)]
        carries = any(map(operator.eq, *ranks))
        if equation.params["length"] != 2 or carries or equation.effects:
            return []
        pairs = list(zip(inputs, body.in_avals, strict=True))
        found = [
            replay.replay(body, [x[i] if np.ndim(x) > one.ndim else x for x, one in pairs], self)
            for i in range(2)
        ]
        return [jnp.stack(list(map(self._stored, pair))) for pair in zip(*found, strict=True)]


def tuned(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def rewritten(*args: Any) -> Any:
        return replay.call(function, args, _Tuner())

    return rewritten
