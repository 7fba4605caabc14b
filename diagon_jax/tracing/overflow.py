"""Finds the models whose integer arithmetic overflows.

JAX wraps an integer around in silence, and gives nonsense for `10 ** -2` with two integers. An
overflow alone is no fault, though: `jnp.where` may discard it, and JAX's own integer power squares
its base more often than it needs to. So the model is evaluated twice at sample points, once with
every overflowed result spoilt. It is refused if that changes an observable.
"""

import functools
from collections import OrderedDict
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var

from diagon_jax.tracing.rewriting import Rewriter, RewrittenFunction, nested_programs
from diagon_jax.tracing.runtime import compile_quickly
from diagon_jax.tracing.snapshot import PointFunction

SUMS = {"add", "sub", "reduce_sum", "cumsum"}
PRODUCTS = {"mul", "integer_pow", "square", "dot_general", "reduce_prod", "cumprod", "shift_left"}
# `jnp.power` halves an integer exponent with this operation, and reads only its last six bits.
HALVING = "shift_right_logical"
LARGEST_EXPONENT = 63
# Sums, and products with a small number, are safe for parameters up to this share of the largest
# integer. Most models have no other integer arithmetic, and are spared the evaluation.
SMALL_FACTOR = 1000
SAFE_SHARE = 1e-9
SAMPLE_SIZE = 256
# The two evaluations are compiled apart, and may differ by rounding.
TOLERANCE = 1e-9


def _is_signed(variable: Var | Literal) -> bool:
    dtype = getattr(variable.aval, "dtype", None)
    return dtype is not None and jnp.issubdtype(dtype, jnp.signedinteger)


def _is_small_multiple(equation: JaxprEqn) -> bool:
    numbers = [operand.val for operand in equation.invars if isinstance(operand, Literal)]
    return equation.primitive.name == "mul" and any(np.all(abs(x) <= SMALL_FACTOR) for x in numbers)


def _can_overflow(program: Jaxpr, from_parameters: set[Var], large: bool) -> bool:
    """Whether integers that come from the parameters meet a risky operation."""
    for equation in program.eqns:
        operands = [operand for operand in equation.invars if isinstance(operand, Var)]
        if from_parameters.isdisjoint(operands):
            continue
        results = set(filter(_is_signed, equation.outvars))
        name = equation.primitive.name
        if results and name in PRODUCTS and not _is_small_multiple(equation):
            return True
        if results and name in PRODUCTS | SUMS and large:
            return True
        for nested in nested_programs(equation):
            if _can_overflow(nested, set(filter(_is_signed, nested.invars)), large):
                return True
        from_parameters |= results
    return False


def _overflowed(equation: JaxprEqn, operands: tuple[Array, ...], result: Array) -> Array:
    """Mark where the same operation in floating point leaves the range of the integers."""
    name = equation.primitive.name
    if name == HALVING:
        exponent, shift = operands
        return (shift == 1) & ((exponent < 0) | (exponent > LARGEST_EXPONENT))
    floats = [operand.astype(float) for operand in operands]
    if name == "shift_left":
        true_result = floats[0] * 2 ** floats[1]
    elif name == "dot_general":
        true_result = lax.dot_general(floats[0], floats[1], equation.params["dimension_numbers"])
    else:
        true_result = equation.primitive.bind(*floats, **equation.params)
    return abs(true_result) >= float(jnp.iinfo(result.dtype).max)


class _SpoilOverflows(Rewriter):
    """Adds a step that spoils overflowed results.

    It is there even if `spoil` is false, so that both evaluations round alike.
    """

    def __init__(self, spoil: bool) -> None:
        super().__init__()
        self._spoil = spoil

    def operation(self, equation: JaxprEqn) -> JaxprEqn:
        name = equation.primitive.name
        if name not in SUMS | PRODUCTS | {HALVING} or not _is_signed(equation.outvars[0]):
            return equation

        def spoilt(*operands: Array) -> Array:
            result = equation.primitive.bind(*operands, **equation.params)
            other = result ^ 1 if name == HALVING else result // 2 + 1
            chosen = _overflowed(equation, operands, result) & self._spoil
            return lax.optimization_barrier(jnp.where(chosen, other, result))

        shapes = [operand.aval for operand in equation.invars]
        (call,) = jax.make_jaxpr(jax.jit(spoilt))(*shapes).eqns
        return call.replace(invars=equation.invars, outvars=equation.outvars)


def _changes(function: PointFunction, example: OrderedDict, point: OrderedDict) -> dict[str, Array]:
    """Return for each observable whether it depends on an overflow at this point."""
    plain = RewrittenFunction(function, example, _SpoilOverflows(False))(point)
    spoilt = RewrittenFunction(function, example, _SpoilOverflows(True))(point)
    return {
        name: ~jnp.isclose(1.0 * plain[name], 1.0 * spoilt[name], TOLERANCE, 0, True).all()
        for name in plain
    }


def sample_of_cube(size: int) -> np.ndarray:
    """Corners of the unit cube, where products are largest, and points inside it."""
    t = np.random.default_rng(0).random((SAMPLE_SIZE, size))
    t[: SAMPLE_SIZE // 2] = t[: SAMPLE_SIZE // 2].round()
    t[0] = 0
    t[1] = 1
    return t


def require_no_overflow(
    function: PointFunction,
    example: Mapping[str, jax.ShapeDtypeStruct],
    largest: float,
    sample: Callable[[], Mapping[str, Array | np.ndarray]],
) -> None:
    """Raise if an observable depends on an integer that has overflowed.

    Args:
        function: the model.
        example: the shapes of its parameters at one point.
        largest: the largest modulus of any integer among them.
        sample: gives parameters to try, with a leading axis. It is called only if they are needed.
    """
    integers = [name for name, x in example.items() if jnp.issubdtype(x.dtype, jnp.signedinteger)]
    if not integers:
        return
    example = OrderedDict(example)
    program = jax.make_jaxpr(function)(example)
    if any(isinstance(constant, jax.core.Tracer) for constant in program.consts):
        return
    large = largest > SAFE_SHARE * jnp.iinfo(example[integers[0]].dtype).max
    if not _can_overflow(program.jaxpr, set(filter(_is_signed, program.jaxpr.invars)), large):
        return

    with jax.ensure_compile_time_eval():
        values = sample()
    points = OrderedDict((name, np.asarray(values[name])) for name in example)
    each = functools.partial(lax.map, functools.partial(_changes, function, example))
    changes = compile_quickly(jax.jit(each).lower(points))(points)
    for observable, changed in changes.items():
        if np.any(changed):
            where = ", ".join(f"{x} = {points[x][np.argmax(changed)].tolist()}" for x in integers)
            raise OverflowError(
                f"At {where}, {observable!r} depends on integer arithmetic that overflows, or on "
                "a negative power of an integer. Compute with floats there, as in "
                f'10.0 ** p["{integers[0]}"] or p["{integers[0]}"].astype(float) ** 2.'
            )
