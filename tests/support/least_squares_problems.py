"""Published problems of nonlinear least squares, each with its own starting points.

`REGRESSIONS` has the models of NIST's Statistical Reference Datasets for nonlinear regression
(www.itl.nist.gov/div898/strd), whose data are in the public domain. `PROBLEMS` are those of Moré,
Garbow and Hillstrom, ACM Trans. Math. Softw. 7 (1981) 17, under their numbers. Their numbers 9, 10,
15 and 17 are like NIST's, or among them.
"""

import jax.numpy as jnp
import numpy as np
from jax.numpy import cos, exp, sin

import diagon_jax as dj


def as_fit(residuals, low, high):
    """Return the arguments of a fit that minimises the sum of squares within these limits."""
    count = len(residuals(jnp.array(high, float)))

    def predict(p):
        return {f"r{i}": r for i, r in enumerate(residuals(p["x"]))}

    space = {"x": dj.Matrix([dj.Uniform(*limits) for limits in zip(low, high, strict=True)])}
    return predict, space, {f"r{i}": dj.Gaussian(0, 1) for i in range(count)}


def rational(b, x):
    degree = len(b) // 2
    return jnp.polyval(b[degree::-1], x) / (1 + x * jnp.polyval(b[:degree:-1], x))


def three_decays(b, x):
    return sum(b[i] * exp(-b[i + 1] * x) for i in (0, 2, 4))


def two_peaks(b, x):
    peaks = sum(b[i] * exp(-(((x - b[i + 1]) / b[i + 2]) ** 2)) for i in (2, 5))
    return b[0] * exp(-b[1] * x) + peaks


def three_cycles(b, x):
    total = b[0]
    for period, even, odd in (12, b[1], b[2]), b[3:6], b[6:9]:
        total += even * cos(2 * np.pi * x / period) + odd * sin(2 * np.pi * x / period)
    return total


REGRESSIONS = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    **dict.fromkeys(["BoxBOD", "Misra1a"], lambda b, x: b[0] * (1 - exp(-b[1] * x))),
    **dict.fromkeys(["Chwirut1", "Chwirut2"], lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x)),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": three_cycles,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-(((x - b[2]) / b[1]) ** 2) / 2),
    **dict.fromkeys(["Gauss1", "Gauss2", "Gauss3"], two_peaks),
    **dict.fromkeys(["Hahn1", "Kirby2", "Thurber"], rational),
    **dict.fromkeys(["Lanczos1", "Lanczos2", "Lanczos3"], three_decays),
    "MGH09": lambda b, x: b[0] * x * (x + b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),  # for log y
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - jnp.arctan(b[2] / (x - b[3])) / np.pi,
}


def rosenbrock(x):
    return jnp.append(10 * (x[1::2] - x[::2] ** 2), 1 - x[::2])


def freudenstein_roth(x):
    first = -13 + x[0] + ((5 - x[1]) * x[1] - 2) * x[1]
    second = -29 + x[0] + ((x[1] + 1) * x[1] - 14) * x[1]
    return jnp.stack([first, second])


def powell_badly_scaled(x):
    return jnp.stack([1e4 * x[0] * x[1] - 1, exp(-x).sum() - 1.0001])


def brown_badly_scaled(x):
    return jnp.stack([x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2])


def beale(x):
    return np.array([1.5, 2.25, 2.625]) - x[0] * (1 - jnp.stack([x[1], x[1] ** 2, x[1] ** 3]))


def jennrich_sampson(x):
    i = np.arange(1, 11)
    return 2 + 2 * i - exp(i * x[0]) - exp(i * x[1])


def helical_valley(x):
    turns = jnp.arctan(x[1] / x[0]) / (2 * np.pi) + (x[0] < 0) / 2
    return jnp.stack([10 * (x[2] - 10 * turns), 10 * (jnp.sqrt(x[:2] @ x[:2]) - 1), x[2]])


def bard(x):
    y = np.array([14, 18, 22, 25, 29, 32, 35, 39, 37, 58, 73, 96, 134, 210, 439]) / 100
    u = np.arange(1, 16)
    return y - x[0] - u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2])


def gulf(x):
    t = np.arange(1, 11) / 100
    return exp(-(abs(25 + (-50 * np.log(t)) ** (2 / 3) - x[1]) ** x[2]) / x[0]) - t


def box(x):
    t = np.arange(1, 11) / 10
    return exp(-t * x[0]) - exp(-t * x[1]) - x[2] * (np.exp(-t) - np.exp(-10 * t))


def powell_singular(x):
    a, b, c, d = x.reshape(-1, 4).T
    pieces = [a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2]
    return jnp.concatenate(pieces)


def wood(x):
    a, b, c, d = x
    valleys = [10 * (b - a**2), 1 - a, 90**0.5 * (d - c**2), 1 - c]
    return jnp.stack([*valleys, 10**0.5 * (b + d - 2), (b - d) / 10**0.5])


