"""The one rule of all readers, for the text that they pass over.

    Each number and operator in or next to a matrix is used, or is recognised as part of a label,
    a comment or a title, or is named in a warning or an error.

No reader drops text on its own. It hands each piece to a `Ledger`, which does one of four things:

    1e-3 *                 It is a factor, and is applied.
    in units of 1e-3       It looks like a factor, and is refused.
    Run 2, Q = 91 GeV      All its numbers are recognised, so it is a title.
    Yukawas 0.5            A number or an operator is left over, so a warning names it.
"""

import functools
import re
from collections.abc import Iterable

from diagon_jax.common.checks import warn
from diagon_jax.readers.text import two_readings
from diagon_jax.readers.text.lines import at_line
from diagon_jax.readers.text.numbers import parse_number

LONGEST = 500  # characters of a line that are looked at
QUOTED = 60  # and that a message repeats
MAX_WARNINGS = 3

_TIMES = r"(?:\.?\*|[x\u00d7\u00b7])"
_POWER = r"(?:\b10 ?(?:\^|\*\*)|\b1[.0]*(?:[eEdD]|\*\^)[+-]?\d)"
_NUMBER = (
    r"[+-]?(?:10\^\(?[+-]?\d++\)?|(?:\d++\.?\d*+|\.\d++)(?:(?:[eEdD]|\*\^| ?\* ?10\^)[+-]?\d++)?)"
)
_UNIT = r"\b[kMGTm]?eV\b"
# A unit with its power, and the same as it follows a name: M/GeV, M [eV^2], M (GeV).
UNIT = r"[kMGTm]?eV\b(?: ?(?:\^|\*\*)(?:\([+-]?\d\)|[+-]?\d(?![\d.])))?|[kMGTm]?eV\u00b2"
UNIT_OF_NAME = rf" *+(?:/ *+(?:{UNIT})|/? *+\( *+(?:in )?(?:{UNIT}) *+\)|\[ *+(?:{UNIT}) *+\])"

_FACTOR = re.compile(
    rf"(?i:common scale factor(?: is|:)?) (.+)|(.+?) ?{_TIMES}|{_TIMES} ?(10\^.+|1[.0]*[eE].+)"
)
_LOOKS_LIKE_A_FACTOR = re.compile(
    "|".join(
        [
            # multiplied by 1000
            r"(?:factor|times|multipl\w+|divided|scaled|normali[sz]\w+|units?)"
            r"(?: (?:is|by|of|to))?[ :=(]{0,4}[+-]?\.?\d",
            # Yukawas (x 10^-3)
            r"(?:(?<![\d.])(?<![\d.] )[x\u00d7*/]|\bin|[(\[]|^scale[ :=]{1,3})"
            rf" ?\(?{_POWER}(?![\d.]* ?GeV$)",
            rf"\bin {_POWER}",
            rf"^[ (]*{_POWER}",
            # 2 *    * 2    x 100
            r"[\d)] ?[*\u00d7/]$|^[*\u00d7/] ?[\d.(]|\bx ?10+\b",
            # Yu / 1000    100*M    1000 M    M/246
            r"(?:[^\W\d]\d?|[])])(?: ?[*\u00d7\u00b7] ?| / ?|/[ (])\(?[+-]?\.?\d",
            r"^[ (]*[\d.]+ ?[*\u00d7\u00b7] ?[^\W\d]",
            r"^(?:10+|0?\.0*1) [myv]_?\w{0,3}[ :=]*$",
            r"^[^\W\d]\w{0,11}/[\d.]{1,6}(?:e[+-]?\d+)?(?: \w+)?[ :=]*$",
            r"\bin (?:per ?cent|per ?mil|thousand|million)",
        ]
    ),
    re.IGNORECASE,
)

