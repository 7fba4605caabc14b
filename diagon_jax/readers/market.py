"""The Matrix Market exchange format."""

import numpy as np

from diagon_jax.common.limits import MAX_SIZE
from diagon_jax.readers.numbers import parse_number
from diagon_jax.readers.text import at_line

BANNER = "%%matrixmarket"
_MIRRORS = ("general", "symmetric", "hermitian", "skew-symmetric")


def read_market(text: str) -> np.ndarray:
    banner, *rest = text.split("\n")
    words = banner.lower().split()
    if len(words) != 5 or words[3] == "pattern" or words[4] not in _MIRRORS:
        raise at_line(1, "this Matrix Market header names no matrix of numbers")
    sparse, parts, symmetry = words[2] == "coordinate", 1 + (words[3] == "complex"), words[4]
    lines = [(n, cells) for n, line in enumerate(rest, 2) if (cells := line.split("%")[0].split())]
    number, head = lines[0] if lines else (1, [])
    if len(head) != 2 + sparse or not all(x.isdecimal() and len(x) < 8 for x in head):
        raise at_line(number, "expected the size of the Matrix Market matrix")
    rows, columns = int(head[0]), int(head[1])
    if max(rows, columns) > MAX_SIZE or (symmetry != "general" and rows != columns):
        raise at_line(number, f"the size must suit the symmetry, and be at most {MAX_SIZE}")
    first = {"general": -MAX_SIZE, "skew-symmetric": 1}.get(symmetry, 0)
    places = [(i, j) for j in range(columns) for i in range(rows) if i - j >= first]
    if len(lines) - 1 != (count := int(head[2]) if sparse else len(places)):
        raise at_line(number, f"{count} entries are announced, but {len(lines) - 1} follow")
    matrix, seen = np.zeros((rows, columns), complex if parts == 2 else float), set()
    for k, (number, cells) in enumerate(lines[1:]):
        try:
            i, j = (int(x) - 1 for x in cells[:2]) if sparse else places[k]
            values = [parse_number(x) for x in cells[2 * sparse :]]
            if len(values) != parts or complex in map(type, values):
                raise ValueError(f"expected {parts} real number(s)")
            if not (0 <= i < rows and 0 <= j < columns) or (i, j) in seen:
                raise ValueError("this entry is outside the matrix, or given twice")
        except ValueError as error:
            raise at_line(number, error) from None
        value = values[0] + 1j * values[1] if parts == 2 else values[0]
        seen.add((i, j))
        if symmetry != "general":
            seen.add((j, i))
            matrix[j, i] = {"symmetric": value, "hermitian": value.conjugate()}.get(
                symmetry, -value
            )
        matrix[i, j] = value
    return matrix
