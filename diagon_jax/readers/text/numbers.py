"""Arithmetic as Python, Fortran, MATLAB, Julia or Mathematica writes it. No code is ever run.

    sum     = product {("+" | "-") product}
    product = signed {["*" | "/"] signed}
    signed  = {"+" | "-"} atom [("^" | "**") signed]
    atom    = literal | constant | function "(" sum {"," sum} ")" | "(" sum ["," sum] ")"

`lists.py` adds arrays as a kind of atom, and `two_readings.py` lists what gets a warning.
"""

import cmath
import enum
import math
import operator
import re
import sys
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from diagon_jax.readers.text import two_readings

Value: TypeAlias = float | complex | np.ndarray

LONGEST = 400  # characters
DEEPEST = 24  # brackets of any kind

_DIGITS = r"(?:[0-9]++(?:\.(?!\.\.)[0-9]*+)?+|\.[0-9]++)"
_MANTISSA = rf"({_DIGITS})(?:``?[0-9.]*+)?"  # with Mathematica's mark of precision
_EXPONENT = r"(?:[eEdDqQf]|\*\^)([+-]?[0-9]++)"
_LITERAL = re.compile(rf"{_MANTISSA}(?:{_EXPONENT})?")
_SCIENTIFIC = re.compile(
    rf"{_MANTISSA} *+[*x\u00d7\u00b7] *+10\^(\()?([+-]?[0-9]++)(?(2)\))(?! *+[.^eE`]| *+\*\*)"
)
_PLAIN = re.compile(rf"[+-]?{_DIGITS}(?:[eE][+-]?[0-9]{{1,2}})?")
_NO_LETTER = re.compile(r"[0-9]\.[0-9]++[+-][0-9]{3}(?![0-9.ijIJeE*/ ]*[ijIJ])(?![0-9.])")
_UNCERTAINTY = re.compile(r"[ \t]?\([0-9.]++\)")  # as in 0.225(3)
_REAL = rf"{_DIGITS}(?:[eEdD][+-]?[0-9]++)?"
_RUN_TOGETHER = re.compile(rf"[+-]?{_REAL}(?:[+-]{_REAL})+|[0-9]+/[0-9]+/[0-9]+")

_WORD = re.compile(r"\\\[\w+\]|(?:[a-z]+\.){0,2}([^\W\d]\w*)")
_SIGN = re.compile(r"[+-]")
_RAISE = re.compile(r"\.?\^|\*\*")
_TIMES = re.compile(r"\.?[*\u00d7\u00b7]|x(?= *10\^)|\.?//?(?![ /]*(?:N|\w+Form)\b)")
_UNIT = re.compile(r"(?:[ijIJ]|im)\b")
# What may follow a factor with no sign between them. "3 4" is a lost comma, not 12.
_BESIDE = re.compile(r"10\^|[(\u03c0]|\\\[|(?:[ijIJeE]|im|[Pp]i|[Ss]qrt|[Ee]xp|[Ss]in|[Cc]os)\b")
_SPACE = re.compile(r"\s*+")
_BLANKS = re.compile(r"[ \t]*+")

_CONSTANTS: dict[str, float | complex] = {
    **dict.fromkeys(("i", "j", "I", "J", "im", r"\[ImaginaryI]"), 1j),
    **dict.fromkeys(("pi", "Pi", "\u03c0", r"\[Pi]"), math.pi),
}
_FUNCTIONS: dict[str, tuple[Callable[[float], float], Callable[[complex], complex]]] = {
    "sqrt": (math.sqrt, cmath.sqrt),
    "exp": (math.exp, cmath.exp),
    "sin": (math.sin, cmath.sin),
    "cos": (math.cos, cmath.cos),
}
_PAIRS: dict[str, Callable[[float, float], float | complex]] = {
    "complex": complex,
    "rational": operator.truediv,
}


class DoubtfulNumber(ValueError):
    """Text that is a number, but whose value is not clear or does not fit a double."""


