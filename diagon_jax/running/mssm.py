"""The beta functions of the MSSM, in DR-bar.

Martin and Vaughn, hep-ph/9311340; Jack, Jones and Kord, hep-ph/0308231. Neutrinos, at one loop
only: Antusch, Kersten, Lindner, Ratz and Schmidt, hep-ph/0501272.
"""

from diagon_jax.running.algebra import (
    Squares,
    Table,
    adj,
    assembled,
    dot,
    gauge_terms,
    majorana_terms,
    one,
    tr,
)
from diagon_jax.running.couplings import State

# fmt: off
b = [33/5, 1, -3]
B: Table = [[199/25, 27/5, 88/5], [9/5, 25, 24], [11/5, 9, 14]]
C: Table = [[26/5, 14/5, 18/5], [6, 6, 2], [4, 4, 0]]


def one_loop(y: State, s: Squares) -> State:
    U, D, E, N, x1, x2, x3 = s
    Tu, Td, unit = 3*tr(U) + tr(N), 3*tr(D) + tr(E), one(U)
    return {
        "g": gauge_terms(y, s, b, B, C)[0],
        "Yu": 3*U + D + (Tu - 13/15*x1 - 3*x2 - 16/3*x3)*unit,
        "Yd": 3*D + U + (Td - 7/15*x1 - 3*x2 - 16/3*x3)*unit,
        "Ye": 3*E + N + (Td - 9/5*x1 - 3*x2)*unit,
        "Yn": 3*N + E + (Tu - 3/5*x1 - 3*x2)*unit,
        "lam": 0*y["lam"],  # it waits for the Standard Model
        **majorana_terms(y, P=E + N, a=2*Tu - 6/5*x1 - 6*x2, c=2),
    }


def two_loops(y: State, s: Squares) -> State:
    U, D, E, _, x1, x2, x3 = s
    UU, DD, EE, UD = dot(U, U), dot(D, D), dot(E, E), dot(U, D)
    u, d, e, uu, dd, ee, ud = map(tr, (U, D, E, UU, DD, EE, UD))
    Td, unit = 3*d + e, one(U)
    Su = -9*uu - 3*ud + (4/5*x1 + 16*x3)*u + 15/2*x2**2
    Sd = -9*dd - 3*ud - 3*ee + (16*x3 - 2/5*x1)*d + 6/5*x1*e + 15/2*x2**2
    Q = x1*x2 + 8*x2*x3 - 16/9*x3**2
    return {
        "g": gauge_terms(y, s, b, B, C)[1],
        "Yu": -4*UU - 2*DD - 2*UD + (2/5*x1 + 6*x2 - 9*u)*U + (2/5*x1 - Td)*D
              + (Su + Q + 2743/450*x1**2 + 136/45*x1*x3)*unit,
        "Yd": -4*DD - 2*UU - 2*adj(UD) + (4/5*x1 + 6*x2 - 3*Td)*D + (4/5*x1 - 3*u)*U
              + (Sd + Q + 287/90*x1**2 + 8/9*x1*x3)*unit,
        "Ye": -4*EE + (6*x2 - 3*Td)*E + (Sd + 27/2*x1**2 + 9/5*x1*x2)*unit,
    }
# fmt: on


def beta(y: State, loops: int) -> State:
    s = Squares.of(y)
    return assembled(y, one_loop(y, s), two_loops(y, s) if loops > 1 else {})
