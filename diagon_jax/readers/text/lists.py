"""Arrays as a kind of atom in arithmetic, in the brackets and wrappers of any language.

atom  = ... | wrapper "(" sum {"," option} ")" | "{" items "}" | "[" rows "]"
item  = [name ("->" | ":")] sum
rows  = entries {(";" | line end) entries}, with commas or spaces between entries
"""

import re
from typing import NamedTuple, NoReturn

import numpy as np

from diagon_jax.common.limits import MAX_SIZE
from diagon_jax.readers.text.accounting import Ledger
from diagon_jax.readers.text.numbers import Arithmetic, Spaces, Value, parse_number

NAME = r"(?:\\\[\w++\]|[^\W\d]|\$)(?:\\\[\w++\]|[\w$]){0,80}+"
WORDS = rf"{NAME}(?:[ -]{NAME}){{0,7}}+"
# Functions that leave the entries as they are.
WRAPPER = (
    r"(?:[a-z]++\.){0,2}(?:(?:as|Device)?[aA]rray|tensor|\w{0,20}Matrix|matrix|mat|N|\w{1,20}Form"
    r"|Chop|mpf|S|Float|Integer|double|single|(?:float|complex|int)(?:32|64|128))[(\[]"
)
JULIA_TYPE = r"(?:Any|Real|Number|(?:Complex|Rational)\{\w++\}|(?:Float|ComplexF|Int)\d\d)(?=\[)"

_WRAPPER = re.compile(WRAPPER)
_JULIA_TYPE = re.compile(JULIA_TYPE)
_OPTIONS = re.compile(
    r"(?:\s*+,\s*+(?:(?:dtype|weak_type|shape|device|grad_fn|requires_grad|precision)\s*+=\s*+"
    r"(?:\([\d, ]*+\)|[\w.:'\"<>]++)|(?:\w++\.)?(?:float|complex)\d*+|\d\d))*+(?:\s*+,)?"
)
_ARGUMENTS = r"\[[\w\\$, \[\]]{1,80}(?<=[\w\]])\](?=\s*+(?:->|\u2192|\\\[Rule))"  # as in T[Yu] ->
_KEY = re.compile(
    rf"\s*+(?:[\"']([^\"'\n]{{1,80}})[\"']|({NAME}(?:{_ARGUMENTS})?))\s*+(?:->|\u2192|\\\[Rule\]|:)\s*+"
)
_STRING = re.compile(r"\"([^\"\n]*+)\"|'([^'\n]*+)'")
_NOT_NUMERIC = re.compile(r"(?:\"[^\"\n]*+\"|'[^'\n]*+'|[A-Za-z]++)(?=\s*+[,}|])")
_PLAIN_ITEM = re.compile(r"\s*+(-?[0-9]{1,40}\.?[0-9]{0,40}),")
_GAP = re.compile(r"\s*+")
_CONTINUED = re.compile(r"\.\.\.[ \t]*+\n")
_IMAGINARY = re.compile(r"[+-][0-9.]++(?:e[+-]?[0-9]++)?j")
_ARRAY = re.compile(r"[ \t]*+\{")
_BRACKET_OR_END = re.compile(r"\"[^\"\n]*+\"|<\||\|>|[][(){},;\n]")


class _Rules(np.ndarray):
    """Stands for a list of rules, whose values are kept by name. It takes no arithmetic."""

    def __array_ufunc__(self, *_: object, **__: object) -> NoReturn:
        raise ValueError("a sign or a factor stands beside a list of rules; move it to the matrix")


_NAMED_ONLY = np.empty(0).view(_Rules)


class TooLarge(ValueError):
    def __init__(self) -> None:
        super().__init__(f"its matrices are larger than {MAX_SIZE}x{MAX_SIZE}; use numpy.load")


class Entry(NamedTuple):
    value: Value
    after: str  # the separator before it: "", " ", ",", ";" or "\n"


