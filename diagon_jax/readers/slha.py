"""SLHA-style blocks of `i j value` lines, each with an optional IM partner."""

import re
from typing import NamedTuple

import numpy as np

from diagon_jax.common.limits import MAX_SIZE
from diagon_jax.readers.numbers import parse_number

HEADER = re.compile(
    r"^[ \t]*block[ \t]+(\w+)[ \t]*(?:Q[ \t]*=[ \t]*([^\s#]+))?[ \t]*(?:#.*)?$", re.I | re.M
)


class Block(NamedTuple):
    name: str
    scale: float | None
    line: int
    rows: list[tuple[int, list[str]]]

    @property
    def is_matrix(self) -> bool:
        return any(len(cells) == 3 and all(map(_is_index, cells[:2])) for _, cells in self.rows)


def _is_index(cell: str) -> bool:
    return re.fullmatch(r"[0-9]{1,3}", cell) is not None and 1 <= int(cell) <= MAX_SIZE


def _real(cell: str, line: int) -> float:
    try:
        value = parse_number(cell)
    except ValueError as error:
        raise ValueError(f"line {line}: {error}") from None
    if isinstance(value, complex):
        raise ValueError(
            f"line {line}: {cell!r} is complex; an imaginary part goes in the IM block"
        )
    return value


def read_blocks(text: str) -> list[Block]:
    blocks: list[Block] = []
    rows: list[tuple[int, list[str]]] | None = None
    for number, line in enumerate(text.split("\n"), 1):
        cells = line.split("#")[0].split()
        if not cells:
            continue
        if match := HEADER.match(line.strip()):
            rows = []
            blocks.append(
                Block(match[1].upper(), _real(match[2], number) if match[2] else None, number, rows)
            )
        elif cells[0].upper() in ("DECAY", "DECAY1L", "XSECTION"):
            rows = []
        elif (cells[0][0] in "0123456789+-.") != (rows is not None):
            # Under a damaged header, entries would be lost or join the wrong block.
            problem = (
                "this entry is in no block" if rows is None else f"{cells[0]!r} starts no block"
            )
            raise ValueError(
                f"line {number}: {problem}; a header reads 'BLOCK name' or 'BLOCK name Q= scale'"
            )
        elif rows is not None:
            rows.append((number, cells))
    return blocks


def matrix_names(blocks: list[Block]) -> list[str]:
    """IMX is the partner of a block X. Without one, X is zero."""
    return list(dict.fromkeys(block.name.removeprefix("IM") for block in blocks if block.is_matrix))


def _entries(block: Block) -> dict[tuple[int, int], float]:
    entries = {}
    for line, cells in block.rows:
        if len(cells) != 3 or not all(map(_is_index, cells[:2])):
            raise ValueError(
                f"line {line}: expected 'i j value', with i and j from 1 to {MAX_SIZE}"
            )
        at = (int(cells[0]) - 1, int(cells[1]) - 1)
        if at in entries:
            raise ValueError(
                f"line {line}: entry {cells[0]} {cells[1]} of {block.name} is given twice"
            )
        entries[at] = _real(cells[2], line)
    return entries


def block_matrix(blocks: list[Block], name: str, scale: float | None) -> np.ndarray:
    """Entries that are left out are zero, and the highest index gives the size."""
    named = [block for block in blocks if block.name in (name, f"IM{name}")]
    scales = sorted({block.scale for block in named if block.scale is not None})
    if scale is not None:
        nearest = min(scales, key=lambda q: abs(q - scale), default=np.inf)
        if not abs(nearest - scale) <= 1e-3 * abs(scale):
            raise ValueError(f"{name} is not given at Q = {scale:g}; its scales are {scales}")
        named = [block for block in named if block.scale in (nearest, None)]
    elif len(scales) > 1:
        raise ValueError(
            f"{name} is given at the scales {scales}; pick one with the `scale` option"
        )

    parts: dict[bool, dict] = {}
    for block in named:
        if (imaginary := block.name != name) in parts:
            raise ValueError(f"line {block.line}: the block {block.name} appears twice; keep one")
        parts[imaginary] = _entries(block)
    n = 1 + max((max(at) for entries in parts.values() for at in entries), default=-1)
    matrix = np.zeros((n, n), complex if True in parts else float)
    for imaginary, entries in parts.items():
        for at, value in entries.items():
            matrix[at] += 1j * value if imaginary else value
    return matrix