# What a title may hold without changing the matrix. Each is struck out in turn.
_RECOGNISED = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"^\d++ ?[x\u00d7] ?\d++ .*+(?<=:)",  # Julia's heading
        r"(?<=\w\w )-(?= [^\W\d]{2})|^\* (?=[^\W\d]{3})|[-=*+_#]{2,}|->",  # dashes, rules
        r"^(?:import|from \S++ import|using|sep=|>>>?$|(?:In|Out) ?\[\d++\]:?=?).*",
        r"\w++://\S++|(?:\S*+(?<=\w))?\b\w++\.(?:org|com|net)\S*+|[\w.-]++/\d{7}",  # addresses
        r"\b\d{4}\.\d{4,5}(?:v\d)?\b|\bv?\d++(?:\.\d++){2,}|\bv\d++\.\d++",  # preprints, versions
        r"\b\d{1,4}([-/])\d\d?\1\d{1,4}|\b\d\d?:\d\d(?::\d\d)?",  # dates and times
        r"(?<=\S)[ ,(]++(?:19|20)\d\d\b(?!\.\d)",  # years
        r"\b\d{1,3} ?(?:[x\u00d7]|by) ?\d{1,3}\b(?![.^])",  # the size
        r"\[\d*+,\d*+\]|(?<=\w)[(\[]\d{1,3}(?:, ?\d{1,3})?[)\]]",  # indices, and SO(10)
        rf"\b(?:at|scale|above|below) {_NUMBER} ?{_UNIT}",
        r"\b(?:chi|sin|cos|[kMGTm]?eV|m_?\w{0,3})\^\(?2\)?|\^\(?c\b\)?|\^-1(?<=eV\^-1)",
        r"\b\d[- ](?:loops?|sigma|flavou?rs?|generations?|families)\b|\b\d++(?:st|nd|rd|th)\b",
        r"\b(?:version|release|nufit) \d++\.\d++",
        # Run 2, Fig. 3, Eq. (4.1)
        r"(?<!\\)\b(?!(?:and|are|for|over|plus|minus|with)\b)[^\W\d]{3,}+\.?"
        r"(?: #?\d{1,4}\b(?![.,]\d| ?[*^/]))++",
        r"\b(?:eqs?|no|table|tab|fig|figure|section|equation)\.? \(?\d++(?:\.\d++)?\)?",
        r"[^\W\d]\w*+(?:[-/'][^\W\d_]\w*+|-\d\b)++",  # up-type, M/GeV, type-1
        r"\binverse[ -]?see-?saw|\bmajorana conjugate|\bself.?adjoint",
    )
]
_LEFT_OVER = re.compile(
    r"(?<![\w.])\.?\d|[*/^\u00d7\u00f7\u2020\u1d40%]|(?<![\w)])[-+]|(?<!'.)'(?!\w)|\.[TH]\b"
    r"|(?i:\bx\d|transpos|conj|dagger|adjoint|\binver(?:se|ted(?! [oh]))|\binv\(|negat|\bminus\b"
    r"|thousand|million|per ?cent)"
)

# Left of the = sign, these say that the matrix is not the one that is named.
_SYMBOL = r"(?:[A-Za-z]|\\(?:lambda|(?:var)?epsilon|kappa|alpha|nu))(?:_\\?\w++)?"
_OPERATOR = re.compile(
    r"[/|]|\\[lr]?vert|\\(?:Re|Im|log|ln|exp|arg)(?![a-z])|\b(?:Re|Im) ++\S++ *+$"
    r"|(?i:\b(?:abs|arg|angle|re|real|im|imag|log\d*+|ln|exp|sqrt) ?[(\[])"
    rf"|(?<![\w\\'^])(?<!_ )(?![aAI] ){_SYMBOL} ++{_SYMBOL} *+$"
)
# A matrix over a symbol, anywhere in a title.
_QUOTIENT = re.compile(r"(?<![\w/])[MYm](?:_?[a-zA-Z]{0,2}|_\w++)/[^\W\d]\w*+(?! ?=.*\d)")

_ASSIGNMENT = re.compile(r"([^=]{1,80}?) ?:?= ?([^=]+)")
# A named number within a line, such as "tan beta = 10" or "chi2: 3.2 / 4".
_SETTING = re.compile(
    rf"(?P<name>[^\W\d][\w^/(){{}}.\\]{{0,40}}+) ?(?::?=|:) ?"
    rf"(?P<value>\[[^][;]*+\]|{_NUMBER}(?: ?(?:\+-|\+/-|\u00b1|/) ?{_NUMBER})?(?: ?%)?)"
)
# Names of what describes a matrix, of a matrix, and of what may change one.
_DESCRIBES = re.compile(
    r"(?i)q|mu|lambda|cutoff|v|vev|tan.?b(?:eta)?|chi.?2|seed|n|run|m_?(?:z|gut|susy)"
)
_MATRIX_NAME = re.compile(r"(?i)[myu]_?\w{0,2}|[muvy]_\w+|.*(?:factor|scale|norm)")
_CHANGES = re.compile(
    r"(?i).*(?:factor|multipl|transpos|conjugat|divis).*"
    r"|units?|scale|scaling|norm|normali[sz]ation|sign|coeff(?:icient)?|exponent|power|overall"
)
_CHANGES_NOTHING = re.compile(r"(?i)[\"']?(?:\+?1\.?0*|false|no|none|null|[^\W\d][\w ]*+)[\"';]*")


def _tidied(text: str) -> str:
    return " ".join(text[: 4 * LONGEST].split())[:LONGEST]


def without_unit(name: str) -> str:
    return re.sub(UNIT_OF_NAME, "", _tidied(name))


def _value(text: str, doubt: two_readings.Doubt = two_readings.ignore) -> float | complex | None:
    try:
        return parse_number(text, doubt)
    except ValueError:
        return None


def stated_factor(
    line: str, doubt: two_readings.Doubt = two_readings.ignore
) -> float | complex | None:
    """The number in a line such as "1e-3 *" or "x 10^-3"."""
    match = _FACTOR.fullmatch(_tidied(line))
    return match and _value(match[match.lastindex or 0], doubt)


