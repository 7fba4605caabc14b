"""Program slicing: the part of a traced function that its first results need, and the rest.

A nested function counts as one operation. So those of ours that give many observables are jitted
with `inline=True`.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

from diagon_jax.tracing.rewriting import nested_programs, open_part

ASSUMED_ITERATIONS = 8  # of a loop whose length depends on the data


def _variables(atoms: Sequence[Var | Literal]) -> list[Var]:
    return [atom for atom in atoms if isinstance(atom, Var)]


def _partition(program: Jaxpr, count: int) -> tuple[list[JaxprEqn], list[JaxprEqn]]:
    """The operations that the first `count` results need, or that have effects; and the others."""
    needed = set(_variables(program.outvars[:count]))
    first = []
    rest = []
    for equation in reversed(program.eqns):
        if equation.effects or not needed.isdisjoint(equation.outvars):
            first.append(equation)
            needed.update(_variables(equation.invars))
        else:
            rest.append(equation)
    return first[::-1], rest[::-1]


def evaluate_sliced(
    traced: ClosedJaxpr, count: int, wants_rest: Array, *arguments: Array
) -> list[Array]:
    """Evaluate a traced function.

    The results after the first `count` are zero and cost nothing, unless `wants_rest`.
    """
    program = open_part(traced)
    first, rest = _partition(program, count)
    later_results = list(program.outvars[count:])
    made_later = {variable for equation in rest for variable in equation.outvars}
    read_later = [*(atom for equation in rest for atom in equation.invars), *later_results]
    passed_on = list(dict.fromkeys(x for x in _variables(read_later) if x not in made_later))

    unnamed = program.debug_info.with_unknown_names()
    head = program.replace(
        eqns=first, outvars=[*program.outvars[:count], *passed_on], debug_info=unnamed
    )
    tail = Jaxpr((), passed_on, later_results, rest, debug_info=unnamed)
    results = jax.core.eval_jaxpr(head, traced.consts, *arguments)

    def compute() -> list[Array]:
        return [jnp.asarray(x) for x in jax.core.eval_jaxpr(tail, (), *results[count:])]

    def skip() -> list[Array]:
        return [jnp.zeros(x.shape, x.dtype) for x in traced.out_avals[count:]]  # type: ignore[attr-defined]

    return [*results[:count], *lax.cond(wants_rest, compute, skip)]


def operation_count(program: Jaxpr) -> float:
    """About how many numbers a function computes. Unlike a time, it is the same in every run."""
    total = 0.0
    for equation in program.eqns:
        nested = sum(map(operation_count, nested_programs(equation)))
        once = ASSUMED_ITERATIONS if equation.primitive.name == "while" else 1
        own = sum(math.prod(getattr(result.aval, "shape", ())) for result in equation.outvars)
        total += nested * equation.params.get("length", once) if nested else own
    return total


def equation_count(program: Jaxpr) -> int:
    """Return how many operations a function has, with its nested ones and its scans written out."""
    total = 0
    for equation in program.eqns:
        nested = sum(map(equation_count, nested_programs(equation)))
        total += 1 + nested * equation.params.get("length", 1)
    return total
