"""Rewrites a traced function, with all the functions that are nested in it.

A jaxpr is JAX's record of the operations of a function; see "JAX internals: The jaxpr language" in
its manual. The bodies of `jit`, `scan`, `cond` and the like are parameters of their operations.
"""

import weakref
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar, cast

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn

T = TypeVar("T")
R = TypeVar("R")


def open_part(program: Jaxpr | ClosedJaxpr) -> Jaxpr:
    """The operations, without the values of the constants."""
    return cast(Jaxpr, getattr(program, "jaxpr", program))


def nested_programs(equation: JaxprEqn) -> Iterator[Jaxpr]:
    for value in equation.params.values():
        for item in value if isinstance(value, tuple | list) else [value]:
            if isinstance(item, Jaxpr | ClosedJaxpr):
                yield open_part(item)


def all_equations(program: Jaxpr | ClosedJaxpr) -> Iterator[JaxprEqn]:
    """Yield the operations of a function, and of all the functions that are nested in it."""
    for equation in open_part(program).eqns:
        yield equation
        for nested in nested_programs(equation):
            yield from all_equations(nested)


class Rewriter:
    """Replaces constants or operations. What holds none of them stays the same object."""

    def __init__(self) -> None:
        # JAX knows a nested function by its identity, so the same one must give the same result.
        # None stands for "unchanged", as a value that is its own key would never be dropped.
        self._done: weakref.WeakKeyDictionary[object, object] = weakref.WeakKeyDictionary()

    def constant(self, value: object) -> object:
        return value

    def operation(self, equation: JaxprEqn) -> JaxprEqn:
        return equation

    def __call__(self, program: T) -> T:
        if program not in self._done:
            new = self._program(cast(ClosedJaxpr, program))
            self._done[program] = None if new is program else new
        return cast(T, self._done[program] or program)

    def _program(self, program: ClosedJaxpr) -> ClosedJaxpr:
        body = open_part(program)
        old_constants = list(getattr(program, "consts", ()))
        constants = [self.constant(value) for value in old_constants]
        equations = [self._equation(equation) for equation in body.eqns]
        if _identical(constants, old_constants) and _identical(equations, body.eqns):
            return program
        body = body.replace(eqns=equations)
        return ClosedJaxpr(body, constants) if hasattr(program, "consts") else body  # type: ignore[return-value]

    def _equation(self, equation: JaxprEqn) -> JaxprEqn:
        params = {name: self._parameter(value) for name, value in equation.params.items()}
        if not _identical(list(params.values()), list(equation.params.values())):
            equation = equation.replace(params=params)
        return self.operation(equation)

    def _parameter(self, value: object) -> object:
        if isinstance(value, Jaxpr | ClosedJaxpr):
            return self(value)
        if type(value) is tuple:
            items = [self._parameter(item) for item in value]
            return value if _identical(items, list(value)) else tuple(items)
        return value


def _identical(first: list, second: list) -> bool:
    return all(a is b for a, b in zip(first, second, strict=True))


class RewrittenFunction(Generic[T, R]):
    """A function as it is traced now, for an argument like `example`, and then rewritten."""

    def __init__(self, function: Callable[[T], R], example: T, rewriter: Rewriter) -> None:
        program, self.shapes = jax.make_jaxpr(function, return_shape=True)(example)
        self.program = rewriter(program)

    def __call__(self, argument: T) -> R:
        leaves = jax.tree.leaves(argument)
        results = jax.core.eval_jaxpr(self.program.jaxpr, self.program.consts, *leaves)
        return jax.tree.unflatten(jax.tree.structure(self.shapes), results)
