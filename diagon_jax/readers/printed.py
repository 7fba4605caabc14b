"""Documents of bracketed arrays, as programs print them and people type them."""

import re

import numpy as np

from diagon_jax.readers import latex
from diagon_jax.readers.lists import JULIA_TYPE, NAME, Lists, TooLarge
from diagon_jax.readers.numbers import Spaces, combine
from diagon_jax.readers.text import at_line, line_of
from diagon_jax.readers.titles import check_comment, factor_of, require_title

FIRST_LOOK = 2**17  # characters

_PROMPT = r"(?:>>>?|julia>|(?:In|Out) ?\[\d++\](?://\w++)?(?::?=|:))"
_DECLARED = r"(?:(?:const|static|auto|double|float|let|var) ){0,3}"
_LABEL = (
    rf"(?:{_PROMPT}[ \t]*+)?(?:{_DECLARED}\"?({NAME})\"?(?:\[\d++\]){{0,2}}[ \t]*+(?::?=|->|<-|:))?"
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
    r"(?:[ \t]*+//[ \t]*+(?:N|\w+Form)\b)*+[ \t]*+(?:[kMGTm]?eV)?"
    r"[ \t]*+(?:[;,]|\.?[ \t]*+(?:\n|$))"
)
_COMMENT = re.compile(
    r"(?m)\(\*|\"[^\"\n]{0,200}\"|"
    r"(?:#|(?<![\d.])%|^[ \t]*+!|(?<![\d)\]])//(?! *+[A-Z]\w*+[ ;]*+$)).*"
)
_DATA = re.compile(r"[\s\d.,;+eE-]*\d[\s\d.,;+eE-]*+$|[])}]|[-+*/^'.]\s*+[\w(]*+;?$")
_BULLET = re.compile(r"-[ \t]++(?=[\[{])")
_PRETTY = str.maketrans("\u23a1\u23a2\u23a3\u23a4\u23a5\u23a6\u2148\u22c5", "[[[]]]I*")


def normalised(text: str) -> str | None:
    """The text without comments, in one spelling, or None if it holds no list."""
    if latex.ENVIRONMENT.search(text):
        return latex.as_lists(text)
    if not re.search(r"[\[{\u23a1]|<\|", text):
        return None
    text = _without_comments(text)
    text = re.sub(r"(?m)^ *+\[ *+\] *+$", "", _from_pretty(text) if "\u23a1" in text else text)
    text = re.sub(r"\\\[(?:\w*Space|IndentingNewLine)\]", " ", text).replace(r"\[Times]", "*")
    # Mathematica breaks a long number with a backslash; the line ends move behind it.
    text = re.sub(
        r"(?:\\\n[ \t]*+[^\s\\,{}]*+)++",
        lambda part: re.sub(r"\\\n[ \t]*", "", part[0]) + "\n" * part[0].count("\n"),
        text,
    )
    return text if any(map(_opens_list, text.split("\n"))) else None


def _from_pretty(text: str) -> str:
    """SymPy's pprint, as far as each entry keeps to one line."""
    if stacked := re.search("[\u2500\u212f\u2572]", text):
        raise at_line(
            line_of(text, stacked.start()), "an entry takes several lines; use print, not pprint"
        )
    return re.sub("\u221a([0-9]+)", r"sqrt(\1)", text).translate(_PRETTY)


def _without_comments(text: str) -> str:
    pieces, at = [], 0
    marks = re.compile(r"\(\*|\*\)")
    while match := _COMMENT.search(text, at):
        end = match.end()
        if match[0] == "(*":
            depth = 1
            while depth and (mark := marks.search(text, end)):
                depth, end = depth + (1 if mark[0] == "(*" else -1), mark.end()
            if depth:
                raise at_line(line_of(text, match.start()), "this comment is never closed")
        if match[0].startswith('"'):
            pieces.append(text[at:end])
        else:
            check_comment(text[match.start() : end])
            pieces += [text[at : match.start()], " ", "\n" * text.count("\n", match.start(), end)]
        at = end
    return "".join(pieces) + text[at:]


def _opens_list(line: str) -> bool:
    """A title may hold brackets too, but it has words before them."""
    head = _HEAD.match(line := line[:300].lstrip())
    assert head is not None
    found = _LIST.search(rest := line[head.end() :])
    return found is not None and not re.search(
        r"[^\W\d]{2} +\w|[^\W\d]{3} +$", rest[: found.start()]
    )


