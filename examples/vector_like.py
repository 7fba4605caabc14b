"""One vector-like down quark of 1.5 TeV, fitted to moduli of V whose first row falls short of 1.

The up quarks are diagonal. The first row is a direct determination, in round figures of the size
that beta and kaon decays give; the rest are from the global fit. The bounds on the neutral
couplings are illustrative too.
"""

import jax.numpy as jnp
import numpy as np

import diagon_jax as dj

UP = np.diag([0.00123, 0.62, 168.26])
DOWN = np.array([0.00267, 0.05316, 2.839])


def predict(p):
    light = dj.dirac_matrix(DOWN, dj.mixing_matrix(*p["angles"], p["delta"]))
    heavy = jnp.append(jnp.zeros(3), p["M"])
    down = jnp.vstack([jnp.column_stack([light, p["mixing"]]), heavy])
    return dj.quark_observables(UP, down)


SPACE = {
    "angles": dj.Matrix(dj.LogUniform(1e-3, 0.5), 3),
    "delta": dj.Phase(),
    "mixing": dj.Matrix(dj.Complex(dj.LogUniform(1e-2, 174)), 3),  # GeV
    "M": 1500,
}
DATA = dj.data.ckm_fit("moduli").select("V_ub", "V_cb", "V_td") | {
    "V_ud": dj.Gaussian(0.9737, 0.0003),
    "V_us": dj.Gaussian(0.2243, 0.0008),
    "Z_ds": dj.UpperLimit(1e-5),
    "Z_db": dj.UpperLimit(2e-4),
    "Z_sb": dj.UpperLimit(1e-3),
}

if __name__ == "__main__":
    best = dj.fit(predict, SPACE, DATA, starts=64)
    print(f"chi2 = {best.chi2:.2f}")
    for name in ("deficit_u", "V_uB1"):
        spans = ", ".join(f"{low:.2g} to {high:.2g}" for low, high in best.ranges(name))
        print(f"{name} = {best.observables[name]:.2g}; at 1 sigma {spans}")
