"""Lists the patterns of zeros in 3x3 matrices, and finds the phases that rephasing cannot remove.

The matrices share their left-handed fields. Rephasing those by the angles a, and the right-handed
fields of a general matrix by b, turns the entry (i, j) by

    a_i + b_j  (general),    a_i + a_j  (symmetric),    a_i - a_j  (Hermitian).

A set of entries can be made positive together if their turns are linearly independent. Each
further entry keeps a phase. The diagonal of a Hermitian matrix never turns, and keeps its sign.
"""

import enum
import itertools
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from diagon_jax.common.batches import pieces

Symmetry: TypeAlias = Literal["general", "symmetric", "hermitian"]

PERMUTATIONS = [list(order) for order in itertools.permutations(range(3))]
MAX_MATRICES = 7  # so that the bits of all their masks fit into one integer
MAX_CANDIDATES = 10**6
AT_ONCE = 8192  # textures, each with a projector of its own

# The code of a mask has a bit for each entry. That of the heaviest generation counts most.
BITS = 2 ** np.arange(9).reshape(3, 3)
MASKS = (np.arange(2**9)[:, None, None] & BITS) > 0


class Entry(enum.IntEnum):
    """What an entry of a texture can be."""

    ZERO = 0
    POSITIVE = 1
    COMPLEX = 2
    SIGNED = 3


def independent_places(symmetry: Symmetry) -> list[tuple[int, int]]:
    return [(i, j) for i in range(3) for j in range(3) if symmetry == "general" or i <= j]


def _codes(masks: np.ndarray) -> np.ndarray:
    return (masks * BITS).sum((-2, -1))


def _relabelled(symmetry: Symmetry, left: list[int]) -> np.ndarray:
    """Return for each code that of the mask with permuted left-handed fields.

    The right-handed fields of a general matrix then take the order with the largest code.
    """
    orders = PERMUTATIONS if symmetry == "general" else [left]
    return np.max([_codes(MASKS[:, left][:, :, right]) for right in orders], axis=0)


def _choices(symmetry: Symmetry, relabel: bool, full_rank: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the codes that one matrix may have, and the number of independent zeros of each."""
    allowed = np.ones(len(MASKS), bool)
    if symmetry != "general":
        allowed &= (MASKS.mT == MASKS).all((1, 2))
    elif relabel:
        allowed &= _relabelled(symmetry, [0, 1, 2]) == _codes(MASKS)
    if full_rank:  # the determinant must have a term
        allowed &= np.any([MASKS[:, [0, 1, 2], order].all(1) for order in PERMUTATIONS], axis=0)
    rows, columns = np.transpose(independent_places(symmetry))
    return np.flatnonzero(allowed), (~MASKS[allowed][:, rows, columns]).sum(1)


def _combinations(choices: list[tuple[np.ndarray, np.ndarray]], zeros: int) -> np.ndarray:
    """Return a row of codes for each way to have so many zeros in all."""
    # ways[k][z] counts how the matrices from number k on can have z zeros.
    ways = [np.ones(1)]
    for _, own_zeros in reversed(choices):
        ways.insert(0, np.convolve(ways[0], np.bincount(own_zeros)))
    if zeros >= len(ways[0]):
        raise ValueError(
            f"These matrices can have at most {len(ways[0]) - 1} independent zeros, not {zeros}. "
            "Ask for fewer, or allow massless states with full_rank=False."
        )
    if ways[0][zeros] > MAX_CANDIDATES:
        raise ValueError(
            f"There would be {ways[0][zeros]:,.0f} patterns to go through, and the limit is "
            f"{MAX_CANDIDATES:,}. Ask for fewer matrices, or more zeros, or relabel=True."
        )
    rows = np.zeros((1, 0), int)
    missing = np.array([zeros])
    for (codes, own_zeros), later in zip(choices, ways[1:], strict=True):
        left_over = missing[:, None] - own_zeros
        row, choice = np.nonzero((left_over >= 0) & (left_over < len(later)))
        rows = np.column_stack([rows[row], codes[choice]])
        missing = left_over[row, choice]
    return rows


def all_masks(
    symmetries: Sequence[Symmetry], zeros: int, relabel: bool, full_rank: bool
) -> np.ndarray:
    """Return an array of shape (textures, matrices, 3, 3), which is False for a zero.

    Of the patterns that differ by permuting fields, the one with the largest codes stays.
    """
    codes = _combinations([_choices(x, relabel, full_rank) for x in symmetries], zeros)
    weights = len(MASKS) ** np.arange(len(symmetries))[::-1]
    for left in PERMUTATIONS if relabel else []:
        images = [_relabelled(x, left)[own] for x, own in zip(symmetries, codes.T, strict=True)]
        codes = codes[codes @ weights >= weights @ np.array(images)]
    return MASKS[codes[::-1]]


def _turn(symmetries: Sequence[Symmetry], number: int, i: int, j: int) -> np.ndarray:
    """Return how far an entry turns with each field: the left-handed ones, then each matrix's."""
    turn = np.zeros((1 + len(symmetries), 3))
    turn[0, i] = 1
    if symmetries[number] == "general":
        turn[1 + number, j] = 1
    else:
        turn[0, j] += 1 if symmetries[number] == "symmetric" else -1
    return turn.ravel()


def _kinds_of_some(symmetries: Sequence[Symmetry], masks: np.ndarray) -> np.ndarray:
    kinds = np.zeros(masks.shape, np.int8)
    # This projects onto the rephasings that turn none of the entries made positive so far.
    unused = np.tile(np.eye(3 + 3 * len(symmetries)), (len(masks), 1, 1))
    for number, symmetry in enumerate(symmetries):
        for i, j in reversed(independent_places(symmetry)):
            is_free = masks[:, number, i, j]
            rephasing = unused @ _turn(symmetries, number, i, j)
            length = np.linalg.norm(rephasing, axis=1)
            turns = is_free & (length > 1e-6)
            direction = rephasing[turns] / length[turns, None]
            unused[turns] -= direction[:, :, None] * direction[:, None, :]
            fixed = Entry.SIGNED if symmetry == "hermitian" and i == j else Entry.COMPLEX
            kinds[:, number, i, j] = np.where(turns, Entry.POSITIVE, fixed) * is_free
            if symmetry != "general":
                kinds[:, number, j, i] = kinds[:, number, i, j]
    return kinds


def kinds_of_entries(symmetries: Sequence[Symmetry], masks: np.ndarray) -> np.ndarray:
    """Return the `Entry` of each place. The heavy generations are the first to be made positive."""
    parts = [_kinds_of_some(symmetries, masks[rows]) for rows in pieces(len(masks), AT_ONCE)]
    return np.concatenate(parts)
