"""One number as Python, Fortran, MATLAB or Mathematica writes it. No code is ever run."""

import math
import re

LONGEST = 400  # characters
DEEPEST = 8  # nested brackets

_REAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:``?[0-9.]*)?"  # digits, and a precision mark
_REAL += r"(?:(?:[eEdDqQ]|\*\^|\s*[*x\u00d7]\s*10\^)[+-]?[0-9]+)?"
_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?")
_TOKEN = re.compile(
    rf"\s*({_REAL}|Complex\[|Rational\[|\\\[ImaginaryI\]|im\b|[ijIJ]\b|[-+*/(),\]])"
)
_UNITS = ("i", "j", "I", "J", "im", r"\[ImaginaryI]")


def parse_number(text: str) -> float | complex:
    """A float, or a complex if an imaginary part is written, even a zero one."""
    text = text.strip()
    if len(text) < 100 and _PLAIN.fullmatch(text):
        return float(text)
    if len(text) > LONGEST:
        raise ValueError(
            f"{text[:20]!r}... is longer than {LONGEST} characters, too long for a number"
        )
    try:
        value = _Parser(text).whole()
    except ArithmeticError:
        raise ValueError(f"{text!r} divides by zero, or is beyond the range of a double") from None
    except (SyntaxError, IndexError):
        hint = "; apply N[...] before saving" if "[" in text or "Pi" in text else ""
        raise ValueError(f"{text[:40]!r} is not a number{hint}") from None
    return value


def _literal(token: str) -> float:
    mantissa, exponent = re.fullmatch(
        r"([0-9.]+)(?:`+[0-9.]*)?(?:.*?[\^a-zA-Z]([+-]?[0-9]+))?", token
    ).groups()  # type: ignore[union-attr]
    value = float(f"{mantissa}e{exponent or 0}")
    if math.isinf(value) or (value < 2.3e-308 and mantissa.strip("0.")):
        raise OverflowError
    return value


class _Parser:
    """A real part and an imaginary part, each a number or a fraction, perhaps in brackets.

    It is no calculator: "1-2" and "1/2/3" are refused, as they are more likely a mistake,
    a date, or a Fortran exponent without its letter.
    """

    def __init__(self, text: str) -> None:
        self.tokens, at = [], 0
        while at < len(text):
            if not (match := _TOKEN.match(text, at)):
                raise SyntaxError
            self.tokens.append(match[1])
            at = match.end()
        self.tokens.reverse()

    def whole(self) -> float | complex:
        value = self.sum(0)
        if self.tokens:
            raise SyntaxError
        if not (math.isfinite(value.real) and math.isfinite(value.imag)):
            raise OverflowError
        return value

    def take(self, *options: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in options else None

    def sum(self, depth: int) -> float | complex:
        value = self.term(depth)
        if sign := self.take("+", "-"):
            other = self.term(depth)
            if isinstance(value, complex) == isinstance(other, complex):
                raise SyntaxError
            value = value - other if sign == "-" else value + other
        return value

    def term(self, depth: int) -> float | complex:
        negative = self.take("+", "-") == "-"
        value, divided = self.atom(depth), False
        while True:
            if self.take(*_UNITS):
                value *= 1j
            elif self.take("*"):
                value *= self.atom(depth)
            elif not divided and self.take("/"):
                value, divided = value / self.atom(depth), True
            else:
                return -value if negative else value

    def atom(self, depth: int) -> float | complex:
        token = self.tokens.pop()
        if token in _UNITS:
            return 1j
        if token[0] in "0123456789.":
            return _literal(token)
        if token not in ("(", "Complex[", "Rational[") or depth >= DEEPEST:
            raise SyntaxError
        value = self.sum(depth + 1)
        if self.take(","):
            other = self.sum(depth + 1)
            if isinstance(value, complex) or isinstance(other, complex):
                raise SyntaxError
            value = value / other if token == "Rational[" else complex(value, other)
        elif token != "(":
            raise SyntaxError
        if not self.take(")" if token == "(" else "]"):
            raise SyntaxError
        return value
