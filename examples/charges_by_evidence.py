"""Sets of Froggatt-Nielsen charges of the quarks, ranked by their Bayesian evidence.

An entry is c eps^(Q_i + f_j), with a complex c of order one. Any of these sets can fit the data, as
it has 37 parameters for ten measurements. The evidence asks which does so without tuning. The
method is that of Bergstrom, Meloni and Merlo, arXiv:1403.4528, who apply it to leptons.
"""

import itertools

import numpy as np

import diagon_jax as dj

VEV = 174  # GeV
SPACE = {
    "c": dj.Matrix(dj.Complex(dj.LogNormal(1, 0.5)), (2, 3, 3)),
    "eps": dj.Uniform(0.1, 0.3),
}
# The prior is far broader than these errors. A floor on them makes the posterior quicker to sample.
MASSES = dj.data.running_masses("M_Z").without("m_e", "m_mu", "m_tau")
DATA = (MASSES | dj.data.ckm_fit()).with_error_floor(0.2)
DOUBLETS = [(3, 2, 0), (4, 2, 0), (4, 3, 0)]
UP = [(4, 1, 0), (4, 2, 0), (3, 1, 0)]
DOWN = [(3, 2, 2), (3, 3, 3), (4, 3, 3)]


def predict(p):
    powers = p["Q"][:, None] + p["singlets"][:, None, :]
    return dj.quark_observables(*(VEV * p["c"] * p["eps"] ** powers))


def as_constants(doublets, up, down):
    """Constants in the space are inputs of one traced model, which serves every set."""
    return {"Q": np.array(doublets, float), "singlets": np.array([up, down], float)}


def evidence(charges):
    return dj.posterior(predict, SPACE | as_constants(*charges), DATA, particles=256, starts=256)


if __name__ == "__main__":
    found = {charges: evidence(charges) for charges in itertools.product(DOUBLETS, UP, DOWN)}
    print("Q          u          d          log Z           median eps")
    for charges, result in sorted(found.items(), key=lambda item: -item[1].log_evidence):
        log_z = f"{result.log_evidence:.1f} +- {result.log_evidence_error:.1f}"
        verdict = "" if result.reliable else "not reliable"
        print(*charges, f"{log_z:14}", f"{np.median(result.samples['eps']):.2f}", verdict, sep="  ")
