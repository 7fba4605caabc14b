"""Evaluates a traced function on symbols, which adds its scalar operations to a graph.

Each of JAX's primitives needs a rule; rules/ has them. A later JAX may bring new primitives, or
give old ones new parameters. So nothing is passed over: a rule runs only if it knows the primitive,
every type, every parameter and its value. And its results must have the shapes that JAX expects.
"""

import inspect
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple, TypeVar, cast

import numpy as np
from jax.core import ShapedArray
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

from diagon_jax.tape.graph import Graph
from diagon_jax.tape.library import Unsupported
from diagon_jax.tape.symbols import Symbols, constant, require_known_type
from diagon_jax.tracing.rewriting import open_part

Program = Jaxpr | ClosedJaxpr
F = TypeVar("F", bound=Callable[..., Symbols | Sequence[Symbols]])

# These parameters say where a result lies, or how JAX promotes it, and never what it is.
PLACEMENT = ("sharding", "out_sharding", "weak_type")


class Context(NamedTuple):
    """What a rule gets before its operands."""

    graph: Graph
    primitive: str
    results: Sequence[ShapedArray]  # their shapes and types

    @property
    def result(self) -> ShapedArray:
        return self.results[0]

    def constant(self, value: object, dtype: np.dtype | None = None) -> Symbols:
        """Return a constant, by default of the type of the result."""
        return constant(
            self.graph, np.asarray(value, self.result.dtype if dtype is None else dtype)
        )


class Rule(NamedTuple):
    function: Callable[..., Symbols | Sequence[Symbols]]
    kinds: str  # NumPy's letters for the types that its operands may have
    parameters: Mapping[str, bool]  # those that the function takes, and whether it needs them
    ignored: Collection[str]
    allowed: Mapping[str, Collection[object]]

    def arguments(self, equation: JaxprEqn) -> dict[str, object]:
        """Return the parameters that the function takes. Raise if any other one may matter."""
        name = equation.primitive.name
        taken = {}
        for key, value in equation.params.items():
            if key in self.allowed and value not in self.allowed[key]:
                raise Unsupported(f"the operation {name} with {key}={value}")
            if key in self.parameters:
                taken[key] = value
            elif key not in self.ignored and key not in self.allowed:
                raise Unsupported(f"the operation {name} with the parameter {key}")
        for key, is_needed in self.parameters.items():
            if is_needed and key not in taken:
                raise Unsupported(f"the operation {name} without the parameter {key}")
        return taken


RULES: dict[str, Rule] = {}


def rule(
    *primitives: str,
    kinds: str = "biufcV",
    ignores: Collection[str] = (),
    allows: Mapping[str, Collection[object]] | None = None,
) -> Callable[[F], F]:
    """Make a function the rule of these primitives. It takes parameters as keyword-only arguments.

    Args:
        primitives: their names.
        kinds: NumPy's letters for the types that the operands may have.
        ignores: the parameters that never change the results.
        allows: for some parameters, the only values for which the rule is right.
    """

    def register(function: F) -> F:
        parameters = {
            name: parameter.default is parameter.empty
            for name, parameter in inspect.signature(function).parameters.items()
            if parameter.kind == parameter.KEYWORD_ONLY
        }
        for name in primitives:
            RULES[name] = Rule(function, kinds, parameters, {*PLACEMENT, *ignores}, allows or {})
        return function

    return register


def _apply(graph: Graph, equation: JaxprEqn, operands: list[Symbols]) -> Sequence[Symbols]:
    name = equation.primitive.name
    if name not in RULES:
        raise Unsupported(f"the operation {name}")
    known = RULES[name]
    for operand in operands:
        if operand.kind not in known.kinds:
            raise Unsupported(f"the operation {name} on the type {operand.dtype}")
    expected = [cast(ShapedArray, variable.aval) for variable in equation.outvars]
    for like in expected:
        require_known_type(getattr(like, "dtype", None))
    graph.require_room(sum(math.prod(like.shape) for like in expected))

    context = Context(graph, name, expected)
    returned = known.function(context, *operands, **known.arguments(equation))
    results = [returned] if isinstance(returned, Symbols) else returned
    if [(x.shape, x.dtype) for x in results] != [(x.shape, x.dtype) for x in expected]:
        raise Unsupported(f"the operation {name} with the results {expected}")
    return results


def evaluate(graph: Graph, program: Program, *arguments: Symbols) -> list[Symbols]:
    """Return the results of a traced function, for arguments that are symbols of this graph."""
    body = open_part(program)
    if body.effects:
        raise Unsupported("a side effect, such as printing or a mutable array")
    values = list(getattr(program, "consts", ()))
    for variable in body.constvars:
        require_known_type(getattr(variable.aval, "dtype", None))
    constants = [constant(graph, np.asarray(value)) for value in values]
    variables = [*body.constvars, *body.invars]
    given = [*constants, *arguments]
    shapes = [cast(ShapedArray, variable.aval) for variable in variables]
    if [(x.shape, x.dtype) for x in given] != [(x.shape, x.dtype) for x in shapes]:
        raise Unsupported("a nested function whose arguments are laid out in an unknown way")
    known = dict(zip(variables, given, strict=True))

    def read(atom: Var | Literal) -> Symbols:
        if isinstance(atom, Literal):
            dtype = cast(ShapedArray, atom.aval).dtype
            require_known_type(dtype)
            return constant(graph, np.asarray(atom.val, dtype))
        return known[atom]

    for equation in body.eqns:
        results = _apply(graph, equation, [read(atom) for atom in equation.invars])
        known.update(zip(equation.outvars, results, strict=True))
    return [read(atom) for atom in body.outvars]
