"""What ROOT's TMatrix::Print writes, spelt as a table in strips. Every line keeps its number.

2x2 matrix is as follows

     |      0    |      1    |
-------------------------------
   0 |        1.5        -0.2
   1 |        0.3           4
"""

import re

from diagon_jax.readers.text.lines import at_line

_BANNER = re.compile(r"(?m)^ *+(\d++x\d++) matrix is as follows *+$")
_COLUMNS = re.compile(r" *+\|(?: *+-?\d++ *+\|)++ *+")
_RULE = re.compile(r" *+-{5,}+ *+")
_ROW_NUMBER = re.compile(r"^ *+-?\d++ \|")


def as_table(text: str) -> str:
    """Any other text stays as it is. Of several matrices, those with no title are numbered."""
    are_several = len(_BANNER.findall(text)) > 1
    if not _BANNER.search(text):
        return text
    lines = text.split("\n")
    count = 0
    size = ""
    above = ""
    columns_done = 0
    columns_in_strip = 0
    for i, line in enumerate(lines):
        if banner := _BANNER.match(line):
            count += 1
            size = banner[1]
            columns_done = 0
            has_title = above.endswith((":", "="))
            lines[i] = f"matrix{count}:" if are_several and not has_title else ""
        elif size and _COLUMNS.fullmatch(line):
            if not _RULE.fullmatch("".join(lines[i + 1 : i + 2])):
                raise at_line(i + 2, "ROOT's rule of dashes is missing; print the matrix again")
            columns_in_strip = line.count("|") - 1
            lines[i] = "" if columns_done else f"{size} Matrix"
        elif columns_in_strip:
            lines[i] = f"Columns {columns_done + 1} through {columns_done + columns_in_strip}"
            columns_done += columns_in_strip
            columns_in_strip = 0
        elif size:
            lines[i] = _ROW_NUMBER.sub("", line)
        above = line.strip() or above
    return "\n".join(lines)
