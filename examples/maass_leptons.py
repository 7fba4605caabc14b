"""The non-holomorphic T' lepton model of Qu, Lu and Ding, arXiv:2506.19822.

It has two polyharmonic Maass forms: a triplet of weight 0, and a doublet of weight 1.
The published points are from the paper's Table 2, as a third party quotes it. The errors of the two
mass ratios are our own choice.
"""

import jax.numpy as jnp
import numpy as np

import diagon_jax as dj

ROOT_2 = np.sqrt(2)
SPACE = {
    "tau": dj.FundamentalDomain(im_max=3),
    "beta": dj.LogUniform(1e-4, 1e4),
    "gamma": dj.LogUniform(1e-4, 1e4),
    "g": dj.Uniform(-3, 3),
    "scale": dj.LogUniform(1e-4, 10),  # eV
}
RATIOS = {"m_e/m_mu": dj.Gaussian(0.004737, 4e-5), "m_mu/m_tau": dj.Gaussian(0.05882, 4.7e-4)}
DATA = dj.data.nufit(correlated=True) | RATIOS
# With generalised CP, and without it.
PUBLISHED = [
    {"tau": -0.03777 + 1.090j, "beta": 17.70, "gamma": 284.6, "g": 0.1490},
    {
        "tau": -0.1563 + 1.108j,
        "beta": 4.896,
        "gamma": 3.267e-3,
        "g": 0.2946 * np.exp(1.888j * np.pi),
    },
]


def predict(p):
    def multiplet(weight, irrep):
        return dj.modular.forms("T'", weight, p["tau"], holomorphic=False)[irrep][0]

    y0, y2, y4 = (multiplet(weight, "3") for weight in (0, 2, 4))
    charged = jnp.array([y0[::-1], p["beta"] * y2[::-1], p["gamma"] * y4[np.array([0, 2, 1])]])
    a, b = multiplet(1, "2''")
    c, d = p["g"] * multiplet(1, "2")
    dirac = jnp.array([[b, ROOT_2 * c, -ROOT_2 * a - d], [a - ROOT_2 * d, ROOT_2 * b, -c]])
    heavy = jnp.array([[-y4[1], y4[2] / ROOT_2], [y4[2] / ROOT_2, y4[0]]])
    light = p["scale"] * dj.seesaw_light(dirac.T, heavy)
    return dj.lepton_observables(charged, light, convention="RL")


if __name__ == "__main__":
    best = dj.fit(predict, SPACE, DATA)
    print(best)
    for solution in best.solutions[:4]:
        tau = complex(solution.coordinates["re(tau)"], solution.coordinates["im(tau)"])
        print(f"chi2 = {solution.chi2:6.3f} at tau = {tau:.4f}")
