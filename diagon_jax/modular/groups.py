"""The finite modular groups and their irreps, to as many digits as the decimal context has.

The bases are those of arXiv:1803.10391 (S3), 1706.08749 (A4), 2006.03058 (S4 and S4') and
1812.02158 (A5); T' has a symmetric one. In each, T is diagonal and S is a power of i times a
real matrix.
"""

import decimal
import functools
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from diagon_jax.common.checks import check_option

LEVELS = {"S3": 2, "A4": 3, "T'": 3, "S4": 4, "S4'": 4, "A5": 5}
Rows = list[list[int | Decimal]]


class Irrep(NamedTuple):
    """An irreducible representation, by its generators S and T."""

    quarter: int  # S = i^quarter * real
    real: np.ndarray
    powers: tuple[int, ...]  # T = diag(exp(2 pi i power / level))

    def times(self, quarter: int, power: int) -> "Irrep":
        """The product with a singlet."""
        return Irrep(self.quarter + quarter, self.real, tuple(x + power for x in self.powers))


def root(x: int | Decimal) -> Decimal:
    return Decimal(x).sqrt()


def matrix(rows: Rows, over: int | Decimal) -> np.ndarray:
    return np.array(rows, object) / Decimal(over)


SINGLET = Irrep(0, matrix([[1]], 1), (0,))


def _of_s3() -> dict[str, Irrep]:
    r3 = root(3)
    doublet = Irrep(0, matrix([[-1, -r3], [-r3, 1]], 2), (0, 1))
    return {"1": SINGLET, "1'": SINGLET.times(2, 1), "2": doublet}


def _of_t_prime() -> dict[str, Irrep]:
    """Each prime multiplies T by a third root of 1."""
    r2 = root(2)
    doublet = Irrep(3, matrix([[1, r2], [r2, -1]], root(3)), (1, 0))
    triplet = Irrep(0, matrix([[-1, 2, 2], [2, -1, 2], [2, 2, -1]], 3), (0, 1, 2))
    table = {}
    for dimension, irrep in ((1, SINGLET), (2, doublet)):
        for primes in range(3):
            table[str(dimension) + "'" * primes] = irrep.times(0, primes)
    return table | {"3": triplet}


def _of_s4_prime() -> dict[str, Irrep]:
    """A prime multiplies S and T by -1. A hat multiplies S by i, and T by -i."""
    r2 = root(2)
    r3 = root(3)
    doublet = Irrep(0, matrix([[-1, r3], [r3, 1]], 2), (0, 2))
    triplet = Irrep(2, matrix([[0, r2, r2], [r2, -1, 1], [r2, 1, -1]], 2), (2, 3, 1))
    marks = {"": (0, 0), "'": (2, 2), "^": (1, 3), "^'": (3, 1)}
    table = {}
    for dimension, irrep in ((1, SINGLET), (2, doublet), (3, triplet)):
        for mark, singlet in marks.items():
            if dimension != 2 or "'" not in mark:  # a primed doublet is the same irrep
                table[f"{dimension}{mark}"] = irrep.times(*singlet)
    return table


def _of_a5() -> dict[str, Irrep]:
    r2, r5, r6 = map(root, (2, 5, 6))
    p = (r5 + 1) / 2  # the golden ratio
    q = (r5 - 1) / 2  # its inverse
    a = q * q
    b = -2 * p
    c = 2 * q
    d = p * p
    four: Rows = [[1, q, p, -1], [q, -1, 1, p], [p, 1, -1, q], [-1, p, q, 1]]
    five: Rows = [
        [-1, r6, r6, r6, r6],
        [r6, a, b, c, d],
        [r6, b, d, a, c],
        [r6, c, a, d, b],
        [r6, d, c, b, a],
    ]
    return {
        "1": SINGLET,
        "3": Irrep(0, matrix([[1, -r2, -r2], [-r2, -p, q], [-r2, q, -p]], r5), (0, 1, 4)),
        "3'": Irrep(0, matrix([[-1, r2, r2], [r2, -q, p], [r2, p, -q]], r5), (0, 2, 3)),
        "4": Irrep(0, matrix(four, r5), (1, 2, 3, 4)),
        "5": Irrep(0, matrix(five, 5), (0, 1, 2, 3, 4)),
    }


_AT_LEVEL = {2: _of_s3, 3: _of_t_prime, 4: _of_s4_prime, 5: _of_a5}


def irreps(group: str) -> dict[str, Irrep]:
    """Call it within a decimal context. A group that is no double cover has the real S only."""
    check_option("group", group, LEVELS)
    table = _AT_LEVEL[LEVELS[group]]()
    return {name: x for name, x in table.items() if group.endswith("'") or x.quarter % 2 == 0}


@functools.cache
def in_doubles(group: str) -> dict[str, np.ndarray]:
    """S and T of each irrep."""
    with decimal.localcontext(decimal.Context(40)):
        table = irreps(group)
    level = LEVELS[group]
    if level % 2:
        roots_of_one = np.exp(2j * np.pi * np.arange(level) / level)
    else:
        roots_of_one = 1j ** (4 // level * np.arange(level))  # these are exact
    pairs = {}
    for name, irrep in table.items():
        s = 1j ** (irrep.quarter % 4) * irrep.real.astype(float)
        t = np.diag(roots_of_one[np.array(irrep.powers) % level])
        pairs[name] = np.array([s, t])
    return pairs


@functools.cache
def elements(group: str) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The number of each matrix modulo the level, and the inverse of that element in each irrep."""
    level = LEVELS[group]
    words: dict[tuple[int, ...], tuple[int, ...]] = {(1, 0, 0, 1): ()}
    # A breadth-first search finds a word in S and T for each element.
    queue = list(words)
    for key in queue:
        for letter, step in enumerate(([[0, 1], [-1, 0]], [[1, 1], [0, 1]])):
            product = tuple((np.reshape(key, (2, 2)) @ step % level).ravel().tolist())
            if product not in words:
                words[product] = (*words[key], letter)
                queue.append(product)
    numbers = np.zeros((level,) * 4, np.int32)
    numbers[*np.transpose(list(words))] = range(len(words))
    inverses = {}
    for name, pair in in_doubles(group).items():
        unit = np.eye(len(pair[0]), dtype=complex)
        table = np.array(
            [functools.reduce(np.matmul, pair[list(word)], unit) for word in words.values()]
        )
        # Exact zeros keep the small components of a multiplet accurate.
        inverses[name] = np.where(abs(table) < 1e-12, 0, table).conj().mT
    return numbers.ravel(), inverses


def generators(group: str, irrep: str) -> np.ndarray:
    """S and T of an irrep, as an array of shape (2, dimension, dimension).

    Args:
        group: as for `forms`.
        irrep: its dimension, with primes, and with ^ for a hat, as in "3^'".

    Returns:
        A complex NumPy array, with S first.

    Raises:
        ValueError: if the group or the irrep is unknown. The message lists the known ones.

    Example:
        >>> import diagon_jax as dj
        >>> dj.modular.generators("S3", "2")[1].real.tolist()
        [[1.0, 0.0], [0.0, -1.0]]
    """
    check_option("group", group, LEVELS)
    check_option("irrep", irrep, in_doubles(group))
    return in_doubles(group)[irrep].copy()
