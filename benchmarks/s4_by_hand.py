"""The model of examples/modular_s4.py with its terms typed out, as other fitters need it."""

import jax.numpy as jnp
import numpy as np

import diagon_jax as dj

R2, R3, R6 = np.sqrt([2.0, 3.0, 6.0])
SWAP = np.array([[1, 0, 0], [0, 0, 1], [0, 1, 0]])


def mass_matrices(p, xp=jnp):
    """In the superpotential convention. `xp` is jax.numpy, or NumPy for other fitters."""
    q = xp.exp(0.5j * np.pi * (p["re_tau"] + 1j * p["im_tau"]))
    t = 1 + 2 * q**4 + 2 * q**16
    e = 2 * q + 2 * q**9 + 2 * q**25

    def triplet(x1, x2, x3):
        return xp.array([[0, -x2, x3], [-x2, -x1, 0], [x3, 0, x1]]) / R6

    a1 = e**5 * t + e * t**5
    a2 = (5 * e**2 * t**4 - e**6) / (2 * R2)
    a3 = (t**6 - 5 * e**4 * t**2) / (2 * R2)
    b = (-2 * R2 * e**3 * t**3, (t**6 + 3 * e**4 * t**2) / 2, -(3 * e**2 * t**4 + e**6) / 2)
    charged = (
        (e * t**5 - e**5 * t) * SWAP
        + p["alpha2"] * triplet(*b)
        + p["alpha3"] * xp.array([[0, a3, -a2], [-a3, 0, a1], [a2, -a1, 0]]) / R6
    )

    d1 = (t**8 - 10 * e**4 * t**4 + e**8) / 4
    d2 = 3 * (e**2 * t**6 + e**6 * t**2)
    c = (e**2 * t**6 - e**6 * t**2, (e**3 * t**5 - e**7 * t) / R2, (e**5 * t**3 - e * t**7) / R2)
    neutrino = (
        (t**8 + 14 * e**4 * t**4 + e**8) / 6 * SWAP
        - p["g2"] * xp.array([[2 * d1, 0, 0], [0, d2, -d1], [0, -d1, d2]]) / (2 * R3)
        + 1.5 * p["g3"] * triplet(*c)
    )
    return charged.T, p["scale"] * neutrino


def predict(p, ordering="normal"):
    return dj.lepton_observables(*mass_matrices(p), convention="superpotential", ordering=ordering)


SPACE = {
    "re_tau": dj.Uniform(-0.5, 0.5),
    "im_tau": dj.Uniform(0.866, 2),
    **{name: dj.Uniform(-4, 4) for name in ("alpha2", "alpha3", "g2", "g3")},
    "scale": dj.LogUniform(0.01, 1),  # eV
}
# The mass ratios are those of arXiv:1706.08749, as FlavorPy 0.2.0 quotes them.
DATA = dj.data.nufit("normal").without("pmns_delta") | {
    "m_e/m_mu": dj.Gaussian(0.0048, 0.0002),
    "m_mu/m_tau": dj.Gaussian(0.0565, 0.0045),
}
