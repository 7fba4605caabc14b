"""What the heading of a column says: an index, a part of a complex number, or something else."""

import math
import re
from typing import Literal, TypeAlias

import numpy as np

from diagon_jax.readers.text.accounting import without_unit
from diagon_jax.readers.text.two_readings import Doubt

Role: TypeAlias = Literal["value", "real", "imaginary", "modulus", "phase", "error", "other"]

PARTS: dict[Role, str] = {
    "real": "re|real",
    "imaginary": "im|imag|imaginary",
    "modulus": "abs|mod|modulus|mag|magnitude|amplitude",
    "phase": "arg|argument|phase|angle",
}
_WORDS: dict[Role, str] = {
    "error": r"err|errors?|sigma|std|stdev|sd|unc|uncertainty|uncertainties|delta|pm",
    "other": r"log|ln|exp|sqrt|squared?|inv|inverse|conj|percent|min|max|weight|count|pull|chi",
    "phase": PARTS["phase"] + "|phi|deg|degrees?|rad|radians?",
    **{role: PARTS[role] for role in ("modulus", "imaginary", "real")},
}
_ROW = re.compile(r"(?i)i?[_ ]?rows?(?:[_ ]?(?:index|idx|id|no|number|i))?|r")
_COLUMN = re.compile(r"(?i)[ij]?[_ ]?col(?:umn)?s?(?:[_ ]?(?:index|idx|id|no|number|j))?|c")
_INDICES = re.compile(r"(?i)i j|i k|k l|m n|a b|alpha beta|mu nu| |(\w*)[1i] \1[2j]")
_ROUNDING = 1.001  # a printed phase may exceed a full turn by this factor


def _words(heading: str) -> str:
    """The words of "ReY_12" are "re" and "y"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", without_unit(heading))
    return " ".join(re.findall(r"[^\W\d_]++", spaced)).lower()


def role_of(heading: str) -> Role:
    """A mere name, such as "Yu", says that its column holds values."""
    if re.search(r"\u00b1|\+/?-|\u03c3", heading):
        return "error"
    words = _words(heading)
    named = [role for role, known in _WORDS.items() if re.search(rf"\b(?:{known})\b", words)]
    named += ["modulus"] if re.search(r"\|.+\|", heading) else []
    if named[:1] in (["error"], ["phase"]):
        return named[0]
    if re.search(r"[*/^%\u00b2\u00d7]", without_unit(heading)):
        return "other"
    return named[0] if named else "value"


def order_of_indices(first: str, second: str) -> Literal["row first", "column first"] | None:
    """None if the headings do not say that these columns are indices."""
    if _COLUMN.fullmatch(first) and _ROW.fullmatch(second):
        return "column first"
    if (_ROW.fullmatch(first) and _COLUMN.fullmatch(second)) or _INDICES.fullmatch(
        f"{first} {second}"
    ):
        return "row first"
    return None


def in_radians(phases: np.ndarray, heading: str, doubt: Doubt) -> np.ndarray:
    """The heading gives the unit. The function arg is in radians unless its values say no."""
    words = _words(heading)
    if "\u00b0" in heading or re.search(r"\bdeg(?:rees?)?\b", words):
        return np.deg2rad(phases)
    if re.search(r"(?:[/(\[_]|over|of) ?(?:\\?pi|\u03c0)(?![a-z])", heading):
        return math.pi * phases
    is_within_a_turn = not (abs(phases) > _ROUNDING * math.tau).any()
    is_stated = re.search(r"\brad(?:ians?)?\b", words) or (
        re.search(r"\barg\b", words) and is_within_a_turn
    )
    if not is_stated or re.search(r"[*/^]", re.sub(r"/ ?rad", "", heading)):
        doubt(f"{heading!r} is taken in radians; add [rad] or [deg] to that heading")
    return phases
