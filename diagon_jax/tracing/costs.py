"""A rough model of what each result of a traced function costs, in additions.

Unlike a time, it is the same in every run, and it needs no compiling.
"""

import collections
import math

from jax.extend.core import Jaxpr, JaxprEqn, Var

from diagon_jax.tracing.rewriting import nested_programs
from diagon_jax.tracing.slicing import ASSUMED_ITERATIONS

# These only pass their operands on to a nested function, whose results may be needed one by one.
CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call"}
REARRANGEMENTS = {
    "broadcast_in_dim",
    "convert_element_type",
    "imag",
    "real",
    "reshape",
    "slice",
    "squeeze",
    "stop_gradient",
    "transpose",
    "unstack",
}
ELEMENTARY_FUNCTIONS = {"atan2", "cos", "exp", "expm1", "log", "log1p", "pow", "sin", "tan", "tanh"}
FACTORISATIONS = {"cholesky", "diagon_decompose", "diagon_thin", "eig", "eigh", "lu", "svd"}
ELEMENTARY_FUNCTION_COST = 20
FACTORISATION_COST = 12  # times n^3


def _cost(equation: JaxprEqn) -> float:
    name = equation.primitive.name
    if nested := [sum(map(_cost, program.eqns)) for program in nested_programs(equation)]:
        if name == "cond":
            return min(nested)  # a dear branch is there for the rare case
        iterations = ASSUMED_ITERATIONS if name == "while" else equation.params.get("length", 1)
        return iterations * sum(nested)
    if name in REARRANGEMENTS:
        return 0
    if name in FACTORISATIONS:
        shape = getattr(equation.invars[0].aval, "shape", ())
        return FACTORISATION_COST * math.prod(shape) * min(shape[-2:])
    entries = sum(math.prod(getattr(result.aval, "shape", ())) for result in equation.outvars)
    return entries * (ELEMENTARY_FUNCTION_COST if name in ELEMENTARY_FUNCTIONS else 1)


def _walk_back(program: Jaxpr, users: list[int], costs: dict[int, float]) -> list[int]:
    """Add the cost of each operation under its users, and return the users of the arguments."""
    users_of: dict[Var, int] = collections.defaultdict(int)

    def note(atoms: list, users: list[int]) -> None:
        for atom, own in zip(atoms, users, strict=True):
            if isinstance(atom, Var):
                users_of[atom] |= own

    note(program.outvars, users)
    for equation in reversed(program.eqns):
        of_results = [users_of[result] for result in equation.outvars]
        if equation.primitive.name in CALLS:
            note(equation.invars, _walk_back(next(nested_programs(equation)), of_results, costs))
            continue
        of_any = 0
        for own in of_results:
            of_any |= own
        costs[of_any] += _cost(equation)
        note(equation.invars, [of_any] * len(equation.invars))
    return [users_of[argument] for argument in program.invars]


class Costs:
    """What any choice of the results of a function costs. Work that they share counts once."""

    def __init__(self, program: Jaxpr) -> None:
        # A set of results is an integer, with the bit 2^i for result i.
        self._by_users: dict[int, float] = collections.defaultdict(float)
        _walk_back(program, [2**i for i in range(len(program.outvars))], self._by_users)
        self.total = sum(cost for users, cost in self._by_users.items() if users)

    def of(self, results: list[int]) -> float:
        chosen = sum(2**i for i in results)
        return sum(cost for users, cost in self._by_users.items() if users & chosen)
