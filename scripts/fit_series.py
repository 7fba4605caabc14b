"""Makes the tables of coefficients in arctan.py, elementary.py and bessel.py.

Each polynomial interpolates its function at Chebyshev nodes, which is nearly the best
approximation of its degree. Run it as `python scripts/fit_series.py`.
"""

import functools

import mpmath

DIGITS = 60
# Rounding can take a reduced argument a little beyond its interval, so each is this much longer.
MARGIN_OF_SQUARES = "1.0001"
MARGIN_OF_EXPONENT = "1.001"


def arctan_remainder(t2):
    t = mpmath.sqrt(t2)
    return (t - mpmath.atan(t)) / t**3


def sine_remainder(x2):
    x = mpmath.sqrt(x2)
    return (x - mpmath.sin(x)) / x**3


def exp_remainder(x):
    return (mpmath.expm1(x) - x) / x**2


def reduced_bessel(order):
    """z^m K_m(z) e^z / (1 + z)^(m - 1/2), as a function of u = 1 - 2 / (1 + sqrt(z))."""

    @functools.cache  # the fit asks for each node once for each coefficient
    def function(u):
        if abs(u) == 1:  # the limits of large and small z
            return mpmath.sqrt(mpmath.pi / 2) if u == 1 else mpmath.mpf(order)
        z = ((1 + u) / (1 - u)) ** 2
        return z**order * mpmath.besselk(order, z) * mpmath.exp(z) / (1 + z) ** (order - 0.5)

    return function


def tables():
    """For each name, the coefficients from the highest power down."""
    with mpmath.workdps(DIGITS):
        margin = mpmath.mpf(MARGIN_OF_SQUARES)
        half_log_2 = mpmath.mpf(MARGIN_OF_EXPONENT) * mpmath.log(2) / 2
        problems = {
            "ARCTAN_SERIES": (arctan_remainder, [0, margin * mpmath.tan(mpmath.pi / 8) ** 2], 11),
            "SINE_SERIES": (sine_remainder, [0, margin * (mpmath.pi / 2) ** 2], 8),
            "EXP_SERIES": (exp_remainder, [-half_log_2, half_log_2], 10),
            "K1_SERIES": (reduced_bessel(1), [-1, 1], 23),
            "K2_SERIES": (reduced_bessel(2), [-1, 1], 23),
        }
        return {
            name: tuple(map(float, mpmath.chebyfit(function, interval, count)))
            for name, (function, interval, count) in problems.items()
        }


if __name__ == "__main__":
    for name, coefficients in tables().items():
        print(name, "=", coefficients)