def _refusal(number: int, line: str) -> ValueError:
    return at_line(
        number,
        f"{line[:QUOTED]!r} may be a factor; write it as '1e3 *' above the matrix, or remove it",
    )


def _place(number: int | None) -> str:
    return "" if number is None else f"Line {number}: "


class Ledger:
    """Collects what a reading leaves unexplained. `close` warns of it, once the reading stands."""

    def __init__(self) -> None:
        self.doubts: list[str] = []

    def doubt(self, number: int | None, message: str) -> None:
        self.doubts.append(_place(number) + message)

    def at(self, number: int | None) -> two_readings.Doubt:
        return functools.partial(self.doubt, number)

    def take_over(self, other: "Ledger") -> None:
        self.doubts += other.doubts

    def close(self, source: object) -> None:
        doubts = list(dict.fromkeys(self.doubts))
        for doubt in doubts[:MAX_WARNINGS]:
            warn(f"{source}: {doubt}.")
        if len(doubts) > MAX_WARNINGS:
            warn(f"{source}: {len(doubts) - MAX_WARNINGS} more pieces of text were passed over.")

    def not_applied(self, number: int | None, text: str) -> None:
        self.doubt(
            number,
            f"{text[:QUOTED]!r} is not applied to the matrix. If it is a factor or an operation, "
            "apply it and save the result; if not, make it a comment",
        )

    def comment(self, number: int | None, comment: str) -> None:
        """A comment, or the label of a row, may hold anything but what looks like a factor."""
        text = _tidied(comment.lstrip('#%!/(* \t"').removesuffix("*)"))
        if _LOOKS_LIKE_A_FACTOR.search(text) or re.search(r"(?i)\btransposed\b|^transpose\b", text):
            problem = "may name a factor or a transpose, which is not applied; check the result"
            self.doubt(number, f"{text[:QUOTED]!r} {problem}")

    def setting(self, number: int | None, name: str, value: str) -> None:
        """A named value beside the matrix, as a key of JSON or a variable."""
        is_true = value.strip("\"'; ").lower() in ("true", "yes")
        if _CHANGES.fullmatch(name) and (is_true or not _CHANGES_NOTHING.fullmatch(value)):
            self.not_applied(number, f"{name} = {value}")

    def words(self, number: int | None, line: str) -> None:
        """Text in which every number and operator must be recognised."""

        def without_setting(setting: re.Match[str]) -> str:
            self.setting(number, setting["name"], setting["value"])
            return " "

        line = _tidied(line)
        rest = _SETTING.sub(without_setting, without_unit(line))
        is_left_side = rest.endswith("=") and not rest.endswith("==")
        if _QUOTIENT.search(rest) or (is_left_side and _OPERATOR.search(rest[:-1])):
            self.not_applied(number, line)
        for pattern in _RECOGNISED:
            rest = pattern.sub(" ", rest)
        if _LEFT_OVER.search(rest):
            self.not_applied(number, line)

    def title(self, number: int, line: str) -> None:
        """A line next to a matrix, in a place where no factor is read."""
        if _LOOKS_LIKE_A_FACTOR.search(line := _tidied(line)):
            raise _refusal(number, line)
        self.words(number, line)

    def factor(self, number: int, line: str, above_list: bool = False) -> float | complex:
        """What a line above a matrix multiplies it by, which is 1 for a title."""
        line = _tidied(line).strip(',;|" ')
        assignment = _ASSIGNMENT.fullmatch(line)
        name, rest = assignment.groups() if assignment else (None, line)
        if factor := stated_factor(rest, self.at(number)):
            self.words(number, f"{name} =" if name else "")
            return factor
        if name and not _DESCRIBES.fullmatch(name) and (value := _value(rest)):
            if above_list and re.fullmatch(r"10\^\(?[+-]?\d+\)?", rest):
                return value  # Mathematica breaks the line within "m = 10^3 {{"
            if _MATRIX_NAME.fullmatch(name) or re.match(_POWER, rest):
                raise _refusal(number, line)
        elif name and not _DESCRIBES.fullmatch(name) and re.match(_POWER, rest):
            self.not_applied(number, line)
        if not name and re.search(r"[/(]", line) and _value(line):
            raise _refusal(number, line)
        self.title(number, line)
        return 1.0

    def notes(self, notes: Iterable[tuple[int, str]], as_comments: bool = False) -> None:
        """The text beside the rows of a table. A whole column of notes is as free as comments."""
        units: set[str] = set()
        for number, note in notes:
            if not as_comments:
                self.title(number, note)
            elif _LOOKS_LIKE_A_FACTOR.search(_tidied(note)):
                self.not_applied(number, note)
            units.update(re.findall(_UNIT, note))
            if len(units) > 1:
                self.doubt(number, f"the rows are in {' and '.join(sorted(units))}; use one unit")
                units.clear()