def refuse_large(text: str, wanted: str | None) -> None:
    """Look at the beginning of a long text, so that too large a matrix is refused at once."""
    if len(text) < 8 * FIRST_LOOK:
        return
    try:
        if (beginning := normalised(text[:FIRST_LOOK])) is not None:
            read_printed(beginning, wanted)
    except TooLarge:
        raise
    except ValueError:
        pass  # the beginning of a text need not be readable on its own


def read_printed(text: str, wanted: str | None) -> dict[str, np.ndarray]:
    """The arrays of a normalised text by name. Those without one are numbered from 1.

    If a name is `wanted`, the arrays of other names may have any size.
    """
    parser = Lists(text)
    arrays: list[tuple[str | None, list[np.ndarray]]] = []
    titles: list[tuple[int, str]] = []
    line, counted, names = 1, 0, set[str]()
    while parser.take(_BEFORE) and (start := parser.at) < len(text):
        line, counted = line + text.count("\n", counted, start), start
        head = parser.take(_HEAD)
        assert head is not None
        name = head[1]
        parser.limits_size = wanted in (None, name)
        # The list may open on a later line, after "m =" or "array(".
        waiting = _UNFINISHED.match(text, parser.at)
        begins = [parser.at, *([waiting.end()] if waiting else [])]
        if waiting and _BULLET.match(text, waiting.end()) and head[0].rstrip().endswith(":"):
            parser.at = start = waiting.end()
        if not any(_starts_list(text, at) for at in begins):
            parser.at = start
            titles.append((line, _skip_statement(parser, line, names)))
            continue
        try:
            bullet = parser.at == start and parser.take(_BULLET)  # as in YAML or Markdown
            value = parser.sum(Spaces.END_AT_LINE)
            if bullet and np.ndim(value) > 1:
                raise ValueError("the dash may be a bullet or a minus; remove it, or its space")
            if not parser.take(_AFTER):
                raise ValueError(
                    f"{parser.coming()!r} follows the list, and may change it; save the result"
                )
        except TooLarge:
            raise
        except ValueError as error:
            raise at_line(line_of(text, parser.at), error) from None
        for number, title in titles:
            if name is None and not title.endswith(";"):
                value = combine(value, "*", factor_of(number, title, above_list=True))
            elif "=" not in title:
                require_title(number, title)
        if isinstance(value, np.ndarray) and value.size:
            # Rows may each stand in brackets of their own.
            follows = arrays and name is None and not titles and arrays[-1][1][0].ndim == 1
            if follows and value.ndim == 1:
                if value.shape != arrays[-1][1][0].shape:
                    raise at_line(line, "the rows have different lengths")
                arrays[-1][1].append(value)
            else:
                arrays.append((name, [value]))
                names.add(name)
        titles = []
    for number, title in titles:
        if "=" not in title:
            require_title(number, title)
    for count, (name, rows) in enumerate(arrays, 1):
        parser.keep(name or str(count), rows[0] if len(rows) == 1 else np.array(rows))
    return parser.named


def _starts_list(text: str, at: int) -> bool:
    statement = re.split(r"[;\n]", text[at : at + 300])[0]
    return ("=" not in statement.split("[")[0].split("{")[0]) and _opens_list(statement)


def _skip_statement(parser: Lists, line: int, names: set[str]) -> str:
    """A title, or code that sets no array. It must not be data, or alter an array."""
    found = parser.take(re.compile(r"[^;\n]*+;?"))
    assert found is not None
    statement = found[0].strip()
    target = re.match(rf"({NAME})\s*+(?:[-+*/.:]?=|[([].*=)", statement[:300])
    if target and target[1] in names:
        raise at_line(line, f"{target[1]} is changed after it is set; save the result")
    if re.match(r"[^=]*[*/][^=]*=\s*+[\[{]", statement[:300]):
        raise at_line(line, "a factor stands left of the = sign; move it to the right")
    if _DATA.match(statement[:300]) or re.search(r"[{[]\s*+[{[]", statement):
        raise at_line(line, f"{statement[:40]!r} is neither a title nor a plain list")
    return statement


def factor_above(text: str) -> float | complex | None:
    """What the titles above a list multiply it by; None if they are more than titles."""
    factor: float | complex = 1.0
    for number, line in enumerate(_without_comments(text).split("\n"), 1):
        line = line.strip()
        if line.endswith(("=", "(")) or _opens_list(line) or _DATA.match(line[:300]):
            return None
        factor *= factor_of(number, line, above_list=True) if line else 1
    return factor
