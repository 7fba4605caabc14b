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
    (r"(?m)(?<![\\0-9])%.*", ""),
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


def as_lists(text: str) -> str:
    for pattern, new in _STEPS:
        text = re.sub(pattern, new, text)
    if error := re.search(r"\\pm(?![a-z])", text):
        raise at_line(line_of(text, error.start()), r"an entry has \pm; keep one value")
    text = _CORNERED.sub(_without_labels, text)
    text = _EMPTY.sub(r"\1,", text).replace("&", ",")  # an empty cell must be seen
    text = _NAME.sub(lambda name: re.sub(r"[^\w=]", "", name[0]), text)
    return text.replace(_OPEN, "{").replace(_CLOSE, "}")
