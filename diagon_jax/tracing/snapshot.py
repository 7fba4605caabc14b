"""A model as it is now, whatever later happens to the globals and arrays that it reads."""

from collections import OrderedDict  # JAX keeps its order, and sorts a dict
from collections.abc import Callable, Mapping

import jax
import numpy as np
from jax import Array

from diagon_jax.tracing.rewriting import Rewriter, RewrittenFunction
from diagon_jax.tracing.vectorising import Results

PointFunction = Callable[[dict[str, Array]], Mapping[str, Array]]


def _on_a_mesh(constant: object) -> bool:
    """Whether it was made under an explicit mesh, which would tie a whole program to that mesh."""
    return isinstance(constant, Array) and bool(jax.typeof(constant).sharding.mesh.explicit_axes)


class _CopyConstants(Rewriter):
    """A trace and its compiled program share the memory of the NumPy arrays in them.

    JAX's own arrays cannot change. A `jax.Ref` is meant to, and stays as it is.
    """

    def constant(self, value: object) -> object:
        if isinstance(value, jax.Ref) or (isinstance(value, Array) and not _on_a_mesh(value)):
            return value
        return np.array(value)


_copy_constants = _CopyConstants()


class Snapshot:
    """A function traced for parameters like `example`, with its own copy of every constant."""

    def __init__(self, function: PointFunction, example: Mapping[str, object]) -> None:
        def ordered(params: OrderedDict) -> OrderedDict:
            return OrderedDict(function(dict(params)))

        self._names = list(example)
        self._traced = RewrittenFunction(ordered, OrderedDict(example), _copy_constants)
        self.constants = self._traced.program.consts
        self.program = self._traced.program.jaxpr
        self.shapes: Mapping[str, jax.ShapeDtypeStruct] = self._traced.shapes  # of the results

    def __call__(self, params: dict[str, Array]) -> Mapping[str, Array]:
        return self._traced(OrderedDict((name, params[name]) for name in self._names))

    def results(self, params: dict[str, Array]) -> Results:
        """Call the function, for a caller that wants many scalar results as one vector."""
        return Results(
            self._traced.program, [params[name] for name in self._names], list(self.shapes)
        )
