"""Documents of bracketed arrays, as programs print them and people type them."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from diagon_jax.readers.text import latex, spelling
from diagon_jax.readers.text.accounting import (
    MAX_WARNINGS,
    UNIT,
    UNIT_OF_NAME,
    Ledger,
    without_unit,
)
from diagon_jax.readers.text.cells import is_number
from diagon_jax.readers.text.lines import Line, at_line, line_of
from diagon_jax.readers.text.lists import JULIA_TYPE, NAME, WORDS, Lists, TooLarge
from diagon_jax.readers.text.numbers import Spaces, Value, combine

FIRST_LOOK = 2**17  # characters
LINE_START = 300  # characters that decide what kind of line it is

_PROMPT = r"(?:>>>?|julia>|(?:In|Out) ?\[\d++\](?://\w++)?(?::?=|:))"
_DECLARED = r"(?:(?:const|static|auto|double|float|let|var) ){0,3}"
# Several words are a name only before a matrix, as in "Down Yukawa: [[".
_TITLE = rf"{WORDS}(?=(?:{UNIT_OF_NAME})?[ \t]*+[:=][ \t]*+[\w.(]{{0,20}}+[\[{{]\s*+[\[{{])"
_LABEL = (
    rf"(?:{_PROMPT}[ \t]*+)?"
    rf"(?:{_DECLARED}\"?({NAME}|{_TITLE})\"?(?:\[\d++\]){{0,2}}(?:{UNIT_OF_NAME})?"
    r"[ \t]*+(?::?=|->|<-|:))?"
)
# An opening bracket, but not that of "[GeV]", of R's labels, or of Julia's Matrix{Float64}.
_OPENING = (
    rf"(?:{JULIA_TYPE}|\bList(?=\[)|(?<![\w\\\]]))"
    r"(?:\[(?!,|\d++,\]|(?![ijIJ]\b|[Pp]i\b)[^\W\d][\w /^]*+\])|\{|<\|)"
    r"|(?<=[\d\]])\{|(?<=\w\[)[{[]"
)
_LIST = re.compile(_OPENING)
_HEAD = re.compile(rf"{_LABEL}[ \t]*+")
_BEFORE = re.compile(r"[\s;,]*+")
_UNFINISHED = re.compile(r"(?:[^\n]{0,200}?[(\[]|)[ \t]*+(?:\n\s*+|$)")
_AFTER = re.compile(
    rf"(?:[ \t]*+//[ \t]*+(?:N|\w+Form)\b)*+[ \t]*+(?:{UNIT}|(?!/){UNIT_OF_NAME})?"
    r"[ \t]*+(?:[;,]|\.?[ \t]*+(?:\n|$))"
)
_DATA = re.compile(r"[\s\d.,;+eE-]*\d[\s\d.,;+eE-]*+$|[])}]|[-+*/^'.]\s*+[\w(]*+;?$")
# The numbers of a table's row, after which a bracket belongs to a note.
_CELLS = re.compile(r"(?:[^][(){}=,;|\t]*+[,;|\t])?(?:[\d.eE+ -]++[,;|\t]++){2}[^][(){}=]*+")
_BULLET = re.compile(r"-[ \t]++(?=[\[{])")
_STATEMENT = re.compile(r"[^;\n]*+;?")
_ASSIGNMENT = re.compile(rf"{_DECLARED}({NAME})\s*+:?=\s*+(.*)")
_BUILDS_A_MATRIX = re.compile(
    r"(?i)\b(?:diag\w*+|eye|identity\w*+)[(\[]|\( *+\([^()]*\d[^()]*+\) *+,"
)


@dataclass
class PrintedArray:
    name: str | None
    title: str | None  # the line above one without a name
    line: int
    rows: list[np.ndarray]  # or the whole array, as the only entry
    ledger: Ledger = field(default_factory=Ledger)  # of the text on both sides of it
    doubts: list[tuple[int, str]] = field(default_factory=list)  # of its own entries


def normalised(text: str, ledger: Ledger) -> str | None:
    """The text without comments, in one spelling, or None if it holds no list."""
    text = latex.from_plain_tex(text)
    if latex.ENVIRONMENT.search(text):
        return latex.as_lists(text, ledger)
    if not re.search(r"[\[{\u23a1]|<\|", text) and not spelling.YAML_START.search(text):
        return None
    text = spelling.in_one_spelling(text, ledger)
    return text if any(map(_opens_list, text.split("\n"))) else None


def _opens_list(line: str) -> bool:
    """A title may hold brackets too, but it has words before them."""
    line = line[:LINE_START].lstrip()
    head = _HEAD.match(line)
    assert head is not None
    rest = line[head.end() :]
    opening = _LIST.search(rest)
    if opening is None or _CELLS.fullmatch(rest[: opening.start()]):
        return False
    return not re.search(r"[^\W\d]{2} +\w|[^\W\d]{3} +$", rest[: opening.start()])


def _starts_list(text: str, at: int) -> bool:
    statement = re.split(r"[;\n]", text[at : at + LINE_START])[0]
    return ("=" not in statement.split("[")[0].split("{")[0]) and _opens_list(statement)


def refuse_large(text: str, wanted: str | None) -> None:
    """Look at the beginning of a long text, so that too large a matrix is refused at once."""
    if len(text) < 8 * FIRST_LOOK:
        return
    try:
        if (beginning := normalised(text[:FIRST_LOOK], Ledger())) is not None:
            Document(beginning, wanted, Ledger())
    except TooLarge:
        raise
    except ValueError:
        pass  # the beginning of a text need not be readable on its own


class Document:
    """The statements of a normalised text. Each sets an array, or goes to the ledger.

    Attributes:
        arrays: by name. Those without one are numbered from 1.
        titles: for the title above an array without a name, its number. A name or a title with a
            unit is here without it too.
    """

    def __init__(self, text: str, wanted: str | None, ledger: Ledger) -> None:
        self._parser = Lists(text, wanted, ledger)
        self._wanted = wanted
        self._ledger = ledger
        self._printed: list[PrintedArray] = []
        self._names: set[str] = set()
        self._passed: list[Line] = []  # since the last array
        self._read_statements(text)
        self._account_for_passed(None, 1.0)

        self.titles: dict[str, str] = {}
        self._by_key = {}
        for count, array in enumerate(self._printed, 1):
            key = array.name or str(count)
            self._by_key[key] = array
            self._parser.named_doubts.setdefault(key, []).extend(array.doubts)
            self._parser.keep(key, array.rows[0] if len(array.rows) == 1 else np.array(array.rows))
            if array.title:
                is_repeated = array.title in self.titles
                self.titles[f"{array.title} ({key})" if is_repeated else array.title] = key
        self.arrays = self._parser.named
        self._add_names_without_units()

    def _add_names_without_units(self) -> None:
        names = {**{key: key for key in self.arrays}, **self.titles}
        # LaTeX's M/GeV has become MGeV by now.
        bare = {name: re.sub(r"(?<=\w)[kMGTm]?eV\d?$", "", without_unit(name)) for name in names}
        counts = Counter(bare.values())
        for name, key in names.items():
            if bare[name] != name and counts[bare[name]] == 1:
                self.titles[bare[name]] = key

    def take(self, key: str) -> np.ndarray:
        """An array, whose surroundings then count in the ledger."""
        if key in self._by_key:
            self._ledger.take_over(self._by_key[key].ledger)
        for place, problem in self._parser.named_doubts.get(key, [])[: MAX_WARNINGS + 1]:
            self._ledger.doubt(line_of(self._parser.text, place), problem)
        for array in self._printed:
            is_anonymous = not (array.name or array.title)
            if is_anonymous and self._wanted is None and array is not self._by_key.get(key):
                self._ledger.not_applied(array.line, str(array.rows[0][:4].tolist()))
        return self.arrays[key]

    def _read_statements(self, text: str) -> None:
        parser = self._parser
        line = 1
        counted = 0
        while parser.take(_BEFORE) and (start := parser.at) < len(text):
            line += text.count("\n", counted, start)
            counted = start
            head = parser.take(_HEAD)
            assert head is not None
            # The list may open on a later line, after "m =" or "array(".
            waiting = _UNFINISHED.match(text, parser.at)
            begins = [parser.at, *([waiting.end()] if waiting else [])]
            if waiting and _BULLET.match(text, waiting.end()) and head[0].rstrip().endswith(":"):
                parser.at = start = waiting.end()
            if any(_starts_list(text, at) for at in begins):
                value = self._value(head[1], may_have_bullet=parser.at == start)
                self._add(head[1], value, line)
            else:
                parser.at = start
                if not self._took_titled_number():
                    self._passed.append(Line(line, self._other_statement(line)))

    def _took_titled_number(self) -> bool:
        """A log may have "chi2:" on one line, and its value on the next."""
        parser = self._parser
        if not (self._passed and self._passed[-1].text.endswith((":", "="))):
            return False
        statement = _STATEMENT.match(parser.text, parser.at)
        assert statement is not None
        following = parser.text[statement.end() : statement.end() + LINE_START].lstrip()
        may_be_a_factor = _starts_list(following, 0) and not re.match(rf"{WORDS} *+:", following)
        if may_be_a_factor or not is_number(statement[0].strip()):
            return False
        number, title = self._passed.pop()
        self._passed.append(Line(number, f"{title.rstrip(' :=')} = {statement[0].strip()}"))
        parser.at = statement.end()
        return True

    def _value(self, name: str | None, may_have_bullet: bool) -> Value:
        parser = self._parser
        parser.limits_size = self._wanted in (None, name)
        try:
            bullet = may_have_bullet and parser.take(_BULLET)  # as in YAML or Markdown
            value = parser.value_of(name, Spaces.END_AT_LINE)
            if bullet and np.ndim(value) > 1:
                raise ValueError("the dash may be a bullet or a minus; remove it, or its space")
            if not parser.take(_AFTER):
                raise ValueError(
                    f"{parser.coming()!r} follows the list, and may change it; save the result"
                )
        except TooLarge:
            raise
        except ValueError as error:
            raise at_line(line_of(parser.text, parser.at), error) from None
        return value

    def _add(self, name: str | None, value: Value, line: int) -> None:
        passed = self._passed
        doubts, self._parser.doubts = self._parser.doubts, []
        if not (isinstance(value, np.ndarray) and value.size):
            self._ledger.take_over(self._account_for_passed(name, 1.0)[1])
            return
        last = self._printed[-1] if self._printed else None
        # Rows may each stand in brackets of their own.
        if last and name is None and not passed and last.rows[0].ndim == value.ndim == 1:
            if value.shape != last.rows[0].shape:
                raise at_line(line, "the rows have different lengths; give each as many entries")
            last.rows.append(value)
            last.doubts += doubts
            return
        value, ledger = self._account_for_passed(name, value)
        ledger.words(line, name or "")
        title = passed[-1].text.strip(" :=") if passed and name is None else None
        self._printed.append(PrintedArray(name, title, line, [np.asarray(value)], ledger, doubts))
        self._names.add(name or "")

    def _account_for_passed(self, name: str | None, value: Value) -> tuple[Value, Ledger]:
        """The lines since the last array lie next to it, and to the one that has this value."""
        ledger = Ledger()
        takes_factors = name is None and isinstance(value, np.ndarray)
        for number, text in self._passed:
            if takes_factors and not text.endswith(";"):
                value = combine(value, "*", ledger.factor(number, text, above_list=True))
            elif "=" not in text or text.endswith("="):
                ledger.title(number, text)
            else:
                self._account_for_code(number, text, ledger)
        self._passed = []
        (self._printed[-1].ledger if self._printed else Ledger()).take_over(ledger)
        if not self._printed and not isinstance(value, np.ndarray):
            self._ledger.take_over(ledger)
        return value, ledger

    def _account_for_code(self, number: int, statement: str, ledger: Ledger) -> None:
        """An assignment is a label, unless its name is that of a factor, or it sets a matrix."""
        assignment = _ASSIGNMENT.match(statement[:LINE_START])
        if assignment is None:
            ledger.words(number, statement)
            return
        name, value = assignment.groups()
        ledger.setting(number, name, value)
        uses_array = not self._names.isdisjoint(re.findall(NAME, value))
        if self._wanted is None and (uses_array or _BUILDS_A_MATRIX.search(value)):
            problem = "may be another matrix, which is not computed; name the one that you want"
            self._ledger.doubt(number, f"{name} {problem}")

    def _other_statement(self, line: int) -> str:
        """A title, or code that sets no array. It must not be data, or alter an array."""
        match = self._parser.take(_STATEMENT)
        assert match is not None
        statement = match[0].strip()
        start = statement[:LINE_START]
        target = re.match(rf"({NAME})\s*+(?:[-+*/.:]?=|[([].*=)", start)
        if target and target[1] in self._names:
            raise at_line(line, f"{target[1]} is changed after it is set; save the result")
        if re.match(r"[^=]*[*/][^=]*=\s*+[\[{]", start):
            raise at_line(line, "a factor stands left of the = sign; move it to the right")
        if _DATA.match(start) or re.search(r"[{[]\s*+[{[]", statement):
            problem = "is neither a title nor a plain list; make it a comment, or save the result"
            raise at_line(line, f"{statement[:40]!r} {problem}")
        return statement


def factor_above(text: str, ledger: Ledger) -> float | complex | None:
    """What the titles above a list multiply it by; None if they are more than titles."""
    factor: float | complex = 1.0
    for number, line in enumerate(spelling.without_comments(text, ledger).split("\n"), 1):
        line = line.strip()
        if line.endswith(("=", "(")) or _opens_list(line) or _DATA.match(line[:LINE_START]):
            return None
        if line:
            factor *= ledger.factor(number, line, above_list=True)
    return factor
