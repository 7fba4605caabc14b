"""Each multiplet as polynomials in the two basic functions (x, y) of its level.

The forms of weight k are spanned by the monomials x^(d - m) y^m of one degree d. S mixes x and y by
a real orthogonal matrix, and T turns y by a phase. The multiplets of an irrep are the null space of
C F = rho C. It is found in decimal arithmetic, so every machine gets the same doubles.
"""

import decimal
import functools
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from diagon_jax.modular.echelon import null_space
from diagon_jax.modular.groups import LEVELS, Irrep, irreps, matrix, root

# At each level, the degree for each unit of weight.
DEGREES = {2: Fraction(1, 2), 3: Fraction(1), 4: Fraction(2), 5: Fraction(5)}

# Where a paper gives a multiplet, its first coefficient, as its signed square. Others have 1.
# The keys are the level, the weight and the irrep.
PUBLISHED = {
    (2, 2, "2"): "1/64",
    (2, 4, "1"): "1/4096",
    (2, 4, "2"): "-1/4096",
    (3, 4, "1'"): "-144",
    (4, 1, "3^"): "-1",
    (4, 2, "2"): "1/2",
    (4, 2, "3'"): "1/2",
    (4, 3, "1^'"): "12",
    (4, 3, "3^"): "1/8",
    (4, 3, "3^'"): "1/4",
    (4, 4, "1"): "1/12",
    (4, 4, "2"): "1/16",
    (4, 4, "3"): "-9/2",
    (4, 4, "3'"): "1/16",
}


class _BasicFunctions(NamedTuple):
    s_matrix: np.ndarray  # S on (x, stretch * y)
    stretch: Decimal
    quarter: int  # S also gives i^quarter for each unit of weight


def _pair(level: int) -> _BasicFunctions:
    r2 = root(2)
    r3 = root(3)
    golden = (root(5) + 1) / 2
    return {
        2: _BasicFunctions(matrix([[-1, -r3], [-r3, 1]], 2), 8 * r3, 0),
        3: _BasicFunctions(matrix([[-1, r2], [r2, 1]], r3), -3 * r2, 3),
        4: _BasicFunctions(matrix([[1, 1], [1, -1]], r2), Decimal(2), 1),
        5: _BasicFunctions(matrix([[golden, 1], [1, -golden]], root(golden + 2)), Decimal(1), 1),
    }[level]


def _powers(polynomial: np.ndarray, highest: int) -> list[np.ndarray]:
    """The coefficients of its powers, from the zeroth on."""
    powers = [np.array([Decimal(1)])]
    for _ in range(highest):
        powers.append(np.convolve(powers[-1], polynomial))
    return powers


def _on_monomials(pair: _BasicFunctions, degree: int) -> np.ndarray:
    """Row m holds the coefficients of the image of x^(d - m) y^m."""
    scale = np.array([1, pair.stretch], object)
    first, second = (_powers(image, degree) for image in pair.s_matrix * scale / scale[:, None])
    return np.array([np.convolve(first[degree - m], second[m]) for m in range(degree + 1)])


def _solve(
    irrep: Irrep, level: int, action: np.ndarray, quarter: int, tolerance: Decimal
) -> np.ndarray:
    size = len(irrep.powers)
    count = len(action)
    # T leaves only the coefficients whose monomial has the phase of their component.
    places = [
        (m, j) for m in range(count) for j in range(size) if (m - irrep.powers[j]) % level == 0
    ]
    if (quarter - irrep.quarter) % 2 or not places:
        return np.zeros((0, size, count), object)
    sign = -1 if (quarter - irrep.quarter) % 4 else 1
    components = [j for _, j in places]
    monomials = [m for m, _ in places]
    # S maps C to inverse(rho) C F, and keeps lengths. So if it gives back the coefficients in these
    # places, it leaves nothing for the others, whose equations then hold of themselves.
    inverse_rho = irrep.real.T[np.ix_(components, components)]
    image = sign * inverse_rho * action.T[np.ix_(monomials, monomials)]
    solutions = null_space(image - np.identity(len(places), object), tolerance)
    copies = np.zeros((len(solutions), size, count), object)
    copies[:, components, monomials] = solutions
    return copies


@functools.cache
def coefficients(group: str, weight: int) -> dict[str, np.ndarray]:
    """Return for each irrep an array of the shape (copies, dimension, monomials)."""
    return {name: x.astype(float) for name, x in exact_coefficients(group, weight).items()}


def exact_coefficients(group: str, weight: int) -> dict[str, np.ndarray]:
    level = LEVELS[group]
    degree = max(int(weight * DEGREES[level]), 0)
    exists = weight >= 0 and (weight % 2 == 0 or group.endswith("'"))
    multiplets = {}
    # The coefficients span up to three digits for each degree. Half of the digits count as noise.
    digits = 60 + 6 * degree
    with decimal.localcontext(decimal.Context(digits)):
        pair = _pair(level)
        tolerance = Decimal(10) ** -(digits // 2)
        action = _on_monomials(pair, degree)
        for name, irrep in irreps(group).items():
            copies = np.zeros((0, len(irrep.powers), degree + 1), object)
            if exists:
                copies = _solve(irrep, level, action, pair.quarter * weight, tolerance)
            square = Fraction(PUBLISHED.get((level, weight, name), 1))
            modulus = root(Decimal(abs(square.numerator)) / square.denominator)
            multiplets[name] = copies * modulus.copy_sign(square.numerator)
    return multiplets