class Spaces(enum.Enum):
    """What white space means where the parser stands."""

    NOTHING = enum.auto()
    END_AT_LINE = enum.auto()  # a line end closes the expression
    SEPARATE = enum.auto()  # MATLAB's rule: `1 -2` is two entries, and `1 - 2` is one


class Arithmetic:
    """Reads expressions from `at` on. After a ValueError, `at` is where the fault lies.

    `doubts` collects the place and the problem of each spelling that has a second reading.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self.at = 0
        self.depth = 0
        self.doubts: list[tuple[int, str]] = []

    def doubt(self, start: int, problem: str, end: int | None = None) -> None:
        spelling = " ".join(self.text[start : min(end or self.at, start + 40)].split())
        self.doubts.append((start, f"in {spelling!r}, {problem}"))

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := pattern.match(self.text, self.at):
            self.at = match.end()
        return match

    def take_mark(self, mark: str) -> bool:
        self.take(_SPACE)
        is_next = self.text.startswith(mark, self.at)
        if is_next:
            self.at += len(mark)
        return is_next

    def coming(self) -> str:
        return re.split(r"[\n,;]", self.text[self.at : self.at + 30])[0].strip()

    def close(self, mark: str) -> None:
        if not self.take_mark(mark):
            raise ValueError(f"expected {mark!r}, not {self.coming()!r}")
        self.depth -= 1

    def descend(self) -> None:
        self.depth += 1
        if self.depth > DEEPEST:
            raise ValueError(f"brackets are nested more than {DEEPEST} deep")

    def _next(self, pattern: re.Pattern[str], spaces: Spaces) -> re.Match[str] | None:
        """The operator that comes next, if it belongs to this expression."""
        gap = (_SPACE if spaces is Spaces.NOTHING else _BLANKS).match(self.text, self.at)
        assert gap is not None
        match = pattern.match(self.text, gap.end())
        if match and gap[0] and spaces is Spaces.SEPARATE:
            tight = not self.text[match.end() : match.end() + 1].isspace()
            if pattern is _BESIDE or (pattern is _SIGN and tight):
                return None
        if match:
            self.at = match.start() if pattern is _BESIDE else match.end()
        return match

    def sum(self, spaces: Spaces) -> Value:
        start = self.at
        value = self.product(spaces)
        while sign := self._next(_SIGN, spaces):
            is_doubled = _SIGN.match(self.text, self.at) is not None
            term = self.product(spaces)
            # A program that joins the two parts of a complex number with a plus writes 1+-2i.
            is_imaginary_part = sign[0] == "+" and isinstance(term, complex) and not term.real
            if is_doubled and not is_imaginary_part:
                self.doubt(start, two_readings.DOUBLED_SIGN)
            value = combine(value, sign[0], term)
        return value

    def product(self, spaces: Spaces) -> Value:
        start = self.at
        value = self.signed(spaces, leading=True)
        after_slash = False
        while True:
            if sign := self._next(_TIMES, spaces):
                after_slash = "/" in sign[0]
                factor = self._divisor(start, spaces) if after_slash else self.signed(spaces)
                value = combine(value, "/" if after_slash else "*", factor)
            elif self._next(_BESIDE, spaces):
                is_clear = not after_slash or two_readings.FROM_MATHEMATICA.match(
                    self.text, self.at
                )
                value = combine(value, "*", self.signed(spaces))
                if not is_clear:
                    self.doubt(start, two_readings.AFTER_SLASH)
            elif self.array_follows(value, spaces):
                value = combine(value, "*", self.signed(spaces))
            else:
                return value

    def _divisor(self, start: int, spaces: Spaces) -> Value:
        self.take(_SPACE)
        scientific = _SCIENTIFIC.match(self.text, self.at)
        is_literal = _LITERAL.match(self.text, self.at) is not None
        divisor = self.signed(spaces)
        if scientific and "." in scientific[1]:
            self.doubt(start, two_readings.SCIENTIFIC_AFTER_SLASH, scientific.end())
        if is_literal and isinstance(divisor, complex):
            self.doubt(start, two_readings.UNIT_AFTER_SLASH)
        return divisor

    def array_follows(self, value: Value, spaces: Spaces) -> bool:
        return False

    def signed(self, spaces: Spaces, leading: bool = False, exponent: bool = False) -> Value:
        start = self.at
        signs = ""
        while self.take(_SPACE) and (sign := self.take(_SIGN)):
            signs += sign[0]
        if found := two_readings.of_number(self.text, self.at):
            self.doubt(self.at, found[1], end=found[0])
        # Only at the head of a product may 1.2*10^-3 be one literal, with no rounding between.
        if leading and (match := self.take(_SCIENTIFIC)):
            value: Value = _literal(match[1], match[3])
        else:
            value = self.atom(spaces)
        if self._next(_RAISE, spaces):
            if exponent:
                raise ValueError("a^b^c has two readings; add brackets")
            value = self._power(value, start, spaces)
        if len(signs) > 1:
            self.doubt(start, two_readings.DOUBLED_SIGN)
        return -value if signs.count("-") % 2 else value

    def _power(self, base: Value, start: int, spaces: Spaces) -> Value:
        exponent = self.signed(spaces, exponent=True)
        value = combine(base, "^", exponent)
        is_bare = self.text[self.at - 1] not in ")]"
        if is_bare and base != 10 and (beside := _BESIDE.match(self.text, self.at)):
            self.doubt(start, two_readings.AFTER_POWER, beside.end())
        if isinstance(base, float) and isinstance(exponent, float) and isinstance(value, complex):
            is_square_root = (2 * exponent).is_integer()
            if not is_square_root:
                self.doubt(start, two_readings.ROOT)
        return value

    def atom(self, spaces: Spaces) -> Value:
        if _NO_LETTER.match(self.text, self.at):
            raise ValueError(f"{self.coming()!r} may be an exponent with no letter; write the E")
        if match := self.take(_LITERAL):
            if _UNCERTAINTY.match(self.text, self.at):
                raise DoubtfulNumber(
                    f"the digits in brackets after {match[0][:40]} may be its uncertainty; remove "
                    "them, or write * before them"
                )
            value = _literal(match[1], match[2])
            return value * 1j if spaces is Spaces.SEPARATE and self.take(_UNIT) else value
        if self.take_mark("("):
            return self._call("", ")")
        start = self.at
        if two_readings.PADDED.match(self.text, start):
            raise DoubtfulNumber(f"{self.coming()!r} {two_readings.PADDED_POWER}")
        if match := self.take(_WORD):
            word = match[1] or match[0]
            bracket = self.text[self.at : self.at + 1]
            if word in _CONSTANTS:
                return _CONSTANTS[word]
            if word in ("e", "E") and bracket == "^":
                return math.e
            if word.lower() in _FUNCTIONS | _PAIRS and bracket in ("(", "["):
                self.at += 1
                return self._call(word.lower(), ")" if bracket == "(" else "]")
        self.at = start
        if not (word := self.coming()) or word[0] in ")]}":
            raise ValueError("an entry is missing; write 0 for a zero")
        if word.startswith(("..", "\u2026", "\u22ee", "\u22ef", "<<")):
            raise ValueError("entries are left out as '...'; print the matrix in full, or save it")
        raise ValueError(f"{word!r} is not a number; replace symbols by their values")

    def _call(self, name: str, closing: str) -> Value:
        self.descend()
        start = self.at
        first = self.sum(Spaces.NOTHING)
        is_many_turns = isinstance(first, float) and first.is_integer() and abs(first) > math.tau
        if name in ("sin", "cos") and is_many_turns:
            self.doubt(start - len("sin("), two_readings.DEGREES, self.at + 1)
        second = self.sum(Spaces.NOTHING) if self.take_mark(",") else None
        self.close(closing)
        if second is None and name in ("", "complex"):
            return first
        if second is None and name in _FUNCTIONS and not isinstance(first, np.ndarray):
            real, general = _FUNCTIONS[name]
            if isinstance(first, complex) or (name == "sqrt" and first < 0):
                return _in_range(lambda: general(first + 0j))
            return _in_range(lambda: real(first))
        if name in _FUNCTIONS or not (isinstance(first, float) and isinstance(second, float)):
            raise ValueError(
                f"{name}(...) holds the wrong arguments; write lists with [ ] or {{ }}"
            )
        return _in_range(lambda: _PAIRS[name or "complex"](first, second))


def _in_range(compute: Callable[[], Value]) -> Value:
    try:
        value = compute()
        if np.isfinite(value).all() if isinstance(value, np.ndarray) else cmath.isfinite(value):
            return value
    except ArithmeticError:
        pass
    raise DoubtfulNumber("it divides by zero, or leaves the range of a double; mend that entry")


def combine(a: Value, sign: str, b: Value) -> Value:
    """`a sign b`, if every language agrees on its meaning and a double can hold it."""
    arrays = isinstance(a, np.ndarray), isinstance(b, np.ndarray)
    is_clear = {"*": not all(arrays), "/": not arrays[1], "^": False}
    if any(arrays) and not is_clear.get(sign, np.shape(a) == np.shape(b)):
        raise ValueError(f"{sign!r} has no single meaning for this list; save the result")

    def compute() -> Value:
        if sign in "+-":
            return a + b if sign == "+" else a - b
        if sign == "^" and a == 10 and isinstance(b, float) and b.is_integer():
            return _literal("1", str(int(b)))
        value = a * b if sign == "*" else a / b if sign == "/" else a**b
        lost = (np.abs(value) < sys.float_info.min) & (a != 0) & (b != 0)
        if lost.any() if isinstance(lost, np.ndarray) else lost:
            raise OverflowError
        return value

    if not any(arrays):
        return _in_range(compute)
    with np.errstate(all="ignore"):
        return _in_range(compute)


def _literal(mantissa: str, exponent: str | None) -> float:
    if len(mantissa) > LONGEST:
        raise ValueError(f"a number has more than {LONGEST} digits")
    value = float(f"{mantissa}e{exponent or 0}")
    if math.isinf(value) or (value < sys.float_info.min and mantissa.strip("0.")):
        raise DoubtfulNumber("it leaves the range of a double; use another unit")
    return value


def parse_number(text: str, doubt: two_readings.Doubt = two_readings.refuse) -> float | complex:
    """One cell: a float, or a complex if an imaginary part is written, even a zero one."""
    text = text.strip()
    if len(text) < 100 and _PLAIN.fullmatch(text):
        return float(text)
    if len(text) > LONGEST:
        raise ValueError(
            f"{text[:20]!r}... is longer than {LONGEST} characters, too long for a number"
        )
    if _RUN_TOGETHER.fullmatch(text):
        raise ValueError(
            f"{text[:40]!r} may be a date, two numbers run together, or an exponent with no "
            "letter; write one plain number"
        )
    parser = Arithmetic(text)
    try:
        value = parser.sum(Spaces.NOTHING)
    except DoubtfulNumber as error:
        raise ValueError(f"{text[:40]!r}: {error}") from None
    except ValueError:
        pass
    else:
        if parser.at == len(text) and not isinstance(value, np.ndarray):
            for _, problem in parser.doubts:
                doubt(problem)
            return value
    if text in ("...", "..", "\u2026", "\u22ee", "\u22ef", "\u22f1"):
        raise ValueError("entries are left out as '...'; print the matrix in full, or save it")
    raise ValueError(f"{text[:40]!r} is not a number; correct it, or put # before a remark")
