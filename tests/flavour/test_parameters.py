import warnings

import ckmutil.ckm
import numpy as np
import pytest
from matrices import unitary
from numpy.testing import assert_allclose

import diagon_jax as dj

NAMES = ("theta12", "theta13", "theta23", "delta", "alpha21", "alpha31")


def scrambled(rng, u, columns=True):
    rows, others = np.exp(2j * np.pi * rng.random((2, *u.shape[:-1])))
    return u * rows[..., :, None] * (others[..., None, :] if columns else 1)


def test_any_unitary_matrix_comes_back_up_to_unphysical_phases(rng):
    angles = np.array(np.meshgrid(*[[0, 1e-9, 0.4, np.pi / 2]] * 3)).reshape(3, -1)
    corners = dj.mixing_matrix(*angles, *rng.uniform(0, 7, (3, 64)))
    u = scrambled(rng, np.concatenate([unitary(rng, 3, 200), corners]))
    observables = dj.mixing_parameters(u)
    rebuilt = np.asarray(dj.mixing_matrix(*(observables[name] for name in NAMES)))
    # Row phases and column signs cancel in U_ij^2 conj(U_ik^2).
    invariants = [(x**2)[..., :, None] * np.conj(x**2)[..., None, :] for x in (rebuilt, u)]
    assert_allclose(*invariants, atol=1e-6)
    assert_allclose(*(x[:200] for x in invariants), atol=1e-13)
    assert all(((observables[name] >= 0) & (observables[name] < 2 * np.pi)).all() for name in NAMES)


@pytest.mark.parametrize("gamma", [0.3, 1.15, 2.2, -1.0, -2.5])
def test_gamma_in_every_quadrant(rng, gamma):
    v = dj.ckm_from_gamma(0.225, 0.0037, 0.042, gamma)
    observables = dj.ckm_parameters(scrambled(rng, v))
    assert_allclose(
        [observables[name] for name in ("V_us", "V_ub", "V_cb")], [0.225, 0.0037, 0.042]
    )
    assert_allclose(observables["ckm_gamma"], gamma % (2 * np.pi), rtol=1e-12)
    total = sum(observables[f"ckm_{name}"] for name in ("alpha", "beta", "gamma"))
    assert_allclose(total, np.pi if gamma > 0 else 5 * np.pi, rtol=1e-12)


@pytest.mark.parametrize("apex", [(0.16, 0.35), (-0.3, 0.2), (-0.3, -0.2), (1.3, -0.4), (0, 0)])
def test_wolfenstein_in_every_quadrant(rng, apex):
    v = dj.ckm_from_wolfenstein(0.225, 0.83, *apex)
    assert_allclose(v, ckmutil.ckm.ckm_wolfenstein(0.225, 0.83, *apex), atol=1e-14)
    observables = dj.ckm_parameters(scrambled(rng, v))
    names = ("lambda", "A", "rhobar", "etabar")
    assert_allclose(
        [observables[f"ckm_{name}"] for name in names], [0.225, 0.83, *apex], atol=1e-13
    )


def test_impossible_parameters():
    assert np.isnan(dj.ckm_from_wolfenstein(1.2, 0.8, 0.1, 0.3)).any()
    assert np.isnan(dj.ckm_from_gamma(0.01, 0.5, 0.5, 3.0)).any()
    with pytest.raises(TypeError, match="real"):
        dj.mixing_matrix(1j, 0, 0)


@pytest.mark.parametrize("parameters", [dj.ckm_parameters, dj.mixing_parameters])
def test_a_matrix_far_from_unitary_warns_and_a_light_block_does_not(parameters):
    v = np.asarray(dj.ckm_from_wolfenstein(0.225, 0.826, 0.159, 0.352))
    with pytest.warns(UserWarning, match="far from unitary"):
        parameters(np.stack([v, abs(v)]))
    with warnings.catch_warnings(action="error"):
        parameters(np.stack([0.99 * v, np.nan * v]))
