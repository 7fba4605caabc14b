"""Operations on each entry."""

import operator
from collections.abc import Callable

import numpy as np
from jax import lax

from diagon_jax.tape.interpreter import Context, rule
from diagon_jax.tape.rules import complex_functions
from diagon_jax.tape.rules.conversions import converted
from diagon_jax.tape.symbols import Symbols, from_parts, look_up, stack, where

# The C library is as accurate as any of these ask for.
ACCURACY = {"accuracy": (None, lax.AccuracyMode.DEFAULT, lax.AccuracyMode.HIGHEST)}

_OPERATORS: dict[str, Callable[..., Symbols]] = {
    "add": operator.add,
    "add_any": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "rem": Symbols.remainder,
    "neg": operator.neg,
    "square": lambda x: x * x,
    "max": Symbols.maximum,
    "min": Symbols.minimum,
    "clamp": lambda low, x, high: x.maximum(low).minimum(high),
    "lt": operator.lt,
    "le": operator.le,
    "gt": operator.gt,
    "ge": operator.ge,
    "eq": Symbols.equals,
    "ne": lambda a, b: ~a.equals(b),
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "not": operator.invert,
}
# Each of these is an operation of the tape under the same name.
_REAL_FUNCTIONS = (
    *("floor", "ceil", "cbrt", "exp2", "expm1", "log2", "log1p", "erf", "erfc"),
    *("tan", "asin", "acos", "atan", "atan2", "tanh", "asinh", "acosh", "atanh"),
)
_ALSO_COMPLEX = {
    "sqrt": complex_functions.sqrt,
    "exp": complex_functions.exp,
    "log": complex_functions.log,
    "sin": complex_functions.sin,
    "cos": complex_functions.cos,
    "sinh": complex_functions.sinh,
    "cosh": complex_functions.cosh,
}


@rule(*_OPERATORS, kinds="biufc", allows={"out_dtype": [None]})
def _operator(context: Context, *operands: Symbols) -> Symbols:
    return _OPERATORS[context.primitive](*operands)


@rule(*_REAL_FUNCTIONS, kinds="f", allows=ACCURACY)
def _real_function(context: Context, x: Symbols, *others: Symbols) -> Symbols:
    return x.apply(context.primitive, *others)


@rule(*_ALSO_COMPLEX, kinds="fc", allows=ACCURACY)
def _function(context: Context, x: Symbols) -> Symbols:
    return _ALSO_COMPLEX[context.primitive](x) if x.kind == "c" else x.apply(context.primitive)


@rule("rsqrt", kinds="f", allows=ACCURACY)
def _inverse_root(context: Context, x: Symbols) -> Symbols:
    return 1 / x.apply("sqrt")


@rule("logistic", kinds="f", allows=ACCURACY)
def _logistic(context: Context, x: Symbols) -> Symbols:
    return 1 / (1 + (-x).apply("exp"))


@rule("one_minus_square", kinds="f")
def _one_minus_square(context: Context, x: Symbols) -> Symbols:
    return (1 + x) * (1 - x)


@rule("polynomial", kinds="f", ignores=["unroll"])
def _polynomial(context: Context, x: Symbols, *coefficients: Symbols) -> Symbols:
    """Use Horner's rule. The constant term comes first."""
    value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        value = value * x + coefficient
    return value.broadcast_to(context.result.shape)


@rule("abs", kinds="ifc")
def _abs(context: Context, x: Symbols) -> Symbols:
    if x.kind == "c":
        return complex_functions.modulus(x)
    return x.apply("abs") if x.kind == "f" else x.maximum(-x)


@rule("sign", kinds="ifc")
def _sign(context: Context, x: Symbols) -> Symbols:
    """The sign of a real zero or NaN is that number itself."""
    if x.kind == "c":
        return complex_functions.sign(x)
    return where(x < 0, -1, where(x > 0, 1, x))


@rule("round", kinds="f", allows={"rounding_method": list(lax.RoundingMethod)})
def _round(context: Context, x: Symbols, *, rounding_method: lax.RoundingMethod) -> Symbols:
    is_away = rounding_method == lax.RoundingMethod.AWAY_FROM_ZERO
    return x.apply("round_away" if is_away else "round_to_even")


@rule("is_finite", kinds="f")
def _is_finite(context: Context, x: Symbols) -> Symbols:
    return x.apply("abs") < np.inf


@rule("pow", kinds="iufc")
def _power(context: Context, x: Symbols, exponent: Symbols) -> Symbols:
    exponent = converted(exponent, x.dtype)
    return complex_functions.power(x, exponent) if x.kind == "c" else x.apply("pow", exponent)


@rule("integer_pow", kinds="iufc")
def _integer_power(context: Context, x: Symbols, *, y: int) -> Symbols:
    """Multiply the squares x, x^2, x^4, ... that the binary digits of the exponent select."""
    product = None
    square = x
    for digit in reversed(f"{abs(y):b}"):
        if digit == "1":
            product = square if product is None else product * square
        square = square * square
    if product is None:
        return context.constant(np.ones(x.shape))
    return 1 / product if y < 0 else product


@rule("shift_left", "shift_right_logical", "shift_right_arithmetic", kinds="iu")
def _shift(context: Context, x: Symbols, distance: Symbols) -> Symbols:
    """Fill the spare bits of the word as the kind of shift needs them, and then shift the word."""
    kind = "i" if context.primitive == "shift_right_arithmetic" else "u"
    filled = Symbols(x.graph, x.nodes, np.dtype(f"{kind}{x.dtype.itemsize}")).wrapped()
    return filled.apply(context.primitive, distance, dtype=x.dtype).wrapped()


@rule("select_n")
def _select(context: Context, which: Symbols, *cases: Symbols) -> Symbols:
    if which.kind == "b":
        return where(which, cases[-1], cases[0])
    return look_up(which, stack(cases, -1))


@rule("real", kinds="c")
def _real(context: Context, z: Symbols) -> Symbols:
    return z.real


@rule("imag", kinds="c")
def _imag(context: Context, z: Symbols) -> Symbols:
    return z.imag


@rule("complex", kinds="f")
def _complex(context: Context, real: Symbols, imag: Symbols) -> Symbols:
    return from_parts(real, imag)


@rule("conj", kinds="c", ignores=["input_dtype"])
def _conj(context: Context, z: Symbols) -> Symbols:
    return z.conj()