class Lists(Arithmetic):
    """`named` collects the arrays behind rules and keys, and `named_doubts` the doubts in each.

    If a name is `wanted`, a fault matters only in the value of that name.
    """

    def __init__(self, text: str, wanted: str | None, ledger: Ledger) -> None:
        super().__init__(text)
        self.named: dict[str, np.ndarray] = {}
        self.named_doubts: dict[str, list[tuple[int, str]]] = {}
        self.limits_size = False  # whether to stop at the first row that is too long
        self._wanted = wanted
        self._ledger = ledger
        self._inner_marks: set[str] = set()  # the separators of the last list in [ ]

    def value_of(self, name: str | None, spaces: Spaces) -> Value:
        """The expression that comes next. An unwanted one that cannot be read is passed over."""
        start = self.at
        depth = self.depth
        try:
            return self.sum(spaces)
        except ValueError:
            if name is None or self._wanted is None or name.lower() == self._wanted.lower():
                raise
            end = _end_of_value(self.text, start, spaces)
            sets_wanted = rf"(?i)(?<![\w\[]){re.escape(self._wanted)}[\"']?\s*+(?:->|\u2192|:|=)"
            if end is None or re.search(sets_wanted, self.text[start:end]):
                raise
        self.at = end
        self.depth = depth
        return _NAMED_ONLY

    def _rule(self, name: str) -> None:
        start = self.at
        outer_doubts, self.doubts = self.doubts, []
        value = None if self.take(_NOT_NUMERIC) else self.value_of(name, Spaces.NOTHING)
        self.named_doubts.setdefault(name, []).extend(self.doubts)
        self.doubts = outer_doubts
        if isinstance(value, np.ndarray):
            self.keep(name, value)
        else:
            self._ledger.setting(None, name, self.text[start : self.at])

    def _check_row(self, row: Value) -> None:
        if (
            self.limits_size
            and isinstance(row, np.ndarray)
            and row.ndim == 1
            and len(row) > MAX_SIZE
        ):
            raise TooLarge

    def keep(self, name: str, value: Value) -> None:
        if isinstance(value, np.ndarray) and value is not _NAMED_ONLY:
            if name in self.named and not np.array_equal(self.named[name], value):
                raise ValueError(f"{name} is assigned twice; keep one")
            self.named[name] = value

    def array_follows(self, value: Value, spaces: Spaces) -> bool:
        return (
            spaces is not Spaces.SEPARATE
            and not isinstance(value, np.ndarray)
            and _ARRAY.match(self.text, self.at) is not None
        )

    def atom(self, spaces: Spaces) -> Value:
        if self.text[self.at : self.at + 1].isdigit():
            return super().atom(spaces)
        self.take(_JULIA_TYPE)
        for opening, closing in (("{", "}"), ("<|", "|>"), ("List[", "]")):
            if self.take_mark(opening):
                return self._items(closing)
        if self.take_mark("["):
            return self._rows()
        if match := self.take(_STRING):
            place = match.start()
            text = match[1] or match[2] or ""
            return parse_number(text, lambda problem: self.doubts.append((place, problem)))
        if match := self.take(_WRAPPER):
            if match[0].startswith(("Chop", "Diagonal", "Identity", "Rotation", "Scaling")):
                raise ValueError(f"{match[0][:-1]} changes the entries; save its result")
            self.descend()
            value = self.sum(Spaces.NOTHING)
            self.take(_OPTIONS)
            self.close(")" if match[0][-1] == "(" else "]")
            return value
        return super().atom(spaces)

    def _more(self, start: int) -> None:
        self.take(_GAP)
        if self.at == len(self.text):
            self.at = start
            raise ValueError("this list is never closed; add its bracket")

    def _items(self, closing: str) -> np.ndarray:
        self.descend()
        start = self.at
        values = list[Value]()
        rules = False
        while not self.take_mark(closing):
            if plain := self.take(_PLAIN_ITEM):
                values.append(float(plain[1]))
                continue
            self._more(start)
            if key := self.take(_KEY):
                rules = True
                self._rule(key[1] or key[2])
            else:
                values.append(self.sum(Spaces.NOTHING))
                rules |= values[-1] is _NAMED_ONLY
                if not rules:
                    _check_alike(values[0], values[-1])
                    self._check_row(values[0])
            self._more(start)
            if not self.take_mark(",") and not self.text.startswith(closing, self.at):
                raise ValueError(f"expected a comma, not {self.coming()!r}")
        self.depth -= 1
        if rules and any(np.ndim(value) > 1 for value in values):
            raise ValueError("this list mixes matrices with rules; name each matrix")
        return _NAMED_ONLY if rules else _stack(values)

    def _separator(self, start: int, entries: list[Entry]) -> str:
        begun = self.at
        self._more(start)
        flat = entries and not isinstance(entries[0].value, np.ndarray)
        if flat and self.depth == 1 and self.take(_CONTINUED):
            self._more(start)
            return " "
        mark = next((mark for mark in ",;" if self.take_mark(mark)), None)
        self._more(start)
        if mark and flat and self.depth == 1 and self.take(_CONTINUED):
            self._more(start)
        gap = self.text[begun : self.at]
        return mark or ("\n" if "\n" in gap else " " if gap else "")

    def _rows(self) -> np.ndarray:
        self.descend()
        start = self.at
        entries = list[Entry]()
        after = ""
        inner = self.text[max(0, start - 200) : start - 1].rstrip().endswith(("[", "]", "],", "];"))
        inner &= self.depth > 1
        self._more(start)
        while not self.take_mark("]"):
            if entries and not after:
                raise ValueError(f"expected a comma, not {self.coming()!r}")
            last = entries[-1] if entries else Entry(0j, "")
            # NumPy pads the real part, as in [[1. +2.j]].
            padded = inner and after == " " and isinstance(last.value, float)
            if padded and (imaginary := self.take(_IMAGINARY)):
                entries[-1] = Entry(last.value + parse_number(imaginary[0]), last.after)
            else:
                value = self.sum(Spaces.SEPARATE)
                entries.append(Entry(value, " " if inner and after == "\n" else after))
                _check_alike(entries[0].value, value)
                self._check_row(entries[0].value)
                if self.limits_size and len(entries) > MAX_SIZE + 1:
                    _check_first_row(entries)
            after = self._separator(start, entries)
        self.depth -= 1
        return self._arrange(entries)

    def _arrange(self, entries: list[Entry]) -> np.ndarray:
        marks = {entry.after for entry in entries[1:]}
        inner = self._inner_marks
        self._inner_marks = marks
        nested = bool(entries) and isinstance(entries[0].value, np.ndarray)
        if " " in marks and "," in (marks | inner if nested else marks):
            raise ValueError("some entries have a comma between them, and some none; use one")
        if nested and ";" in inner:
            raise ValueError("a matrix is built of blocks; print or save the result")
        if nested or not marks & {";", "\n"}:
            return _stack([entry.value for entry in entries])
        rows: list[list[Value]] = []
        for entry in entries:
            if not rows or entry.after in (";", "\n"):
                rows.append([])
            rows[-1].append(entry.value)
        return _stack([_stack(row) for row in rows])


