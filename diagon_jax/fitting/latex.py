"""A fit's tables in LaTeX. They need no package."""

import re
import unicodedata

from diagon_jax.common.names import symbol
from diagon_jax.fitting import report
from diagon_jax.fitting.record import FitRecord

_ESCAPES = {
    **{mark: rf"\{mark}" for mark in "#$%&_{}"},
    **{mark: rf"\texttt{{\char{ord(mark)}}}" for mark in '\\^~"`'},
    **{mark: f"${mark}$" for mark in "<>|"},
    "-": "-{}",
}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
_CAPITALS = re.compile("gamma|delta|theta|lambda|xi|pi|sigma|upsilon|phi|psi|omega")


def _character(mark: str) -> str:
    if mark.isspace():
        return " "
    if mark.isprintable() and mark <= "\xff" and unicodedata.normalize("NFD", mark)[0].isascii():
        return _ESCAPES.get(mark, mark)
    if match := _GREEK.fullmatch(unicodedata.name(mark, "")):
        letter = match[2].lower().replace("lamda", "lambda")
        if match[1] == "SMALL" and letter != "omicron" and "\u03b1" <= mark <= "\u03c9":
            return f"$\\{letter}$"
        if _CAPITALS.fullmatch(letter):
            return f"$\\{letter.title()}$"
    return f"[U+{ord(mark):04X}]"


def text(name: str) -> str:
    """In braces, as a bracket or a star would otherwise join the line break before it."""
    return "{" + "".join(map(_character, name)) + "}"


def _number(cell: str) -> str:
    """From the form that the report prints."""
    number, free, _ = cell.partition(" (not constrained)")
    number = re.sub(r" \+(\S+) -([\d.]+)", r"^{+\1}_{-\2}", number.replace("+-", r"\pm"))
    number = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", number)
    number = number.replace("inf", r"\infty").replace("nan", r"\mathrm{NaN}")
    return f"${number}${free}"


def as_latex(result: FitRecord, degrees: bool) -> str:
    blocks = []
    for header, *rows in report.tables(result, degrees):
        lines = [rf"\begin{{tabular}}{{{'l' * len(header)}}}", r"\hline"]
        lines += [" & ".join(header) + r" \\", r"\hline"]
        for name, *cells in rows:
            known = header[0] != "Parameter" and symbol(name)
            label = f"${known}$" if known else text(name)
            unit = r" [$^\circ$]" * (degrees and result.is_angle(name))
            lines.append(" & ".join([label + unit, *map(_number, cells)]) + r" \\")
        if "Pull" in header:
            chi2 = _number(f"{round(result.chi2, 4):.4g}")
            total = rf"$\chi^2$ / d.o.f. & {chi2} / {result.dof} & & \\"
            lines += [r"\hline", total]
        blocks.append("\n".join([*lines, r"\hline", r"\end{tabular}"]))
    return "\n\n".join(blocks) + "\n"
