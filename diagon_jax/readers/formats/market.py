"""The Matrix Market exchange format."""

from typing import NamedTuple

import numpy as np

from diagon_jax.common.limits import MAX_SIZE
from diagon_jax.readers.text.accounting import Ledger
from diagon_jax.readers.text.lines import at_line
from diagon_jax.readers.text.numbers import parse_number

BANNER = "%%matrixmarket"
# For each symmetry, how far below the diagonal the entries of a dense file begin.
_FIRST_DIAGONAL = {"general": -MAX_SIZE, "symmetric": 0, "hermitian": 0, "skew-symmetric": 1}
LONGEST_SIZE = 7  # digits


class Banner(NamedTuple):
    is_sparse: bool
    is_complex: bool
    symmetry: str

    def mirrored(self, value: float | complex) -> float | complex:
        if self.symmetry == "skew-symmetric":
            return -value
        return value.conjugate() if self.symmetry == "hermitian" else value


def _banner(line: str) -> Banner:
    words = line.lower().split()
    if len(words) != 5 or words[3] == "pattern" or words[4] not in _FIRST_DIAGONAL:
        raise at_line(1, "this Matrix Market header names no matrix of numbers; save it again")
    return Banner(words[2] == "coordinate", words[3] == "complex", words[4])


def _entry(cells: list[str], banner: Banner) -> float | complex:
    parts = [parse_number(cell) for cell in cells]
    if len(parts) != 1 + banner.is_complex or complex in map(type, parts):
        raise ValueError(f"expected {1 + banner.is_complex} real number(s), as the header says")
    return parts[0] + 1j * parts[1] if banner.is_complex else parts[0]


def read_market(text: str, ledger: Ledger) -> np.ndarray:
    first, *rest = text.split("\n")
    banner = _banner(first)
    lines = []
    for number, line in enumerate(rest, 2):
        content, _, comment = line.partition("%")
        if comment:
            ledger.comment(number, comment)
        if content.strip():
            lines.append((number, content.split()))

    number, sizes = lines.pop(0) if lines else (1, [])
    are_sizes = all(size.isdecimal() and len(size) <= LONGEST_SIZE for size in sizes)
    if len(sizes) != 2 + banner.is_sparse or not are_sizes:
        raise at_line(number, "expected the size of the Matrix Market matrix")
    rows, columns = map(int, sizes[:2])
    if max(rows, columns) > MAX_SIZE or (banner.symmetry != "general" and rows != columns):
        raise at_line(number, f"the size must suit the symmetry, and be at most {MAX_SIZE}")
    diagonal = _FIRST_DIAGONAL[banner.symmetry]
    places = [(i, j) for j in range(columns) for i in range(rows) if i - j >= diagonal]
    count = int(sizes[2]) if banner.is_sparse else len(places)
    if len(lines) != count:
        raise at_line(
            number, f"{count} entries are announced, but {len(lines)} follow; save it again"
        )

    matrix = np.zeros((rows, columns), complex if banner.is_complex else float)
    seen = set()
    for k, (number, cells) in enumerate(lines):
        try:
            i, j = (int(x) - 1 for x in cells[:2]) if banner.is_sparse else places[k]
            value = _entry(cells[2:] if banner.is_sparse else cells, banner)
            if not (0 <= i < rows and 0 <= j < columns) or (i, j) in seen:
                raise ValueError("this entry is outside the matrix, or given twice; remove it")
        except ValueError as error:
            raise at_line(number, error) from None
        seen.add((i, j))
        if banner.symmetry != "general":
            seen.add((j, i))
            matrix[j, i] = banner.mirrored(value)
        matrix[i, j] = value
    return matrix
