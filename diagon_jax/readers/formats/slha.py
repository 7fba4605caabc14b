"""SLHA-style blocks of `i j value` lines, each with an optional IM partner."""

import re
from typing import NamedTuple, TypeAlias

import numpy as np

from diagon_jax.common.checks import warn
from diagon_jax.common.limits import MAX_SIZE
from diagon_jax.readers.options import Shape
from diagon_jax.readers.text.accounting import Ledger
from diagon_jax.readers.text.lines import at_line
from diagon_jax.readers.text.numbers import parse_number

Entries: TypeAlias = dict[tuple[int, int], float]

_SCALE = r"(?:(?:Q[ \t]*+=[ \t]*+|(?=[0-9]))([^\s#G]++)[ \t]*+(?:GeV)?)?[ \t]*+"
HEADER = re.compile(rf"^[ \t]*+block[ \t]++([\w.+-]++)[ \t]*+{_SCALE}(?:#.*)?$", re.I | re.M)
_NO_BLOCK = ("DECAY", "XSECTION", "<", "]]>", "-->")  # what else may begin a part of a file
_ADVICE = "a header reads 'BLOCK name' or 'BLOCK name Q= scale'"

# SLHA2's soft masses, as SPheno completes them, and DsixTools' coefficients, as wilson does.
_HERMITIAN = re.compile(r"MS[QUDLE]2(?:IN)?|WCPHI(?:L1|L3|E|Q1|Q3|U|D)")
_SYMMETRIC = re.compile(r"WCLLPHIPHI")
# In the super-CKM and super-PMNS bases these are diagonal, and another block has the mixing.
MIXING_OF = {"YU": "VCKM", "YD": "VCKM", "YE": "UPMNS"}


class SlhaBlock(NamedTuple):
    name: str
    scale: str | None
    line: int
    rows: list[tuple[int, list[str]]]
    damaged: bool = False  # its header is

    @property
    def is_matrix(self) -> bool:
        return any(len(cells) == 3 and all(map(_is_index, cells[:2])) for _, cells in self.rows)


def _is_index(cell: str) -> bool:
    return re.fullmatch(r"[0-9]{1,3}", cell) is not None and 1 <= int(cell) <= MAX_SIZE


def _real(cell: str, line: int) -> float:
    try:  # Fortran drops the E before an exponent of three digits.
        value = parse_number(re.sub(r"^([+-]?[0-9]*\.[0-9]+)(?=[+-][0-9]{3}$)", r"\1E", cell))
    except ValueError as error:
        raise at_line(line, error) from None
    if isinstance(value, complex):
        raise at_line(line, f"{cell!r} is complex; an imaginary part goes in the IM block")
    return value