def _end_of_value(text: str, start: int, spaces: Spaces) -> int | None:
    """Where the expression from `start` on ends, by its brackets alone."""
    depth = 0
    for mark in _BRACKET_OR_END.finditer(text, start):
        if mark[0] in ("(", "[", "{", "<|"):
            depth += 1
        elif mark[0] in (")", "]", "}", "|>") and depth:
            depth -= 1
        elif not depth and mark[0][0] != '"':
            is_end = mark[0] != "\n" or spaces is Spaces.END_AT_LINE
            if is_end and mark.start() > start:
                return mark.start()
    return None if depth else len(text)


def _check_first_row(entries: list[Entry]) -> None:
    """For numbers between one pair of brackets, whose last entry may have begun a second row."""
    ends_row = (";", "\n")
    if entries[-1].after not in ends_row or isinstance(entries[0].value, np.ndarray):
        return
    if not any(entry.after in ends_row for entry in entries[1:-1]):
        raise TooLarge


def _check_alike(first: Value, other: Value) -> None:
    if getattr(first, "shape", ()) != getattr(other, "shape", ()):
        raise ValueError("the rows have different lengths; give every row as many entries")


def _stack(values: list[Value]) -> np.ndarray:
    for value in values:
        _check_alike(values[0], value)
    return np.array(values)
