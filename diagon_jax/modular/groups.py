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


class Irrep(NamedTuple):
    quarter: int  # S = i^quarter * real
    real: np.ndarray
    powers: tuple[int, ...]  # T = diag(exp(2 pi i power / level))

    def times(self, quarter: int, power: int) -> "Irrep":
        """The product with a singlet."""
        return Irrep(self.quarter + quarter, self.real, tuple(x + power for x in self.powers))


def root(x: int | Decimal) -> Decimal:
    return Decimal(x).sqrt()


def matrix(rows: list[list[int | Decimal]], over: int | Decimal) -> np.ndarray:
    return np.array(rows, object) / Decimal(over)


def _at_level(level: int) -> dict[str, Irrep]:
    one, r2, r3, r5, r6 = Irrep(0, matrix([[1]], 1), (0,)), *map(root, (2, 3, 5, 6))
    if level == 2:
        return {
            "1": one,
            "1'": one.times(2, 1),
            "2": Irrep(0, matrix([[-1, -r3], [-r3, 1]], 2), (0, 1)),
        }
    if level == 3:
        two = Irrep(3, matrix([[1, r2], [r2, -1]], r3), (1, 0))
        three = Irrep(0, matrix([[-1, 2, 2], [2, -1, 2], [2, 2, -1]], 3), (0, 1, 2))
        primed = {
            f"{n}{primes}": x.times(0, len(primes))
            for n, x in ((1, one), (2, two))
            for primes in ("", "'", "''")
        }
        return primed | {"3": three}
    if level == 4:
        two = Irrep(0, matrix([[-1, r3], [r3, 1]], 2), (0, 2))
        three = Irrep(2, matrix([[0, r2, r2], [r2, -1, 1], [r2, 1, -1]], 2), (2, 3, 1))
        marks = {"": (0, 0), "'": (2, 2), "^": (1, 3), "^'": (3, 1)}
        bases = ((1, one), (2, two), (3, three))
        return {
            f"{n}{mark}": x.times(*by)
            for n, x in bases
            for mark, by in marks.items()
            if n != 2 or "'" not in mark
        }
    p, q = (r5 + 1) / 2, (r5 - 1) / 2  # the golden ratio and its inverse
    a, b, c, d = q * q, -2 * p, 2 * q, p * p
    five = [
        [-1, r6, r6, r6, r6],
        [r6, a, b, c, d],
        [r6, b, d, a, c],
        [r6, c, a, d, b],
        [r6, d, c, b, a],
    ]
    four = [[1, q, p, -1], [q, -1, 1, p], [p, 1, -1, q], [-1, p, q, 1]]
    return {
        "1": one,
        "3": Irrep(0, matrix([[1, -r2, -r2], [-r2, -p, q], [-r2, q, -p]], r5), (0, 1, 4)),
        "3'": Irrep(0, matrix([[-1, r2, r2], [r2, -q, p], [r2, p, -q]], r5), (0, 2, 3)),
        "4": Irrep(0, matrix(four, r5), (1, 2, 3, 4)),  # type: ignore[arg-type]
        "5": Irrep(0, matrix(five, 5), (0, 1, 2, 3, 4)),  # type: ignore[arg-type]
    }


def irreps(group: str) -> dict[str, Irrep]:
    """Call it within a decimal context. A group that is no double cover has the real S only."""
    check_option("group", group, LEVELS)
    found = _at_level(LEVELS[group])
    return {name: x for name, x in found.items() if group.endswith("'") or x.quarter % 2 == 0}


@functools.cache
def in_doubles(group: str) -> dict[str, np.ndarray]:
    """S and T of each irrep."""
    with decimal.localcontext(decimal.Context(40)):
        found = irreps(group)
    level = LEVELS[group]
    roots = (
        np.exp(2j * np.pi * np.arange(level) / level)
        if level % 2
        else 1j ** (4 // level * np.arange(level))
    )
    return {
        name: np.array(
            [
                1j ** (x.quarter % 4) * x.real.astype(float),
                np.diag(roots[np.array(x.powers) % level]),
            ]
        )
        for name, x in found.items()
    }


def generators(group: str, irrep: str) -> np.ndarray:
    """S and T of an irrep, as an array of shape (2, dimension, dimension).

    Example:
        >>> import diagon_jax as dj
        >>> dj.modular.generators("S3", "2")[1].real.tolist()
        [[1.0, 0.0], [0.0, -1.0]]
    """
    check_option("group", group, LEVELS)
    check_option("irrep", irrep, in_doubles(group))
    return in_doubles(group)[irrep].copy()
