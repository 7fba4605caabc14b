"""Mathematica lists: `{{1, 2 I}, {1/2, 3*^-2}}`, bare or as `name = {...};` or `name -> {...}`."""

import re
from collections.abc import Mapping

import numpy as np

from diagon_jax.readers.numbers import parse_number

DEEPEST = 16
START = re.compile(
    r"^[ \t]*(?:<\|[ \t]*)?(?:\"?[A-Za-z$][\w$]{0,80}\"?[ \t]*(?::?=|->)\s{0,80})?\{", re.M
)
_BETWEEN = re.compile(r"(?:[\s;,]|<\||\|>)*(?:\"?([A-Za-z$][\w$]*)\"?\s*(?::?=|->)\s*)?")
_MARK = re.compile(r"[{}\[\](),]")


def without_comments(text: str) -> str:
    """Blank out (* nested *) comments, and keep the line numbers."""
    pieces, depth, start = [], 0, 0
    for match in re.finditer(r"\(\*|\*\)", text):
        if match[0] == "(*":
            if not depth:
                pieces.append(text[start : match.start()])
                start = match.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                pieces.append(" " + "\n" * text.count("\n", start, match.end()))
                start = match.end()
    return "".join(pieces) + text[start:]


def _fail(text: str, at: int, problem: object) -> ValueError:
    line = text.count("\n", 0, at) + 1
    return ValueError(f"line {line}: {problem}")


def _list(text: str, at: int) -> tuple[list, int]:
    """The list that opens at `at`, and the position after it."""
    stack: list[list] = []
    start, inner, closed = at, 0, False
    for match in _MARK.finditer(text, at):
        mark = match[0]
        inner += (mark in "[(") - (mark in "])")
        if mark in "[]()" or (inner and mark == ","):
            continue
        raw = text[start : match.start()]
        cell, where = re.sub(r"\\\n[ \t]*", "", raw).strip(), start + len(raw) - len(raw.lstrip())
        if (closed or mark == "{") and (cell or (closed and mark == "{")):
            raise _fail(text, where, f"expected a comma, not {cell[:40] or mark!r}")
        if mark == "{":
            if len(stack) >= DEEPEST:
                raise _fail(text, where, f"lists are nested more than {DEEPEST} deep")
            stack.append([])
        elif not closed:
            try:
                stack[-1].append(parse_number(cell))
            except ValueError as error:
                raise _fail(text, where, error if cell else "an entry is missing") from None
        start, closed = match.end(), mark == "}"
        if closed:
            done = stack.pop()
            if not stack:
                return done, start
            if stack[-1] and (not isinstance(stack[-1][0], list) or len(stack[-1][0]) != len(done)):
                raise _fail(
                    text, match.start(), "this list has another length than the first beside it"
                )
            stack[-1].append(done)
    raise _fail(text, at, "this list is never closed")


def read_lists(text: str, at: int) -> dict[str, list]:
    """The lists from position `at` on. Those without a name are numbered from 1."""
    found: dict[str, list] = {}
    while True:
        match = _BETWEEN.match(text, at)
        assert match is not None
        at, name = match.end(), match[1] or str(len(found) + 1)
        if at == len(text) and not match[1]:
            return found
        if text[at : at + 1] != "{":
            word = text[at : at + 30].split("\n")[0]
            raise _fail(
                text, at, f"expected a list, not {word!r}; apply N[...], and save only lists"
            )
        if name in found:
            raise _fail(text, at, f"{name} is assigned twice; keep one")
        found[name], at = _list(text, at)


def _written(value: np.ndarray) -> str:
    if np.ndim(value):
        return "{" + ", ".join(map(_written, value)) + "}"
    if not np.isfinite(value):
        return "Indeterminate"
    if np.iscomplexobj(value):
        return (
            f"{_written(value.real)} {'-' if value.imag < 0 else '+'} {_written(abs(value.imag))}*I"
        )
    mantissa, _, exponent = repr(float(value)).partition("e")
    return mantissa + ("" if "." in mantissa else ".") + (f"*^{int(exponent)}" if exponent else "")


def as_rules(arrays: Mapping[str, np.ndarray]) -> str:
    """An association, which `Get` returns without touching any symbol."""
    rules = (f' "{name}" -> {_written(np.atleast_1d(value))}' for name, value in arrays.items())
    return "<|\n" + ",\n".join(rules) + "\n|>\n"
