"""One-loop running from M_Z to 2e16 GeV, beside wilson at the same accuracy.

python benchmarks/running.py
"""

import functools

import jax
import numpy as np
from timing import compiled, header, race, row, start
from wilson.run.smeft.rge import smeft_evolve
from wilson.util import smeftutil

import diagon_jax as dj

M_Z = 91.1876
GUT = 2e16
POINTS = 1024
LOW = dj.data.couplings()


def wilson(tolerance, method="DOP853"):
    """With `newphys=False`, it skips the operators that are zero here."""
    g1, g2, g3 = LOW.gauge
    given = {"Gu": LOW.y_up, "Gd": LOW.y_down, "Ge": LOW.y_charged, "Lambda": 2 * LOW.quartic}
    given = smeftutil.add_missing(given | {"gp": g1 * 0.6**0.5, "g": g2, "gs": g3, "m2": 0})
    actual = smeft_evolve(
        given, M_Z, GUT, False, method=method, rtol=tolerance, atol=1e-6 * tolerance
    )
    return [actual[name] for name in ("Gu", "Gd", "Ge")]


def error(actual, exact):
    return max(abs(a - b).max() / abs(b).max() for a, b in zip(actual, exact, strict=True))


def ours(**options):
    def one(factor):
        return dj.run(LOW._replace(y_up=factor * LOW.y_up), M_Z, GUT, **options)

    return compiled(jax.vmap(one), np.linspace(1, 0.9, POINTS))


if __name__ == "__main__":
    start()
    exact = wilson(1e-12)
    call, compiling = ours(loops=1)
    accuracy = error([x[0] for x in call()[:3]], exact)
    tolerance = next(
        x for x in 10.0 ** -np.arange(1, 12, 0.5) if error(wilson(x), exact) < 2 * accuracy
    )
    two_loops, compiling_two = ours(loops=2)
    a, b, c = race([call, functools.partial(wilson, tolerance), two_loops], 5)
    header("Running", "Code", "ms a point", "Ratio", "Compile (s)", "Error")
    row("wilson, one loop", f"{1e3 * b:.1f}", 1, "-", f"{error(wilson(tolerance), exact):.0e}")
    row(
        "`run`, one loop",
        f"{1e3 * a / POINTS:.3f}",
        f"{b / a * POINTS:.0f}",
        f"{compiling:.1f}",
        f"{accuracy:.0e}",
    )
    row(
        "`run`, two loops",
        f"{1e3 * c / POINTS:.3f}",
        f"{b / c * POINTS:.0f}",
        f"{compiling_two:.1f}",
        "-",
    )
