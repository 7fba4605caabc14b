"""LaTeX's matrix environments, spelt as lists. Every line keeps its number."""

import re

from diagon_jax.readers.tables import is_label
from diagon_jax.readers.text import at_line, line_of

_KINDS = r"(?:[pbBvV]?(?:small)?matrix\*?|array|tabular)"
ENVIRONMENT = re.compile(rf"\\begin\{{{_KINDS}\}}")

_OPEN, _CLOSE = "\x01", "\x02"  # braces that are ours, while LaTeX's become round
_GROUP = r"\((?:[^()]|\((?:[^()]|\([^()]{0,200}+\)){0,200}+\)){0,200}+\)"
_ARGUMENT = rf" *+({_GROUP}|[0-9])"
_STEPS = [
    (r"\\(?:documentclass|usepackage|label|tag)(?:\[[^]\n]{0,80}\])?\{[^{}\n]{0,80}\}", ""),
    (r"\\(?:begin|end)\{(?:equation|align|gather|displaymath|document|center)\*?\}", ""),
    (r"\\\\(?:\[[\d. ]++[a-z]{2}\])?|\\cr\b", f"{_CLOSE},{_OPEN}"),
    (rf"\\begin\{{{_KINDS}\}}(?:\[[lcr]\])?(?:\s*+\{{[lcr| ]++\}})?", 2 * _OPEN),
    (rf"\\end\{{{_KINDS}\}}", 2 * _CLOSE),
    (r"\\phantom\{[^{}]{0,20}\}|\\(?:hline|(?:top|mid|bottom)rule|displaystyle|nonumber)", ""),
    (r"\\[,;:! ]|\\q?quad|~|\$|\\[][()]", " "),
    (
        r"\\(?:math(?:rm|it|bf|cal)|text(?:rm)?|mbox)\{([^{}]{0,80})\}|\{\\rm ([^{}]{0,80})\}",
        r" \1\2",
    ),
    (r"\\num\{", "{"),
    (r"\\(?:left|[bB]igg?l?) ?[([]|\{", "("),
    (r"\\(?:right|[bB]igg?r?) ?[])]|\}", ")"),
    (r"\\(?:times|cdot)(?![a-z])", "*"),
    (r"\\(?:simeq|approx|equiv)(?![a-z])|&=", "="),
    (r"\\[clv]?d?dots", "..."),
    (r"\\(?:imath|iu)\b", " i"),
    (r"\\pi(?![a-z])", " pi "),
    (r"\^ ?(?:\\circ(?![a-z])|\(\\circ\))|\\degree|\u00b0", "*(pi/180)"),
    (r"(?<![\w\\])i *+(?=[0-9.(])(?!\.\D)", "i*"),
    (rf"\\(sqrt|exp|sin|cos){_ARGUMENT}", r" \1(\2)"),
    (rf"\\[dt]?frac{_ARGUMENT}{_ARGUMENT}", r"(\1/\2)"),
    (rf"\\[dt]?frac{_ARGUMENT}{_ARGUMENT}", r"(\1/\2)"),  # one inside another
    (rf",{_OPEN}(\s*+){_CLOSE}{_CLOSE}", rf"\1{_CLOSE}"),  # \\ after the last row
]
_DOUBTS = [
    (re.compile(pattern), problem)
    for pattern, problem in (
        (r"\\pm(?![a-z])", r"an entry has \pm; keep one value"),
        (
            r"\.\d{1,40}+ {0,9}(?:-{1,2}|\\to|\\div|\\sim) {0,9}"
            r"\d{0,9}\.\d{1,40}+[\s$]{0,99}+(?:&|\\\\|\Z)",
            "an entry may be a range; keep one value",
        ),
        (r"\d(?:,|\{,\})\d(?![\d.e+-]{0,40}\))", "an entry holds a comma; use decimal points"),
        (r"\d\\[dt]?frac(?:\d|\{\d{1,9}\}){2}", r"a number before \frac may add; write + or \cdot"),
    )
]
_BEFORE = re.compile(
    r"(?P<outside>(?:=|\\(?:simeq|approx|equiv)\b)"
    r"(?:(?!\\[][\\]|\\(?:begin|end)\b|\n\s{0,99}\n)[^=$]){0,200}+)"
    rf"(?P<mark>{ENVIRONMENT.pattern}(?:\[[lcr]\])?)"
)
_AFTER = re.compile(
    rf"(?P<mark>\\end\{{{_KINDS}\}})"
    r"(?P<outside>(?:\s{0,99}\\right.)?\s{0,99}+(?:[+*/-]|\\(?:times|cdot)\b|10\^)\s{0,99})"
)
_FACTOR_ON_THE_LEFT = re.compile(r"[*/][ (]*+[\d.]|^[ (]*+[\d.]")
_DEFINES = re.compile(rf"[^=\n{_OPEN}]{{0,200}}+{_OPEN}")
_CORNERED = re.compile(rf"{_OPEN}{_OPEN}(\s*+&[^{_CLOSE}]*+(?:{_CLOSE},{_OPEN}[^{_CLOSE}]*+)++)")
_EMPTY = re.compile(rf"(?<=[{_OPEN}&])(\s*+)(?=[&{_CLOSE}])")
_NAME = re.compile(r"(?m)^[^=\n\x01]{1,80}=")


def _without_labels(table: re.Match[str]) -> str:
    """For a table with an empty corner."""
    top, *rows = (row.split("&") for row in table[1].split(f"{_CLOSE},{_OPEN}"))
    labels = [cell.strip() for cell in top[1:] + [row[0] for row in rows]]
    if not all(map(is_label, labels)):
        return table[0]
    kept = ["\n" * row[0].count("\n") + "&".join(row[1:]) for row in rows]
    return 2 * _OPEN + "\n" * "".join(top).count("\n") + f"{_CLOSE},{_OPEN}".join(kept)


def _refuse_doubts(text: str) -> None:
    begun = None
    for mark in re.finditer(rf"\\(begin|end)\{{{_KINDS}\}}", text):
        if mark[1] == "end" and begun is not None:
            for pattern, problem in _DOUBTS:
                if found := pattern.search(text, begun, mark.start()):
                    raise at_line(line_of(text, found.start()), problem)
        begun = mark.end() if mark[1] == "begin" else None


def _unbroken(formula: re.Match[str]) -> str:
    """A line end means nothing inside a formula, so it moves into the matrix."""
    outside, breaks = formula["outside"], "\n" * formula["outside"].count("\n")
    if formula["mark"].startswith(r"\begin"):
        return outside.replace("\n", " ") + formula["mark"] + breaks
    return breaks + formula["mark"] + outside.replace("\n", " ")


def _named(left: re.Match[str]) -> str:
    if _FACTOR_ON_THE_LEFT.search(left[0]) and _DEFINES.match(left.string, left.end()):
        line = line_of(left.string, left.start())
        raise at_line(line, "a factor stands left of the = sign; move it to the right")
    return re.sub(r"[^\w=]", "", left[0])


def as_lists(text: str) -> str:
    text = re.sub(r"(?m)(?<![\\0-9])%.*", "", text)
    _refuse_doubts(text)
    text = _AFTER.sub(_unbroken, _BEFORE.sub(_unbroken, text))
    for pattern, new in _STEPS:
        text = re.sub(pattern, new, text)
    text = _CORNERED.sub(_without_labels, text)
    text = _EMPTY.sub(r"\1,", text).replace("&", ",")  # an empty cell must be seen
    text = _NAME.sub(_named, text)
    return text.replace(_OPEN, "{").replace(_CLOSE, "}")