def read_blocks(text: str) -> list[SlhaBlock]:
    """Nothing is refused here: a fault matters only in the block that is asked for."""
    blocks: list[SlhaBlock] = []
    rows: list[tuple[int, list[str]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        cells = line.split("#")[0].split()
        if not cells:
            continue
        word = cells[0].upper()
        if match := HEADER.match(line.strip()):
            blocks.append(SlhaBlock(match[1].upper(), match[2], number, rows := []))
        elif word == "BLOCK":
            blocks.append(SlhaBlock("".join(cells[1:2]).upper(), None, number, rows := [], True))
        elif word.startswith(_NO_BLOCK):
            rows = []
        elif word[0].isalpha():
            # A misspelt header spoils the block above it, and the one that it names.
            rows.append((number, cells))
            glued = word.startswith("BLOCK") or len(cells) == 1
            named = word.removeprefix("BLOCK") if glued else cells[1].upper()
            blocks.append(SlhaBlock(named, None, number, rows := [], True))
        else:
            rows.append((number, cells))
    return blocks


def account_for_surroundings(text: str, blocks: list[SlhaBlock], name: str, ledger: Ledger) -> None:
    """The comments on a block's headers, and what precedes the first block of a plain file.

    All else belongs to some block, or to a table of decays.
    """
    lines = text.split("\n")
    for block in blocks:
        if block.name in (name, f"IM{name}"):
            ledger.comment(block.line, lines[block.line - 1].partition("#")[2])
    for number, line in enumerate(lines, 1):
        content = line.partition("#")[0].strip()
        if content.upper().startswith(("BLOCK", *_NO_BLOCK)):
            break
        ledger.words(number, content)


def is_from_sarah(blocks: list[SlhaBlock]) -> bool:
    """SPheno modules that SARAH wrote store Yukawa matrices with the right-handed index first."""
    programs = (cells for block in blocks if block.name == "SPINFO" for _, cells in block.rows)
    return any(cells[0] == "1" and "SARAH" in "".join(cells).upper() for cells in programs)


def warn_of_convention(blocks: list[SlhaBlock], name: str, matrix: np.ndarray) -> None:
    if name in MIXING_OF and is_from_sarah(blocks) and not is_diagonal(matrix):
        warn(f'SARAH stores block {name} right-left, so use it with convention="RL".')


def matrix_names(blocks: list[SlhaBlock]) -> list[str]:
    """IMX is the partner of a block X. Without one, X is zero."""
    names = (block.name.removeprefix("IM") for block in blocks if block.is_matrix)
    return [name for name in dict.fromkeys(names) if name]


def _entries(block: SlhaBlock) -> Entries:
    entries = {}
    for line, cells in block.rows:
        if cells[0][0].isalpha():
            raise at_line(line, f"{cells[0]!r} starts no block; {_ADVICE}")
        if len(cells) != 3 or not all(map(_is_index, cells[:2])):
            raise at_line(line, f"expected 'i j value', with i and j from 1 to {MAX_SIZE}")
        at = (int(cells[0]) - 1, int(cells[1]) - 1)
        if at in entries:
            raise at_line(line, f"entry {cells[0]} {cells[1]} of {block.name} is given twice")
        entries[at] = _real(cells[2], line)
    return entries


def _parts(blocks: list[SlhaBlock], name: str, scale: float | None) -> dict[bool, Entries]:
    """The real entries under False, and the imaginary ones under True."""
    named = [block for block in blocks if block.name in (name, f"IM{name}")]
    for block in named:
        if block.damaged:
            raise at_line(block.line, f"this line starts no block; {_ADVICE}")
    given = [None if x.scale is None else _real(x.scale, x.line) for x in named]
    scales = sorted({q for q in given if q is not None})
    if scale is not None and scales:
        nearest = min(scales, key=lambda q: abs(q - scale))
        if not abs(nearest - scale) <= 1e-3 * abs(scale):
            raise ValueError(f"{name} is not given at Q = {scale:g}; its scales are {scales}")
        named = [block for block, q in zip(named, given, strict=True) if q in (nearest, None)]
    elif scale is not None:
        raise ValueError(f"{name} is given at no scale; leave out the scale")
    elif len(scales) > 1:
        raise ValueError(
            f"{name} is given at the scales {scales}; pick one with the `scale` option"
        )
    parts: dict[bool, Entries] = {}
    for block in named:
        entries = _entries(block)
        if parts.setdefault(block.name != name, entries) != entries:
            raise at_line(
                block.line, f"the block {block.name} appears twice, and differs; keep one"
            )
    return parts


def _one_triangle(parts: dict[bool, Entries]) -> bool:
    sides = {i < j for entries in parts.values() for i, j in entries if i != j}
    return len(sides) == 1 and any(x for p in parts.values() for (i, j), x in p.items() if i != j)


def block_matrix(
    blocks: list[SlhaBlock],
    name: str,
    scale: float | None,
    shape: Shape | None = None,
    fill: str | None = None,
    kind: str | None = None,
) -> np.ndarray:
    """`fill` overrules the standards. `kind` completes a triangle that they leave open."""
    parts = _parts(blocks, name, scale)
    if fill is None and (_HERMITIAN.fullmatch(name) or _SYMMETRIC.fullmatch(name)):
        fill = "hermitian" if _HERMITIAN.fullmatch(name) else "symmetric"
    elif fill is None and _one_triangle(parts) and not (shape and shape[0] != shape[1]):
        fill = kind
        if kind is None:
            warn(
                f"Block {name} holds one triangle, and the other is taken as zero; give "
                'fill="symmetric", "hermitian" or "zero" (--fill).'
            )
    if fill in ("symmetric", "hermitian"):
        for imaginary, entries in parts.items():
            sign = -1 if imaginary and fill == "hermitian" else 1
            parts[imaginary] = {(j, i): sign * x for (i, j), x in entries.items()} | entries

    places = [at for entries in parts.values() for at in entries]
    ends = 1 + max((i for i, _ in places), default=-1), 1 + max((j for _, j in places), default=-1)
    if shape and (ends[0] > shape[0] or ends[1] > shape[1]):
        raise ValueError(f"the indices of {name} go up to {ends}, beyond shape={shape}")
    if shape is None and ends[0] != ends[1]:
        warn(
            f"The indices of block {name} end at {ends}, and it is padded to a square; give "
            f"shape={ends} or shape={(max(ends),) * 2} (--shape)."
        )
    matrix = np.zeros(shape or (max(ends),) * 2, complex if True in parts else float)
    for imaginary, entries in parts.items():
        for at, value in entries.items():
            matrix[at] += 1j * value if imaginary else value
    return matrix


def is_diagonal(matrix: np.ndarray) -> bool:
    """But for the traces that rounding leaves when a generator changes basis."""
    rows, columns = matrix.shape
    size = abs(matrix)
    return rows == columns and bool((size - np.diag(size.diagonal()) <= 1e-12 * size.max()).all())


def mixing(blocks: list[SlhaBlock], name: str, scale: float | None) -> np.ndarray | None:
    """The block VCKM or UPMNS, if there is one."""
    named = [block for block in blocks if block.name in (name, f"IM{name}")]
    if not named:
        return None
    scaled = any(block.scale for block in named)
    return block_matrix(blocks, name, scale if scaled else None, (3, 3), "zero")


def warn_of_mixing(blocks: list[SlhaBlock], name: str, matrix: np.ndarray) -> None:
    partner = MIXING_OF.get(name, "")
    mixes = any(
        len(cells) == 3 and cells[0] != cells[1] and re.match(r"[+0.-]*+[1-9]", cells[2])
        for block in blocks
        if partner and block.name in (partner, f"IM{partner}")
        for _, cells in block.rows
    )
    if mixes and is_diagonal(matrix):
        warn(
            f"Block {name} is diagonal, and the mixing is in block {partner}; read that too, or "
            "use `diagon observables`."
        )
