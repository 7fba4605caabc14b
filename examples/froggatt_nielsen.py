"""A Froggatt-Nielsen model of the quarks: integer charges and their coefficients, in one fit.

An entry is c_ij epsilon^(q_i + u_j) in the up sector, and likewise in the down sector. Any charges
can fit if the coefficients may be anything, so their moduli are held between 1/2 and 2.
"""

import numpy as np

import diagon_jax as dj

EPSILON, VEV = 0.2, 174.0


def predict(p):
    up, down = (VEV * p[f"c_{f}"] * EPSILON ** (p["q"][:, None] + p[f]) for f in "ud")
    return dj.quark_observables(up, down)


CHARGE = dj.Integer(0, 7)
SPACE = {
    "q": dj.Matrix([CHARGE, CHARGE, 0]),  # a common shift of q goes into u and d
    "u": dj.Matrix(CHARGE, 3),
    "d": dj.Matrix(CHARGE, 3),
    "c_u": dj.Matrix(dj.LogUniform(0.5, 2)),
    "c_d": dj.Matrix(dj.Complex(dj.LogUniform(0.5, 2))),
}
MASSES = dj.data.running_masses("M_Z").without("m_e", "m_mu", "m_tau")
DATA = (MASSES | dj.data.ckm_fit()).with_error_floor(0.01)


def spread(p):
    return np.exp(np.mean(abs(np.log(abs(np.array([p["c_u"], p["c_d"]]))))))


if __name__ == "__main__":
    best = dj.fit(predict, SPACE, DATA, generations=20)
    good = [m.params for m in best.minima if m.chi2 < 1]
    spreads = {}  # of the coefficients, for each set of charges
    for p in sorted(good, key=spread):
        charges = "  ".join(f"{f} = {np.sort(p[f])[::-1]}" for f in "qud")
        spreads.setdefault(charges, spread(p))
    print(f"{len(spreads)} sets of charges reach chi2 < 1. With coefficients nearest to 1:")
    for charges, size in list(spreads.items())[:8]:
        print(f"{charges}  within a factor of {size:.2f} on average")
