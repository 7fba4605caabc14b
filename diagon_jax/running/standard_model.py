"""The renormalisation group equations of the Standard Model, in MS-bar.

Gauge, Yukawa and quartic couplings: Machacek and Vaughn, Nucl. Phys. B222 (1983) 83, B236 (1984)
221 and B249 (1985) 70; Luo and Xiao, hep-ph/0207271. Neutrinos, at one loop only: Antusch,
Kersten, Lindner, Ratz and Schmidt, hep-ph/0501272; Zhang, arXiv:2405.18017.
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
HEAVY_NEUTRINO_FACTOR = 1

# fmt: off
# The coefficients of the gauge couplings, with a row for each of g1, g2 and g3.
b = [41/10, -19/6, -7]
B: Coefficients = [[199/50, 27/10, 44/5], [9/10, 35/6, 12], [11/10, 9/2, -26]]
C: Coefficients = [[17/10, 1/2, 3/2], [3/2, 3/2, 1/2], [2, 2, 0]]


def one_loop(y: CouplingDict, squares: Squares) -> Rates:
    """The rates at one loop, in units of 1 / (16 pi^2)."""
    U, D, E, N, x1, x2, x3 = squares
    lam = y["lam"]
    unit = identity(U)
    T = 3*tr(U) + 3*tr(D) + tr(E) + tr(N)
    T4 = 3*tr(U, U) + 3*tr(D, D) + tr(E, E) + tr(N, N)
    rates = {
        "g": gauge_one_loop(y["g"], b),
        "Yu": 3/2*(U - D) + (T - 17/20*x1 - 9/4*x2 - 8*x3)*unit,
        "Yd": 3/2*(D - U) + (T - 1/4*x1 - 9/4*x2 - 8*x3)*unit,
        "Ye": 3/2*(E - N) + (T - 9/4*x1 - 9/4*x2)*unit,
        "Yn": 3/2*(N - E) + (T - 9/20*x1 - 9/4*x2)*unit,
        "lam": 24*lam**2 + lam*(4*T - 9/5*x1 - 9*x2) - 2*T4
               + 27/200*x1**2 + 9/20*x1*x2 + 9/8*x2**2,
        "K": -3/2*E + 1/2*N + (T + 2*lam - 3/2*x2)*unit,
    }
    return with_heavy_neutrinos(rates, y, squares, HEAVY_NEUTRINO_FACTOR)


def two_loops(y: CouplingDict, squares: Squares) -> Rates:
    """The rates at two loops, in units of 1 / (16 pi^2)^2. Lower case stands for a trace."""
    U, D, E, _, x1, x2, x3 = squares
    lam = y["lam"]
    unit = identity(U)
    UU, DD, EE = (dot(X, X) for X in (U, D, E))
    UD = dot(U, D)
    DU = adj(UD)
    u, d, e, uu, dd, ee, ud = map(tr, (U, D, E, UU, DD, EE, UD))
    T = 3*u + 3*d + e
    T4 = 3*uu + 3*dd + ee
    G = (17/20*x1 + 9/4*x2 + 8*x3)*u + (1/4*x1 + 9/4*x2 + 8*x3)*d + 3/4*(x1 + x2)*e
    S = 6*lam**2 - 9/4*T4 + 3/2*ud + 5/2*G - 23/4*x2**2
    Sq = S + 9*x2*x3 - 108*x3**2
    p = 135/16*x2 - 9/4*T - 12*lam
    q = 9/16*x2 + 5/4*T - 16*x3
    return {
        "g": gauge_two_loops(y["g"], squares, B, C),
        "Yu": 3/2*UU - 1/4*UD - DU + 11/4*DD + (p + 223/80*x1 + 16*x3)*U + (q - 43/80*x1)*D
              + (Sq + 1187/600*x1**2 - 9/20*x1*x2 + 19/15*x1*x3)*unit,
        "Yd": 3/2*DD - 1/4*DU - UD + 11/4*UU + (p + 187/80*x1 + 16*x3)*D + (q - 79/80*x1)*U
              + (Sq - 127/600*x1**2 - 27/20*x1*x2 + 31/15*x1*x3)*unit,
        "Ye": 3/2*EE + (p + 387/80*x1)*E + (S + 1371/200*x1**2 + 27/20*x1*x2)*unit,
        "lam": -312*lam**3 + lam**2*(108/5*x1 + 108*x2 - 48*T)
               + lam*(10*G - T4 - 42*ud + 1887/200*x1**2 + 117/20*x1*x2 - 73/8*x2**2)
               + 10*(3*tr(UU, U) + 3*tr(DD, D) + tr(EE, E)) - 6*(tr(UU, D) + tr(DD, U))
               - 32*x3*(uu + dd) - 4/5*x1*(2*uu - dd + 3*ee) - 3/4*x2**2*T
               + x1**2*(-171/100*u + 9/20*d - 9/4*e) + 3/10*x1*x2*(21*u + 9*d + 11*e)
               - 3411/2000*x1**3 - 1677/400*x1**2*x2 - 289/80*x1*x2**2 + 305/16*x2**3,
    }


def with_operator_mixing(rates: Rates, y: CouplingDict, squares: Squares) -> Rates:
    """Add Zhang's one-loop terms, which need the Weinberg operator and heavy neutrinos at once."""
    W = 3*dot(y["K"], y["Yn"].conj())
    return rates | {
        "W": W,
        "K": rates["K"] + 3*squares.N,
        "lam": rates["lam"] - 4/3*tr(dot(W, y["M"]), y["Yn"]),
    }
# fmt: on


def rates(y: CouplingDict, loops: int) -> Rates:
    """The right-hand sides of the equations in notation.py."""
    squares = Squares.of(y)
    first_order = one_loop(y, squares)
    if "K" in y and "M" in y:
        first_order = with_operator_mixing(first_order, y, squares)
    return loop_sum(first_order, two_loops(y, squares) if loops > 1 else {})
