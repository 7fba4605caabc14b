"""A call of each public function of arrays, on one point, with arguments as users give them."""

import functools

import numpy as np

import diagon_jax as dj


def public_calls():
    """Return a function with its arguments for each name."""
    rng = np.random.default_rng(0)
    m, other = rng.normal(size=(2, 3, 3)) + 1j * rng.normal(size=(2, 3, 3))
    heavy = np.diag([1e10, 2e10, 3e10])
    full = np.block([[0 * m, m], [m.T, heavy]])
    unitary = np.linalg.qr(m)[0]
    light = np.array([0.01, 0.02, 0.05])
    yukawas = dj.Couplings(m / 9, other / 9, m / 99)
    data = dj.data.nufit(correlated=True)
    predictions = {name: x.summary().value * 1.01 for name, x in data.marginals().items()}
    run = functools.partial(dj.run, start=1e2, end=1e4)
    calls = [
        (dj.diagonalize, m),
        (dj.diagonalize_symmetric, m),
        (dj.diagonalize_hermitian, m),
        (dj.masses, m),
        (dj.adj, m),
        (dj.diagnose, m, dj.diagonalize(m)),
        (dj.ortho, light, m),
        (dj.ckm, m, other),
        (dj.pmns, m, other),
        (dj.quark_observables, m, other),
        (dj.lepton_observables, m, other),
        (dj.non_unitarity, np.hstack([unitary, 1e-3 * m])),
        (dj.mixing_parameters, unitary),
        (dj.ckm_parameters, unitary),
        (dj.mixing_matrix, 0.6, 0.15, 0.8, 3.5),
        (dj.ckm_from_wolfenstein, 0.225, 0.83, 0.16, 0.35),
        (dj.ckm_from_gamma, 0.225, 0.004, 0.042, 1.15),
        (dj.dirac_matrix, light, unitary),
        (dj.majorana_matrix, light, unitary),
        (dj.seesaw_matrix, m, heavy),
        (dj.seesaw_light, m, heavy),
        (dj.casas_ibarra, light, unitary, heavy.diagonal(), m[0]),
        (dj.radiative_decays, other, full),
        (dj.yukawa_observables, yukawas),
        (dj.modular.eta, 0.1 + 1.2j),
        (data.chi2, predictions),
        (dj.leptogenesis, m / 100, heavy),
    ]
    with_options = {
        "lepton_observables, 6x6": (dj.lepton_observables, other, 1e9 * full),
        "theta": (functools.partial(dj.modular.theta, 3), 0.1 + 1.2j),
        "eisenstein": (functools.partial(dj.modular.eisenstein, 4), 0.1 + 1.2j),
        "forms": (functools.partial(dj.modular.forms, "A4", 2), 0.1 + 1.2j),
        "terms": (functools.partial(dj.modular.terms, "A4", "3", ["1", "1'"], 2), 0.1 + 1.2j),
        "matrix_function": (functools.partial(dj.matrix_function, abs), m),
        "run": (run, yukawas),
    }
    return {call[0].__name__: call for call in calls} | with_options
