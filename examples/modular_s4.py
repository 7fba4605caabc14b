"""The modular S4' lepton model of Novichkov, Penedo and Petcov (arXiv:2006.03058, section 6.1).

Seven parameters, from blind starts. The paper's best fit has tau = 0.029725 + 1.1181i, for the
data of 2020. So there are two fits: to NuFIT 6.1, and to the same errors around what the paper's
point predicts, where the paper's tau must be among the solutions.
"""

import jax
import jax.numpy as jnp
import numpy as np

import diagon_jax as dj

# These turn the normalisation of our terms into the paper's.
CHARGED, NEUTRINO = np.array([1, -1, -1]) / np.sqrt([[3, 6, 6], [3, 3, 6]])


def predict(p, ordering="normal"):
    tau = p["re_tau"] + 1j * p["im_tau"]
    charged = dj.modular.terms("S4'", "3", "3^", 3, tau)
    neutrino = dj.modular.terms("S4'", "3", "3", 4, tau, symmetric=True)
    alphas = jnp.array([1, p["alpha3"], p["alpha2"]])
    gs = jnp.array([1, p["g2"], p["g3"]])
    return dj.lepton_observables(
        jnp.tensordot(CHARGED * alphas, charged, 1),
        jnp.tensordot(NEUTRINO * gs * p["scale"], neutrino, 1),
        convention="superpotential",
        ordering=ordering,
    )


SPACE = {
    "re_tau": dj.Uniform(-0.5, 0.5),
    "im_tau": dj.Uniform(0.866, 2),
    **dict.fromkeys(("alpha2", "alpha3", "g2", "g3"), dj.Uniform(-4, 4)),
    "scale": dj.LogUniform(0.01, 1),  # eV
}
# The mass ratios are those of arXiv:1706.08749, as FlavorPy 0.2.0 quotes them.
DATA = dj.data.nufit(correlated=True).without("pmns_delta") | {
    "m_e/m_mu": dj.Gaussian(0.0048, 0.0002),
    "m_mu/m_tau": dj.Gaussian(0.0565, 0.0045),
}
PAPER = dict(
    zip(SPACE, (0.029725, 1.1181, 1.7303, -2.7706, 2.716, -0.35786, 0.076533), strict=True)
)


def data_at_the_papers_point():
    observables = predict(PAPER)
    return {k: dj.Gaussian(float(observables[k]), item.summary().plus) for k, item in DATA.items()}


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for data in (DATA, data_at_the_papers_point()):
        print(best := dj.fit(predict, SPACE, data, starts=512))
        taus = (
            complex(abs(m.params["re_tau"]), m.params["im_tau"]) for m in best.minima if m.chi2 < 1
        )
        print(
            "With chi2 < 1, tau =", *sorted({f"{tau:.4f}" for tau in taus if abs(tau) >= 1}), "\n"
        )
