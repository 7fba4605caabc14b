"""The lines about a matrix: a factor is applied or refused, and only a title is skipped."""

import re
import warnings

from diagon_jax.readers.numbers import parse_number
from diagon_jax.readers.text import at_line

_TIMES = r"(?:\.?\*|[x\u00d7\u00b7])"
_FACTOR = re.compile(
    rf"(?i:common scale factor(?: is|:)?) (.+)|(.+?) ?{_TIMES}|{_TIMES} ?(10\^.+|1[.0]*[eE].+)"
)
_POWER = r"(?:\b10 ?(?:\^|\*\*)|\b1[.0]*(?:[eEdD]|\*\^)[+-]?\d)"
_MAYBE_FACTOR = re.compile(
    r"(?i)(?:factor|times|multipl\w+|divided|scaled|normali[sz]\w+|units?)"
    r"(?: (?:is|by|of|to))?[ :=(]{0,4}[+-]?\.?\d"
    rf"|(?:(?<![\d.])(?<![\d.] )[x\u00d7*/]|\bin|[(\[]|^scale[ :=]{{1,3}})"
    rf" ?\(?{_POWER}(?![\d.]* ?GeV$)"
    rf"|\bin {_POWER}|^[ (]*{_POWER}|[\d)] ?[*\u00d7/]$|^[*\u00d7/] ?[\d.(]|\bx ?10+\b"
    # A heading that is a product or a quotient: "Yu / 1000", "100*M", "1000 M", "M/(246 GeV)".
    r"|(?:[^\W\d]\d?|[])])(?: ?[*\u00d7\u00b7] ?| / ?|/[ (])\(?[+-]?\.?\d"
    r"|^[ (]*[\d.]+ ?[*\u00d7\u00b7] ?[^\W\d]|^(?:10+|0?\.0*1) [myv]_?\w{0,3}[ :=]*$"
    r"|^[^\W\d]\w{0,11}/[\d.]{1,6}(?:e[+-]?\d+)?(?: \w+)?[ :=]*$"
    r"|\bin (?:per ?cent|per ?mil|thousand|million)"
)
_ASSIGNMENT = re.compile(r"([^=]{1,80}?) ?:?= ?([^=]+)")
# Names of what describes a matrix, and does not multiply it.
_SETTING = re.compile(
    r"(?i)q|mu|lambda|cutoff|v|vev|tan.?b(?:eta)?|chi.?2|seed|n|run|m_?(?:z|gut|susy)"
)
_MATRIX_NAME = re.compile(r"(?i)[myu]_?\w{0,2}|[muvy]_\w+|.*(?:factor|scale|norm)")


def _value(text: str) -> float | complex | None:
    try:
        return parse_number(text)
    except ValueError:
        return None


def is_factor(line: str) -> bool:
    match = _FACTOR.fullmatch(" ".join(line.split())[:500])
    return match is not None and _value(match[match.lastindex or 0]) is not None


def _doubt(number: int, line: str) -> ValueError:
    return at_line(
        number,
        f"{line[:60]!r} may be a factor; write it as '1e3 *' just above the matrix, or remove it",
    )


def factor_of(number: int, line: str, above_list: bool = False) -> float | complex:
    """What a line above a matrix multiplies it by: 1 for a title."""
    line = " ".join(line.split()).strip(',;|" ')[:500]
    name, rest = match.groups() if (match := _ASSIGNMENT.fullmatch(line)) else (None, line)
    if (match := _FACTOR.fullmatch(rest)) and (value := _value(match[match.lastindex or 0])):
        return value
    if name and not _SETTING.fullmatch(name) and (value := _value(rest)):
        if above_list and re.fullmatch(r"10\^\(?[+-]?\d+\)?", rest):
            return value
        if _MATRIX_NAME.fullmatch(name) or re.match(_POWER, rest):
            raise _doubt(number, line)
    if not name and re.search(r"[/(]", line) and _value(line):
        raise _doubt(number, line)
    require_title(number, line)
    return 1.0


def require_title(number: int, line: str) -> None:
    if _MAYBE_FACTOR.search(line := " ".join(line.split())[:500]):
        raise _doubt(number, line)


def check_comment(comment: str) -> None:
    text = " ".join(comment.lstrip('#%!/(* \t"').removesuffix("*)").split())[:500]
    if _MAYBE_FACTOR.search(text):
        warnings.warn(
            f"The comment {text[:60]!r} may name a factor, which is not applied.", stacklevel=2
        )
