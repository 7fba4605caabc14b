"""Brings the printouts of many programs into one spelling. Every line keeps its number."""

import re

from diagon_jax.readers.text.accounting import Ledger
from diagon_jax.readers.text.lines import at_line, line_of

_COMMENT = re.compile(
    r"(?m)\(\*|\"[^\"\n]{0,200}\"|"
    r"(?:#|(?<![\d.])%|^[ \t]*+!|(?<![\d)\]])//(?! *+[A-Z]\w*+[ ;]*+$)).*"
)
_PRETTY = str.maketrans("\u23a1\u23a2\u23a3\u23a4\u23a5\u23a6\u2148\u22c5", "[[[]]]I*")
_COMMENT_MARK = re.compile(r"\(\*|\*\)")
_MPMATH_COMPLEX = re.compile(r"mpc\(real='([^'\n]{1,400})', ?imag='([^'\n]{1,400})'\)")
# YAML's lists of lists begin with two dashes on one line, or with a dash alone.
_YAML_BLOCK = re.compile(r"(?m)^ *+-(?: ++- [^\n]*+| *+(?=\n ++- ))(?:\n *+-(?: [^\n]*+)?$)++")
_YAML_ITEM = re.compile(r"((?: *+-(?= |$))++)(.*)")
YAML_START = re.compile(r"(?m)^ *+-(?: ++- | *+\n ++- )")


def _from_pretty(text: str) -> str:
    """SymPy's pprint, as far as each entry keeps to one line."""
    if stacked := re.search("[\u2500\u212f\u2572]", text):
        raise at_line(
            line_of(text, stacked.start()), "an entry takes several lines; use print, not pprint"
        )
    return re.sub("\u221a([0-9]+)", r"sqrt(\1)", text).translate(_PRETTY)


def _from_yaml(block: re.Match[str]) -> str:
    """A dash further right than those before it opens a list, and one further left closes some."""
    open_columns: list[int] = []
    lines = []
    for line in block[0].split("\n"):
        item = _YAML_ITEM.match(line)
        assert item is not None
        marks = ""
        for column in (dash.start() for dash in re.finditer("-", item[1])):
            while open_columns and open_columns[-1] > column:
                open_columns.pop()
                marks += "}"
            if open_columns and open_columns[-1] == column:
                marks += ","
            else:
                open_columns.append(column)
                marks += "{"
        lines.append(marks + item[2])
    if lines[-1].rstrip().endswith((",", "{")):
        lines[-1] += ","  # so that the missing entry is seen
    return "\n".join(lines) + "}" * len(open_columns)


def _end_of_comment(text: str, opening: re.Match[str]) -> int:
    """Mathematica's comments nest."""
    end = opening.end()
    depth = int(opening[0] == "(*")
    while depth and (mark := _COMMENT_MARK.search(text, end)):
        depth += 1 if mark[0] == "(*" else -1
        end = mark.end()
    if depth:
        raise at_line(line_of(text, opening.start()), "this comment is never closed; add *)")
    return end


def without_comments(text: str, ledger: Ledger) -> str:
    pieces = []
    at = 0
    line = 1
    while match := _COMMENT.search(text, at):
        end = _end_of_comment(text, match)
        line += text.count("\n", at, match.start())
        if match[0].startswith('"'):
            pieces.append(text[at:end])
        else:
            ledger.comment(line, text[match.start() : end])
            breaks = text.count("\n", match.start(), end)
            pieces += [text[at : match.start()], " ", "\n" * breaks]
            line += breaks
        at = end
    return "".join(pieces) + text[at:]


def _mended_number(broken: re.Match[str]) -> str:
    """Mathematica breaks a long number with a backslash. The line ends move behind it."""
    return re.sub(r"\\\n[ \t]*", "", broken[0]) + "\n" * broken[0].count("\n")


def in_one_spelling(text: str, ledger: Ledger) -> str:
    text = without_comments(text, ledger)
    if "\u23a1" in text:
        text = _from_pretty(text)
    text = _YAML_BLOCK.sub(_from_yaml, text)
    text = _MPMATH_COMPLEX.sub(r"complex(\1,\2)", text)
    text = re.sub(r"(?m)^ *+\[ *+\] *+$", "", text)
    text = re.sub(r"\\\[(?:\w*Space|IndentingNewLine)\]", " ", text).replace(r"\[Times]", "*")
    return re.sub(r"(?:\\\n[ \t]*+[^\s\\,{}]*+)++", _mended_number, text)
