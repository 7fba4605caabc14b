"""Twenty modular A4 models of the leptons, ranked by chi^2.

The doublets are a triplet, with a Weinberg operator of weight 4. Each right-handed charged lepton
is one of three singlets, and couples through forms of weight 2 or 4. All couplings are real.
"""

import itertools

import jax.numpy as jnp
import modular_s4
import numpy as np

import diagon_jax as dj

# Seven parameters can match the angles and masses, so delta and the sum of the masses rank them.
DATA = (
    modular_s4.DATA.without("pmns_sin2_theta23")
    | dj.data.nufit(correlated=True)
    | {"m_sum": dj.UpperLimit(0.12, 0.95)}
)
IRREPS = ["1", "1'", "1''"] * 2
WEIGHTS = [2, 2, 2, 4, 4, 4]
ASSIGNMENTS = np.array(list(itertools.combinations(range(6), 3)))
SPACE = {
    "re_tau": dj.Uniform(0, 0.5),
    "im_tau": dj.Uniform(0.866, 3),
    "couplings": dj.Matrix([1, dj.LogUniform(1e-5, 1e5), dj.LogUniform(1e-5, 1e5)]),
    "g": dj.Matrix(dj.Uniform(-1, 1), 3),
    "scale": dj.LogUniform(0.01, 3),  # eV
}


def predict(p):
    tau = p["re_tau"] + 1j * p["im_tau"]
    columns = dj.modular.terms("A4", "3", IRREPS, WEIGHTS, tau).sum(0)
    neutrino = jnp.tensordot(p["g"], dj.modular.terms("A4", "3", "3", 4, tau, symmetric=True), 1)
    charged = columns[:, p["fields"]] * p["couplings"]
    return dj.lepton_observables(charged, p["scale"] * neutrino, convention="superpotential")


def ranked(assignments, starts=256):
    fits = dj.fit_each(predict, SPACE, DATA, over={"fields": assignments}, starts=starts)
    return sorted(fits, key=lambda best: best.chi2)


if __name__ == "__main__":
    for best in ranked(ASSIGNMENTS):
        fields = "  ".join(f"{IRREPS[i]:3} k={WEIGHTS[i]}" for i in best.params["fields"])
        tau = complex(best.params["re_tau"], best.params["im_tau"])
        print(f"{fields}  chi2 = {best.chi2:8.2f}  tau = {tau:.3f}")
