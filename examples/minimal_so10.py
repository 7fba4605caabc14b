"""Minimal SO(10), with Higgs fields in the 10 and the 126: a hard fit, from blind starts.

19 parameters against 18 data. The charged fermions' data are typical figures at the GUT scale, for
the MSSM with tan beta = 10, and not the table of any paper. The lowest known chi^2 is 5.37.
"""

import sys

import jax.numpy as jnp
import numpy as np

import diagon_jax as dj


def predict(p):
    h = jnp.diag(p["H"])  # the couplings to the 10, times its vacuum expectation value
    f = p["F"]  # the same for the 126
    up = p["r"] * (h + p["s"] * f)
    down = h + f
    charged = h - 3 * f
    dirac = p["r"] * (h - 3 * p["s"] * f)
    neutrino = 1e9 * dj.seesaw_light(dirac, p["k"] * f)  # eV
    return dj.quark_observables(up, down) | dj.lepton_observables(charged, neutrino)


SPACE = {
    "H": dj.Matrix(dj.LogUniform(1e-5, 2), 3),
    "F": dj.Matrix(dj.Complex(dj.LogUniform(1e-5, 1)), symmetry="symmetric"),
    "r": dj.LogUniform(10, 300),
    "s": dj.Complex(dj.LogUniform(1e-2, 10)),
    "k": dj.LogUniform(1e12, 1e17),
}
CHARGED = {
    **{"m_u": (0.502e-3, 0.155e-3), "m_c": (0.245, 0.007), "m_t": (90.28, 0.89)},
    **{"m_d": (0.839e-3, 0.17e-3), "m_s": (16.62e-3, 0.9e-3), "m_b": (0.938, 0.009)},
    **{"m_e": (0.344e-3, 0.0034e-3), "m_mu": (72.62e-3, 0.726e-3), "m_tau": (1.24, 0.0124)},
    **{"V_us": (0.2254, 0.0006), "V_cb": (0.0393, 0.0006), "V_ub": (0.00341, 0.00012)},
}
DATA = dj.data.nufit().without("pmns_delta") | {k: dj.Gaussian(*x) for k, x in CHARGED.items()}
DATA["ckm_delta"] = dj.Gaussian(*np.radians([69.21, 3.09]), period=2 * np.pi)

if __name__ == "__main__":
    print(dj.fit(predict, SPACE, DATA, seed=int(sys.argv[1]) if sys.argv[1:] else 0))
