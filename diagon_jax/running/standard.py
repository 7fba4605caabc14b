"""The beta functions of the Standard Model, in MS-bar.

Gauge, Yukawa and quartic couplings: Machacek and Vaughn, Nucl. Phys. B222 (1983) 83, B236 (1984)
221 and B249 (1985) 70; Luo and Xiao, hep-ph/0207271. Neutrinos, at one loop only: Antusch,
Kersten, Lindner, Ratz and Schmidt, hep-ph/0501272; Zhang, arXiv:2405.18017.
"""

from diagon_jax.running.algebra import (
    LOOP,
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
b = [41/10, -19/6, -7]
B: Table = [[199/50, 27/10, 44/5], [9/10, 35/6, 12], [11/10, 9/2, -26]]
C: Table = [[17/10, 1/2, 3/2], [3/2, 3/2, 1/2], [2, 2, 0]]


def one_loop(y: State, s: Squares) -> State:
    U, D, E, N, x1, x2, x3 = s
    lam, unit = y["lam"], one(U)
    T = 3*tr(U) + 3*tr(D) + tr(E) + tr(N)
    T4 = 3*tr(U, U) + 3*tr(D, D) + tr(E, E) + tr(N, N)
    return {
        "g": gauge_terms(y, s, b, B, C)[0],
        "Yu": 3/2*(U - D) + (T - 17/20*x1 - 9/4*x2 - 8*x3)*unit,
        "Yd": 3/2*(D - U) + (T - 1/4*x1 - 9/4*x2 - 8*x3)*unit,
        "Ye": 3/2*(E - N) + (T - 9/4*x1 - 9/4*x2)*unit,
        "Yn": 3/2*(N - E) + (T - 9/20*x1 - 9/4*x2)*unit,
        "lam": 24*lam**2 + lam*(4*T - 9/5*x1 - 9*x2) - 2*T4
               + 27/200*x1**2 + 9/20*x1*x2 + 9/8*x2**2,
        **majorana_terms(y, P=-3/2*E + 1/2*N, a=2*T + 4*lam - 3*x2, c=1),
    }


def two_loops(y: State, s: Squares) -> State:
    U, D, E, _, x1, x2, x3 = s
    lam, unit = y["lam"], one(U)
    UU, DD, EE, UD = dot(U, U), dot(D, D), dot(E, E), dot(U, D)
    DU = adj(UD)
    u, d, e, uu, dd, ee, ud = map(tr, (U, D, E, UU, DD, EE, UD))
    T, T4 = 3*u + 3*d + e, 3*uu + 3*dd + ee
    G = (17/20*x1 + 9/4*x2 + 8*x3)*u + (1/4*x1 + 9/4*x2 + 8*x3)*d + 3/4*(x1 + x2)*e
    S = 6*lam**2 - 9/4*T4 + 3/2*ud + 5/2*G - 23/4*x2**2
    Sq = S + 9*x2*x3 - 108*x3**2
    p, q = 135/16*x2 - 9/4*T - 12*lam, 9/16*x2 + 5/4*T - 16*x3
    return {
        "g": gauge_terms(y, s, b, B, C)[1],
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


def while_both_exist(y: State, s: Squares) -> State:
    """Zhang's terms, which need the Weinberg operator and heavy neutrinos at once."""
    W = dot(dot(y["K"], y["Yn"].conj()), y["M"])
    NK = dot(s.N, y["K"])
    return {"K": 3*(NK + NK.T), "Yn": 3*W, "lam": -4*tr(W, y["Yn"])}
# fmt: on


def beta(y: State, loops: int) -> State:
    s = Squares.of(y)
    found = assembled(y, one_loop(y, s), two_loops(y, s) if loops > 1 else {})
    if "K" in y and "M" in y:
        found |= {name: found[name] + LOOP * x for name, x in while_both_exist(y, s).items()}
    return found
