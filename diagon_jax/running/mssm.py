"""The renormalisation group equations of the MSSM, in DR-bar.

Martin and Vaughn, hep-ph/9311340; Jack, Jones and Kord, hep-ph/0308231. Neutrinos, at one loop
only: Antusch, Kersten, Lindner, Ratz and Schmidt, hep-ph/0501272.
"""

from diagon_jax.running.couplings import CouplingDict
from diagon_jax.running.notation import (
    Coefficients,
    Rates,
    Squares,
    adj,
    dot,
    gauge_one_loop,
    gauge_two_loops,
    identity,
    loop_sum,
    tr,
    with_heavy_neutrinos,
)

# The anomalous dimension of the heavy neutrinos is this factor times adj(Yn) Yn.
HEAVY_NEUTRINO_FACTOR = 2

# fmt: off
# The coefficients of the gauge couplings, with a row for each of g1, g2 and g3.
b = [33/5, 1, -3]
B: Coefficients = [[199/25, 27/5, 88/5], [9/5, 25, 24], [11/5, 9, 14]]
C: Coefficients = [[26/5, 14/5, 18/5], [6, 6, 2], [4, 4, 0]]


def one_loop(y: CouplingDict, squares: Squares) -> Rates:
    """The rates at one loop, in units of 1 / (16 pi^2)."""
    U, D, E, N, x1, x2, x3 = squares
    Tu = 3*tr(U) + tr(N)
    Td = 3*tr(D) + tr(E)
    unit = identity(U)
    rates = {
        "g": gauge_one_loop(y["g"], b),
        "Yu": 3*U + D + (Tu - 13/15*x1 - 3*x2 - 16/3*x3)*unit,
        "Yd": 3*D + U + (Td - 7/15*x1 - 3*x2 - 16/3*x3)*unit,
        "Ye": 3*E + N + (Td - 9/5*x1 - 3*x2)*unit,
        "Yn": 3*N + E + (Tu - 3/5*x1 - 3*x2)*unit,
        "lam": 0*y["lam"],  # the quartic coupling is no parameter of the MSSM
        "K": E + N + (Tu - 3/5*x1 - 3*x2)*unit,
    }
    return with_heavy_neutrinos(rates, y, squares, HEAVY_NEUTRINO_FACTOR)


def two_loops(y: CouplingDict, squares: Squares) -> Rates:
    """The rates at two loops, in units of 1 / (16 pi^2)^2. Lower case stands for a trace."""
    U, D, E, _, x1, x2, x3 = squares
    UU, DD, EE = (dot(X, X) for X in (U, D, E))
    UD = dot(U, D)
    u, d, e, uu, dd, ee, ud = map(tr, (U, D, E, UU, DD, EE, UD))
    Td = 3*d + e
    unit = identity(U)
    Su = -9*uu - 3*ud + (4/5*x1 + 16*x3)*u + 15/2*x2**2
    Sd = -9*dd - 3*ud - 3*ee + (16*x3 - 2/5*x1)*d + 6/5*x1*e + 15/2*x2**2
    Q = x1*x2 + 8*x2*x3 - 16/9*x3**2
    return {
        "g": gauge_two_loops(y["g"], squares, B, C),
        "Yu": -4*UU - 2*DD - 2*UD + (2/5*x1 + 6*x2 - 9*u)*U + (2/5*x1 - Td)*D
              + (Su + Q + 2743/450*x1**2 + 136/45*x1*x3)*unit,
        "Yd": -4*DD - 2*UU - 2*adj(UD) + (4/5*x1 + 6*x2 - 3*Td)*D + (4/5*x1 - 3*u)*U
              + (Sd + Q + 287/90*x1**2 + 8/9*x1*x3)*unit,
        "Ye": -4*EE + (6*x2 - 3*Td)*E + (Sd + 27/2*x1**2 + 9/5*x1*x2)*unit,
    }
# fmt: on


def rates(y: CouplingDict, loops: int) -> Rates:
    """The right-hand sides of the equations in notation.py."""
    squares = Squares.of(y)
    return loop_sum(one_loop(y, squares), two_loops(y, squares) if loops > 1 else {})
