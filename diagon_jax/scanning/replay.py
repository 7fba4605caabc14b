"""Runs a traced program again, with a say in how each operation is carried out."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend.core import JaxprEqn, Literal

Rule = Callable[[JaxprEqn, list[Any]], Sequence[Any]]

# Operations that only call the program under this parameter, once nothing differentiates them.
_CALLS = {
    "jit": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
}


def as_traced(equation: JaxprEqn, inputs: list[Any]) -> Sequence[Any]:
    """The rule that changes nothing."""
    primitive = equation.primitive
    with equation.ctx.manager:
        found = primitive.bind(*inputs, **primitive.get_bind_params(equation.params))
    return found if primitive.multiple_results else [found]


def replay(program: Any, inputs: Sequence[Any], rule: Rule) -> list[Any]:
    """The outputs of a closed jaxpr. `rule` gives those of each operation but plain calls."""
    jaxpr = program.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *inputs], strict=True))

    def read(atoms: Sequence[Any]) -> list[Any]:
        return [atom.val if isinstance(atom, Literal) else values[atom] for atom in atoms]

    for equation in jaxpr.eqns:
        found: Sequence[Any]
        if key := _CALLS.get(equation.primitive.name):
            found = replay(equation.params[key], read(equation.invars), rule)
        else:
            found = rule(equation, read(equation.invars))
        values.update(zip(equation.outvars, found, strict=True))
    return read(jaxpr.outvars)


def call(function: Callable[..., Any], args: Sequence[Any], rule: Rule) -> Any:
    """`function(*args)`, traced and then replayed."""
    program, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
    found = replay(program, jax.tree.leaves(args), rule)
    return jax.tree.unflatten(jax.tree.structure(shapes), found)
