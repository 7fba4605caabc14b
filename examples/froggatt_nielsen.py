"""A Froggatt-Nielsen model of the quarks: integer charges and their coefficients, in one fit.

An entry is c_ij epsilon^(q_i + u_j) in the up sector, and likewise in the down sector. Any charges
can fit if the coefficients may be anything, so their moduli are held between 1/2 and 2.
"""

import numpy as np

import diagon_jax as dj

EPSILON = 0.2
VEV = 174.0  # GeV


def mass_matrix(coefficients, left_charges, right_charges):
    powers = left_charges[:, None] + right_charges[None, :]
    return VEV * coefficients * EPSILON**powers


def predict(p):
    up = mass_matrix(p["c_u"], p["q"], p["u"])
    down = mass_matrix(p["c_d"], p["q"], p["d"])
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
    """Return the factor by which the coefficients differ from 1, as a geometric mean."""
    moduli = abs(np.array([p["c_u"], p["c_d"]]))
    return np.exp(np.mean(abs(np.log(moduli))))


def charges_as_text(p):
    """The charges of each field are sorted, as their order is only a matter of labels."""
    return "  ".join(f"{field} = {np.sort(p[field])[::-1]}" for field in ("q", "u", "d"))


if __name__ == "__main__":
    best = dj.fit(predict, SPACE, DATA, generations=20)
    good_points = [minimum.params for minimum in best.minima if minimum.chi2 < 1]

    # A set of charges may have many good points. Keep the least spread of each, the best first.
    least_spreads = {}
    for p in sorted(good_points, key=spread):
        least_spreads.setdefault(charges_as_text(p), spread(p))

    print(f"{len(least_spreads)} sets of charges reach chi2 < 1. With coefficients nearest to 1:")
    for charges, factor in list(least_spreads.items())[:8]:
        print(f"{charges}  within a factor of {factor:.2f} on average")
