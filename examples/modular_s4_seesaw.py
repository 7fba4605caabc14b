"""A modular S4 seesaw, with many minima and thin allowed bands: ranges, a table and a contour.

After Novichkov, Penedo, Petcov and Titov, arXiv:1811.04933 and 1905.11970. The data approximate
those of the papers and have not been compared with them, so only tau is claimed to agree.
"""

import diagon_jax as dj


def predict(p):
    charged = dj.modular.terms("S4", "3", ["1'", "1", "1'"], [[2, 4, 4]], p["tau"])
    dirac = dj.modular.terms("S4", "3", "3'", 2, p["tau"])
    heavy = dj.modular.terms("S4", "3'", "3'", 0, p["tau"], symmetric=True)
    m_charged = charged[0] + p["beta"] * charged[1] + p["gamma"] * charged[2]
    m_neutrino = p["scale"] * dj.seesaw_light(dirac[0] + p["g"] * dirac[1], heavy[0])
    leptons = dj.lepton_observables(m_charged, m_neutrino, convention="superpotential")
    atmospheric = abs(leptons["m_3"] ** 2 - (leptons["m_1"] ** 2 + leptons["m_2"] ** 2) / 2)
    return leptons | {"r": leptons["dm2_21"] / atmospheric}


SPACE = {
    "tau": dj.FundamentalDomain(im_max=2.5),
    "beta": dj.LogUniform(1e-4, 1e4),
    "gamma": dj.LogUniform(1e-4, 1e4),
    "g": dj.Complex(dj.LogUniform(1e-3, 1e3)),
    "scale": dj.LogUniform(1e-5, 10),  # eV
}
DATA = {
    "m_e/m_mu": dj.Gaussian(0.0048, 0.0002),
    "m_mu/m_tau": dj.Gaussian(0.0565, 0.0045),
    "r": dj.Gaussian(0.0299, 0.0008),
    "dm2_21": dj.Asymmetric(7.34e-5, 0.17e-5, 0.14e-5),
    "pmns_sin2_theta12": dj.Asymmetric(0.304, 0.014, 0.013),
    "pmns_sin2_theta13": dj.Asymmetric(0.0214, 0.0009, 0.0007),
    "pmns_sin2_theta23": dj.Asymmetric(0.551, 0.019, 0.070),
}

if __name__ == "__main__":
    best = dj.fit(predict, SPACE, DATA, starts=1024)
    print(best)
    rows = ["re(tau)", "im(tau)", "pmns_sin2_theta23", "pmns_delta", "alpha21", "m_betabeta"]
    labels = {
        "re(tau)": r"$\mathrm{Re}\,\tau$",
        "im(tau)": r"$\mathrm{Im}\,\tau$",
        "m_betabeta": (r"$m_{\beta\beta}$ [meV]", 1e3),
    }
    print(best.to_latex(rows=rows, minima=2, labels=labels, degrees=True))
    ax = dj.plot.contour(best, "pmns_sin2_theta23", "pmns_delta", degrees=True)
    ax.figure.savefig("modular_s4_seesaw.pdf")
