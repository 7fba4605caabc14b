"""Nested functions, branches and loops. A tape has no jump, so most of them are written out."""

from collections.abc import Sequence
from typing import Protocol, cast

import numpy as np
from jax.core import ShapedArray

from diagon_jax.tape.graph import Graph
from diagon_jax.tape.interpreter import Context, Program, evaluate, rule
from diagon_jax.tape.library import Unsupported
from diagon_jax.tape.program import Tape
from diagon_jax.tape.symbols import (
    Symbols,
    from_flat_nodes,
    joined_nodes,
    leaves,
    look_up,
    split_nodes,
    stack,
)
from diagon_jax.tracing.rewriting import all_equations, open_part

# What `jit` and `checkpoint` are told about compiling, and about memory.
ON_COMPILING = (
    *("name", "inline", "keep_unused", "donated_invars", "ctx_mesh", "compiler_options_kvs"),
    *("in_shardings", "out_shardings", "in_layouts", "out_layouts"),
    *("prevent_cse", "differentiated", "policy"),
)
# A function's rules for transformations, all of which have been applied by now.
ON_DERIVATIVES = (
    *("num_consts", "symbolic_zeros", "jvp_jaxpr_fun"),
    *("fwd_jaxpr_thunk", "bwd", "out_trees"),
)


@rule("jit", "remat2", ignores=ON_COMPILING)
def _call(context: Context, *operands: Symbols, jaxpr: Program) -> list[Symbols]:
    return evaluate(context.graph, jaxpr, *operands)


@rule("custom_jvp_call", "custom_vjp_call", ignores=ON_DERIVATIVES)
def _custom_call(context: Context, *operands: Symbols, call_jaxpr: Program) -> list[Symbols]:
    return evaluate(context.graph, call_jaxpr, *operands)


@rule("custom_vmap_call", ignores=["rule", "in_tree", "out_tree"])
def _unbatched_call(context: Context, *operands: Symbols, call: Program) -> list[Symbols]:
    return evaluate(context.graph, call, *operands)


class _Counts(Protocol):
    """How many operands of a linear solve belong to each of its functions, in this order."""

    matvec: int
    vecmat: int
    solve: int
    transpose_solve: int


class _Functions(Protocol):
    solve: Program


@rule("custom_linear_solve")
def _linear_solve(
    context: Context, *operands: Symbols, const_lengths: _Counts, jaxprs: _Functions
) -> list[Symbols]:
    first = const_lengths.matvec + const_lengths.vecmat
    end = first + const_lengths.solve
    right_sides = operands[end + const_lengths.transpose_solve :]
    return evaluate(context.graph, jaxprs.solve, *operands[first:end], *right_sides)


@rule("platform_index")
def _platform(context: Context, *, platforms: Sequence[Sequence[str] | None]) -> Symbols:
    for index, names in enumerate(platforms):
        if names is None or "cpu" in names:
            return context.constant(index)
    raise Unsupported("a function that has no branch for a CPU")


def _has_loop(program: Program) -> bool:
    return any(equation.primitive.name == "while" for equation in all_equations(program))


@rule("cond", ignores=["branches_platforms"])
def _branch(
    context: Context, index: Symbols, *operands: Symbols, branches: Sequence[Program]
) -> list[Symbols]:
    """Compute every branch that may be taken, as `vmap` does, and pick among their results."""
    graph = context.graph
    if (known := graph.values(index.nodes)) is not None:
        return evaluate(graph, branches[np.clip(known, 0, len(branches) - 1)], *operands)
    if any(map(_has_loop, branches)):  # where its branch is not taken, it might never end
        raise Unsupported("a while loop within a branch")
    by_branch = [evaluate(graph, branch, *operands) for branch in branches]
    return [look_up(index, stack(choices, -1)) for choices in zip(*by_branch, strict=True)]


@rule("scan", ignores=["unroll", "linear", "num_consts", "num_carry", "ft_in", "ft_out"])
def _scan(
    context: Context, *operands: Symbols, jaxpr: Program, length: int, reverse: bool
) -> list[Symbols]:
    """Write out every iteration.

    The operands are constants, then the carry, then arrays to be sliced. The results are the carry,
    then stacked arrays. What is sliced or stacked has one more axis outside the body than inside.
    """
    body = open_part(jaxpr)
    if (len(body.invars), len(body.outvars)) != (len(operands), len(context.results)) or not length:
        raise Unsupported("a scan that is empty, or is laid out in an unknown way")
    inside = [cast(ShapedArray, variable.aval) for variable in (*body.invars, *body.outvars)]
    outside: list[Symbols | ShapedArray] = [*operands, *context.results]
    is_whole = [x.shape == y.shape for x, y in zip(inside, outside, strict=True)]
    first_sliced = sum(is_whole[: len(operands)])
    carry_count = sum(is_whole[len(operands) :])

    constants = operands[: first_sliced - carry_count]
    carry = list(operands[first_sliced - carry_count : first_sliced])
    order = slice(None, None, -1 if reverse else 1)
    collected = []
    for i in range(length)[order]:
        slices = [array[i] for array in operands[first_sliced:]]
        results = evaluate(context.graph, jaxpr, *constants, *carry, *slices)
        carry = results[:carry_count]
        collected.append(results[carry_count:])
    return [*carry, *(stack(each[order]) for each in zip(*collected, strict=True))]


@rule("while")
def _loop(
    context: Context,
    *operands: Symbols,
    cond_jaxpr: Program,
    cond_nconsts: int,
    body_jaxpr: Program,
    body_nconsts: int,
) -> list[Symbols]:
    """Make the body a tape of its own, which the machine repeats for the lanes that want it."""
    graph = context.graph
    if graph.depend_on_direction(joined_nodes(operands)):
        raise Unsupported("a while loop that has derivatives")
    fixed = operands[: cond_nconsts + body_nconsts]
    carry = operands[cond_nconsts + body_nconsts :]
    (enters,) = evaluate(graph, cond_jaxpr, *fixed[:cond_nconsts], *carry)
    if enters.shape:
        raise Unsupported("a while loop under vmap")

    inner = Graph()
    inner_carry = [leaves(inner, "input", array) for array in carry]
    inner_fixed = []
    inner_inputs = list(inner_carry)
    passed = list(carry)
    for array in fixed:
        if (words := graph.values(array.flat_nodes())) is not None:
            inner_fixed.append(from_flat_nodes(inner, inner.constants(words), array))
        else:
            inner_fixed.append(leaves(inner, "input", array))
            inner_inputs.append(inner_fixed[-1])
            passed.append(array)
    new_carry = evaluate(inner, body_jaxpr, *inner_fixed[cond_nconsts:], *inner_carry)
    goes_on = evaluate(inner, cond_jaxpr, *inner_fixed[:cond_nconsts], *new_carry)
    body = Tape(inner, inner_inputs, [*new_carry, *goes_on], repeats=True)
    graph.reserve(body.length)

    nodes = graph.call_loop(body.handle, joined_nodes([*passed, enters]), len(joined_nodes(carry)))
    return split_nodes(graph, nodes, carry)
