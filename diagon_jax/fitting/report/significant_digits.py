"""Numbers rounded to their errors, in parts that plain text and LaTeX each set in their own way."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from diagon_jax.fitting.scales import NOISE

# The PDG's rule looks at the first three digits of an error. Up to 354 it keeps two of them, and
# from 355 one. From 950 that digit rounds up to 10, which is shown as two.
ONE_DIGIT_FROM = 355
PLAIN_DECADES = range(-3, 5)  # numbers of these sizes need no power of ten


class Rounded(NamedTuple):
    """(value + plus - minus) * 10^exponent. A number without errors has none."""

    value: str
    plus: str = ""
    minus: str = ""
    exponent: int = 0
    is_limit: bool = False
    is_unconstrained: bool = False

    def __str__(self) -> str:
        if not self.plus:
            text = f"{self.value}e{self.exponent:+03}" if self.exponent else self.value
            return "< " * self.is_limit + text + " (not constrained)" * self.is_unconstrained
        errors = f"+- {self.plus}" if self.plus == self.minus else f"+{self.plus} -{self.minus}"
        text = f"{self.value} {errors}"
        return f"({text})e{self.exponent}" if self.exponent else text


def plain(value: float, digits: int = 6) -> Rounded:
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    return Rounded(mantissa, exponent=int(exponent or 0))


def last_digit(error: float) -> int:
    """The power of ten of the last digit that the PDG keeps."""
    decade = math.floor(math.log10(error))
    leading = round(error / 10.0 ** (decade - 2))
    return decade - 1 if leading < ONE_DIGIT_FROM else decade


def to_digit(values: Sequence[float], last: int) -> tuple[list[str], int]:
    """Round the values to this power of ten, and return them with the exponent that they share."""
    size = math.floor(math.log10(max(10.0**last, *map(abs, values))))
    exponent = 0 if size in PLAIN_DECADES and last <= 0 else size
    return [f"{x / 10.0**exponent:z.{max(0, exponent - last)}f}" for x in values], exponent


def with_errors(value: float, plus: float, minus: float | None = None) -> Rounded:
    """Round a value and its errors as the PDG does."""
    minus = plus if minus is None else minus
    error = min(plus, minus)
    if not (math.isfinite(value) and math.isfinite(error)):
        return plain(value)._replace(is_unconstrained=math.isfinite(value))
    if error <= NOISE * abs(value) or error < 1e-300:
        return plain(value)
    (value_text, plus_text, minus_text), exponent = to_digit(
        [value, plus, minus], last_digit(error)
    )
    return Rounded(value_text, plus_text, minus_text, exponent)
