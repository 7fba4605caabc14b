"""Spellings that people and programs do not all read alike, and what a warning says of each.

The parser keeps to the precedence of programming languages, and names the other reading.
"""

import re
from collections.abc import Callable
from typing import TypeAlias

Doubt: TypeAlias = Callable[[str], None]  # is told of each spelling with two readings

AFTER_SLASH = "a/b c is read as (a/b) c, but may mean a/(b c); add brackets"
UNIT_AFTER_SLASH = "a/bi is read as a/(bi), but may mean (a/b) i; add brackets"
AFTER_POWER = "a^bc is read as (a^b) c, but may mean a^(bc); add brackets"
SCIENTIFIC_AFTER_SLASH = "a/b*10^c is read as (a/b)*10^c, but may mean a/(b*10^c); add brackets"
DOUBLED_SIGN = (
    "the doubled sign is read as a product of signs, but may be one dash, a range or an "
    "uncertainty; write one sign"
)
DEGREES = "the angle is read in radians, but may be in degrees; write it as a multiple of pi"
ROOT = "the power of a negative number is read as complex, but may be the real root; write it out"
PADDED_POWER = (
    "may be a power of ten or of Euler's number; write it as 1e-5 for the one, or as exp(-5) for "
    "the other"
)

_WHOLE_POWER = r"\^ ?(?:\( ?[+-]?[0-9]++ ?\)|[+-]?[0-9]++(?![.ijIJ]))"
# Nobody writes a power of Euler's number with a leading zero, but printf writes those of ten so.
PADDED = re.compile(r"[eE]\^ ?\(? ?[+-]?0[0-9]")
# Mathematica writes a product with a space, and its names tell that the rule is Mathematica's.
FROM_MATHEMATICA = re.compile(r"(?<= )(?:[A-Z]|\\\[|\([^()]{0,200}[A-Z])")

# Each pattern starts where a number does.
_OF_NUMBERS = {
    rf"[0-9.]++(?: *+e|E){_WHOLE_POWER}": (
        "e is read as Euler's number, but may mark a power of ten; write 2e-3 or 2*exp(-3)"
    ),
    r"[0-9]++\.[0-9]++ ?\([+-][0-9]++\)": (
        "the bracket is read as a factor, but may hold a power of ten; write 1.5e-3 or 1.5*(-3)"
    ),
    r"[1-9]\.[0-9]++\^\(?-[0-9]++(?![./])\)?": (
        "it is read as a power of the number, but may mean a power of ten; write 1.5e-3 or 1/1.5^3"
    ),
    r"[0-9.]++\^\(?\+[0-9]*+\.[0-9]++\)?": (
        "it is read as a power, but may be an uncertainty; remove that, or the plus sign"
    ),
    r"[0-9.]++(?:\^|\*\*)-?1/[0-9]": "a^1/b is read as a/b, but may mean a root; add brackets",
    r"[0-9.]++ ?(?:[*\u00d7\u00b7] ?10-[0-9]++|\u00d7 ?10[1-9][0-9]?)(?![0-9.ijIJ])": (
        "it is read as it stands, but the exponent of 10 may have lost its place; write 1.5e-3"
    ),
    r"[0-9]++\u00b7(?!10\^)[0-9]++": (
        "the raised dot is read as times, but may be a decimal point; write 1*5 or 1.5"
    ),
}
_ANY_OF_NUMBERS = re.compile("|".join(f"({pattern})" for pattern in _OF_NUMBERS))
_PROBLEMS = list(_OF_NUMBERS.values())


def of_number(text: str, at: int) -> tuple[int, str] | None:
    """If the number at this place begins such a spelling: where that ends, and the problem."""
    match = _ANY_OF_NUMBERS.match(text, at)
    if match is None or match.lastindex is None:
        return None
    return match.end(), _PROBLEMS[match.lastindex - 1]


def refuse(problem: str) -> None:
    """For a caller that has no way to warn."""
    raise ValueError(problem)


def ignore(problem: str) -> None:
    """For a caller that only asks whether a text is a number."""