def brown_dennis(x):
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def biggs(x):
    t = np.arange(1, 14) / 10
    y = np.exp(-t) - 5 * np.exp(-10 * t) + 3 * np.exp(-4 * t)
    return x[2] * exp(-t * x[0]) - x[3] * exp(-t * x[1]) + x[5] * exp(-t * x[4]) - y


def watson(x):
    t = np.arange(1, 30) / 29
    on_grid = jnp.polyval(jnp.polyder(x[::-1]), t) - jnp.polyval(x[::-1], t) ** 2 - 1
    return jnp.append(on_grid, jnp.stack([x[0], x[1] - x[0] ** 2 - 1]))


def first_penalty(x):
    return jnp.append(1e-5**0.5 * (x - 1), x @ x - 1 / 4)


def second_penalty(x):
    y = np.exp(np.arange(1, len(x) + 1) / 10)
    misses = exp(x / 10) - y
    small = jnp.append(misses[1:] + misses[:-1], exp(x[1:] / 10) - np.exp(-0.1))
    return jnp.append(1e-5**0.5 * small, jnp.stack([x[0] - 0.2, jnp.cumsum(x**2).sum() - 1]))


def variably_dimensioned(x):
    total = np.arange(1, len(x) + 1) @ (x - 1)
    return jnp.append(x - 1, jnp.stack([total, total**2]))


def trigonometric(x):
    return len(x) - cos(x).sum() + np.arange(1, len(x) + 1) * (1 - cos(x)) - sin(x)


def brown_almost_linear(x):
    return jnp.append(x[:-1] + x.sum() - len(x) - 1, x.prod() - 1)


GRID = np.arange(1, 11) / 11


def boundary_value(x):
    return -jnp.diff(jnp.pad(x, 1), 2) + (x + GRID + 1) ** 3 / (2 * 11**2)


def integral_equation(x):
    kernel = np.minimum.outer(GRID, GRID) * (1 - np.maximum.outer(GRID, GRID))
    return x + kernel @ (x + GRID + 1) ** 3 / 22


def broyden_tridiagonal(x):
    padded = jnp.pad(x, 1)
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


def broyden_banded(x):
    band = sum(np.eye(len(x), k=k) for k in (-5, -4, -3, -2, -1, 1))
    return x * (2 + 5 * x**2) + 1 - band @ (x * (1 + x))


def linear(x):
    return jnp.pad(x, (0, 10)) - 2 * x.sum() / (len(x) + 10) - 1


def rank_one(x):
    return np.arange(1, 21) * (np.arange(1, len(x) + 1) @ x) - 1


def rank_one_with_zeros(x):
    return np.r_[0:19, 0] * (np.r_[0, 2 : len(x), 0] @ x) - 1


def chebyquad(x):
    polynomials = [jnp.ones_like(x), 2 * x - 1]
    for _ in x[1:]:
        polynomials.append(2 * polynomials[1] * polynomials[-1] - polynomials[-2])
    integrals = [0 if n % 2 else 1 / (1 - n**2) for n in range(1, len(x) + 1)]
    return jnp.stack(polynomials[1:]).mean(1) - np.array(integrals)


# The pulls, the start, and the sum of squares at the minimum that the paper gives for it.
PROBLEMS = {
    1: (rosenbrock, [-1.2, 1], 0),
    2: (freudenstein_roth, [0.5, -2], 48.9842),
    3: (powell_badly_scaled, [0, 1], 0),
    4: (brown_badly_scaled, [1, 1], 0),
    5: (beale, [1, 1], 0),
    6: (jennrich_sampson, [0.3, 0.4], 124.362),
    7: (helical_valley, [-1, 0, 0], 0),
    8: (bard, [1, 1, 1], 8.21487e-3),
    11: (gulf, [5, 2.5, 0.15], 0),
    12: (box, [0, 10, 20], 0),
    13: (powell_singular, [3, -1, 0, 1], 0),
    14: (wood, [-3, -1, -3, -1], 0),
    16: (brown_dennis, [25, 5, -5, -1], 85822.2),
    18: (biggs, [1, 2, 1, 1, 1, 1], 5.65565e-3),
    20: (watson, [0] * 9, 1.39976e-6),
    21: (rosenbrock, [-1.2, 1] * 5, 0),
    22: (powell_singular, [3, -1, 0, 1] * 3, 0),
    23: (first_penalty, np.arange(1, 11), 7.08765e-5),
    24: (second_penalty, [0.5] * 10, 2.93660e-4),
    25: (variably_dimensioned, 1 - np.arange(1, 11) / 10, 0),
    26: (trigonometric, [0.1] * 10, 0),
    27: (brown_almost_linear, [0.5] * 10, 0),
    28: (boundary_value, GRID * (GRID - 1), 0),
    29: (integral_equation, GRID * (GRID - 1), 0),
    30: (broyden_tridiagonal, [-1] * 10, 0),
    31: (broyden_banded, [-1] * 10, 0),
    32: (linear, [1] * 10, 10),
    33: (rank_one, [1] * 10, 380 / 82),
    34: (rank_one_with_zeros, [1] * 10, 454 / 74),
    35: (chebyquad, np.arange(1, 9) / 9, 3.51687e-3),
}
