"""The littlest seesaw, fitted to oscillation data and the baryon asymmetry together.

Two heavy states have Yukawa columns that are multiples of (0, 1, 1) and (1, 3, 1). Oscillations fix
their two strengths and their relative phase. That phase also makes the asymmetry, which then fixes
the lightest heavy mass. The model is that of S. F. King, arXiv:1512.07531; we have not compared our
figures with his.
"""

import jax.numpy as jnp
import numpy as np

import diagon_jax as dj

VEV = 174.104  # GeV
GEV_PER_EV = 1e-9
COLUMNS = np.array([[0, 1], [1, 3], [1, 1]])
CHARGED = np.diag([0.000511, 0.10566, 1.77693])


def predict(p):
    heavy = jnp.array([p["M_atm"], p["M_sol"]])
    # A column with the coupling y adds y^2 v^2 / M to the light matrix.
    strengths = GEV_PER_EV * jnp.array([p["m_a"], p["m_b"]])
    phases = jnp.exp(0.5j * jnp.array([0, p["eta"]]))
    y_neutrino = COLUMNS * phases * jnp.sqrt(strengths * heavy) / VEV

    m_light = dj.seesaw_light(VEV * y_neutrino, jnp.diag(heavy)) / GEV_PER_EV
    return dj.lepton_observables(CHARGED, m_light) | dj.leptogenesis(y_neutrino, jnp.diag(heavy))


SPACE = {
    "m_a": dj.LogUniform(1e-2, 1e-1),  # eV
    "m_b": dj.LogUniform(1e-3, 1e-2),
    "eta": dj.Phase(),
    "M_atm": dj.LogUniform(1e9, 1e12),  # GeV
    "M_sol": dj.LogUniform(1e13, 1e14),
}
DATA = dj.data.nufit(correlated=True) | dj.data.baryon_asymmetry()

if __name__ == "__main__":
    best = dj.fit(predict, SPACE, DATA, starts=8)
    print(best)
    for low, high in best.ranges("M_atm"):
        print(f"\nAt 1 sigma, the lightest heavy mass lies between {low:.2e} and {high:.2e} GeV.")
