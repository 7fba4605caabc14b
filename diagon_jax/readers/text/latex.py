"""LaTeX's matrix environments, spelt as lists. Every line keeps its number."""

import re

from diagon_jax.readers.text.accounting import UNIT, Ledger, without_unit
from diagon_jax.readers.text.cells import is_label
from diagon_jax.readers.text.lines import at_line, line_of

_KINDS = r"(?:[pbBvV]?(?:small)?matrix\*?|array|tabular)"
_DISPLAYS = "equation|align|aligned|alignat|eqnarray|gather|multline|split|displaymath"
_ROW_END = r"\\\\(?:\[[\d. ]++[a-z]{2}\])?|\\cr\b"
_MARK = re.compile(rf"\\(begin|end)\{{{_KINDS}\}}")
ENVIRONMENT = re.compile(rf"\\begin\{{{_KINDS}\}}")

_PLAIN_TEX = re.compile(r"\\(p?matrix) ?\{|(?<!\\)[{}]")
# In TeX's text two hyphens are one dash, which tables use as a minus sign.
_DASH = re.compile(r"((?:^|[&$}]|\\\\|\\cr|\\hline|rule)[ \t]*+)--(?=[ $]{0,3}[\d.\\])", re.M)

_OPEN = "\x01"
_CLOSE = "\x02"  # braces that are ours, while LaTeX's become round
_GROUP = r"\((?:[^()]|\((?:[^()]|\([^()]{0,200}+\)){0,200}+\)){0,200}+\)"
_ARGUMENT = rf" *+({_GROUP}|[0-9])"
_STEPS = [
    (r"\\(?:documentclass|usepackage|label|tag)(?:\[[^]\n]{0,80}\])?\{[^{}\n]{0,80}\}", ""),
    (rf"\\(?:begin|end)\{{(?:{_DISPLAYS}|document|center|table)\*?\}}(?:\[[htbp!]++\])?", ""),
    (_ROW_END, f"{_CLOSE},{_OPEN}"),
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
    (r"\\(?:simeq|approx|equiv)(?![a-z])", "="),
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
        (
            r"\\(?:sin|cos|exp) ?\d(?![\s$]{0,99}+(?:[&+-]|\\\\|\\cr|\Z))",
            "it is not clear where the argument of a function ends; add brackets",
        ),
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
# All that stands between a matrix and the end of its formula, if that is mathematics alone.
_REST_OF_FORMULA = re.compile(
    rf"(?P<mark>\\end\{{{_KINDS}\}}(?:\s{{0,99}}\\right.)?+)"
    r"(?P<outside>(?:\\(?:mathrm|text|rm)\{? ?[kMGTm]?eV|\\(?!begin|end|text|mbox|q?quad)[a-zA-Z]++"
    r"|\\[,;:! ]|[kMGTm]?eV|[a-zA-Z](?![a-zA-Z])|\n(?!\s*\n)|[^a-zA-Z\\$=;\n]){1,200}+)"
    rf"(?=\\end\{{(?:{_DISPLAYS})|\$|\\\]|;)"
)
# A power of ten with a unit, in brackets after the name: M [10^13 GeV] =
_UNIT_ON_THE_LEFT = re.compile(rf"([^\d[][^[]*+)\[ *+(10\^\([+-]?\d++\)) *+(?:{UNIT}) *+\] *+=")
_FACTOR_ON_THE_LEFT = re.compile(r"[*/][ (]*+[\d.]|^[ (]*+[\d.]")
_DEFINES = re.compile(rf"[^=\n{_OPEN}]{{0,200}}+{_OPEN}")
_CORNERED = re.compile(rf"{_OPEN}{_OPEN}(\s*+&[^{_CLOSE}]*+(?:{_CLOSE},{_OPEN}[^{_CLOSE}]*+)++)")
_EMPTY = re.compile(rf"(?<=[{_OPEN}&])(\s*+)(?=[&{_CLOSE}])")
_NAME = re.compile(r"(?m)(?:^|(?<=;)|(?<=\x02\x02,)|(?<=\x02\x02\),))[^=;\n\x01\x02]{1,80}=")
# Indices belong to a name: M_(12), Y^(u), m^(0). A power, a transpose or a dagger does not.
_DECORATION = re.compile(
    r"_\([^()]*+\)|\^(?!\(? *+(?:[TtH2*-]|\\(?:dag|top|ast))\w*+ *+\)?)(?:\(++[^()]*+\)++|\\?\w++)"
)


def from_plain_tex(text: str) -> str:
    r"""Plain TeX's \pmatrix{...} becomes LaTeX's environment."""
    open_groups: list[str | None] = []

    def respelt(mark: re.Match[str]) -> str:
        if mark[0] != "}":
            open_groups.append(mark[1])
            return rf"\begin{{{mark[1]}}}" if mark[1] else "{"
        kind = open_groups.pop() if open_groups else None
        return rf"\end{{{kind}}}" if kind else "}"

    return _PLAIN_TEX.sub(respelt, text) if re.search(r"\\p?matrix\b", text) else text


def _with_minus_for_dashes(text: str, ledger: Ledger) -> str:
    if dash := _DASH.search(text):
        problem = "the doubled sign '--' is read as TeX's dash, that is as one minus; write $-$"
        ledger.doubt(line_of(text, dash.end()), problem)
    return _DASH.sub(r"\1-", text)


def _without_labels(table: re.Match[str]) -> str:
    """Drop the labels of a table with an empty corner."""
    top, *rows = (row.split("&") for row in table[1].split(f"{_CLOSE},{_OPEN}"))
    labels = [cell.strip() for cell in top[1:] + [row[0] for row in rows]]
    if not all(map(is_label, labels)):
        return table[0]
    kept = ["\n" * row[0].count("\n") + "&".join(row[1:]) for row in rows]
    return 2 * _OPEN + "\n" * "".join(top).count("\n") + f"{_CLOSE},{_OPEN}".join(kept)


def _refuse_doubts(text: str) -> None:
    begun = None
    for mark in _MARK.finditer(text):
        if mark[1] == "end" and begun is not None:
            for pattern, problem in _DOUBTS:
                if doubt := pattern.search(text, begun, mark.start()):
                    raise at_line(line_of(text, doubt.start()), problem)
        begun = mark.end() if mark[1] == "begin" else None


def _unbroken(formula: re.Match[str]) -> str:
    """A line end means nothing inside a formula, so it moves into the matrix."""
    outside = formula["outside"]
    breaks = "\n" * formula["outside"].count("\n")
    if formula["mark"].startswith(r"\begin"):
        return outside.replace("\n", " ") + formula["mark"] + breaks
    return breaks + formula["mark"] + outside.replace("\n", " ")


def _with_rest_of_formula(formula: re.Match[str]) -> str:
    """A number that follows a matrix within its formula multiplies it."""
    rest = formula["outside"]
    times = "*" if re.match(r"(?:\s|\\[,;:! ])*+\.?\d", rest) else ""
    return "\n" * rest.count("\n") + formula["mark"] + times + rest.replace("\n", " ")


def _without_alignment(text: str) -> str:
    """Outside a matrix, & only aligns, and a row's end parts two formulas."""
    pieces = []
    at = 0
    depth = 0
    for mark in [*_MARK.finditer(text), None]:
        piece = text[at : mark.end() if mark else None]
        pieces.append(piece if depth > 0 else re.sub(_ROW_END, ";", piece).replace("&", " "))
        if mark:
            at = mark.end()
            depth += 1 if mark[1] == "begin" else -1
    return "".join(pieces)


def _named(text: str, ledger: Ledger) -> str:
    """Each left side becomes a plain name. What that drops from a matrix's is accounted for."""
    line = 1
    counted = 0

    def plain(left: re.Match[str]) -> str:
        nonlocal line, counted
        line += text.count("\n", counted, left.start())
        counted = left.start()
        name = left[0]
        factor = ""
        if _DEFINES.match(text, left.end()):
            if unit := _UNIT_ON_THE_LEFT.fullmatch(name):
                name = unit[1] + "="
                factor = f" {unit[2]} *"
            elif _FACTOR_ON_THE_LEFT.search(name):
                raise at_line(line, "a factor stands left of the = sign; move it to the right")
            ledger.words(line, _DECORATION.sub("", without_unit(name)))
        else:
            ledger.setting(line, name.strip(" =\\"), text[left.end() : left.end() + 20].strip())
        return re.sub(r"[^\w=]", "", name) + factor

    return _NAME.sub(plain, text)


def _without_comments(text: str, ledger: Ledger) -> str:
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if comment := re.search(r"(?<![\\0-9])%.*", line):
            ledger.comment(number, comment[0])
            lines[number - 1] = line[: comment.start()]
    return "\n".join(lines)


def as_lists(text: str, ledger: Ledger) -> str:
    text = _without_comments(text, ledger)
    _refuse_doubts(text)
    text = _with_minus_for_dashes(text, ledger)
    text = _BEFORE.sub(_unbroken, _without_alignment(text))
    text = _REST_OF_FORMULA.sub(_with_rest_of_formula, _AFTER.sub(_unbroken, text))
    for pattern, new in _STEPS:
        text = re.sub(pattern, new, text)
    text = _CORNERED.sub(_without_labels, text)
    text = _EMPTY.sub(r"\1,", text).replace("&", ",")  # an empty cell must be seen
    return _named(text, ledger).replace(_OPEN, "{").replace(_CLOSE, "}")
