"""Radiative decays and the one-loop neutrino masses, against mpmath."""

import jax
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import unitary_group

import diagon_jax as dj
from diagon_jax.heavy_neutrinos.radiative_decays import loop_function

CHARGED = np.diag([0.000511, 0.1057, 1.777]) + 0j
MIXING = np.asarray(dj.mixing_matrix(0.59, 0.15, 0.85, 4.0, 1.0))
LIGHT = np.array([0, 0.0086, 0.05]) * 1e-9


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(120):
        yield


def g(x):
    if abs(x - 1) < 1e-20:
        return mpmath.mpf(1) / 8
    logarithmic = 3 * x**3 * mpmath.log(x) / (2 * (x - 1) ** 4) if x > 0 else 0
    return (2 * x**3 + 5 * x**2 - x) / (4 * (x - 1) ** 3) - logarithmic


def function_of(m, f):
    """f(m adj(m))"""
    values, vectors = mpmath.eighe(m * m.H)
    return vectors * mpmath.diag([f(x) for x in values]) * vectors.H


def exact_ratios(m):
    amplitudes = function_of(m, lambda x: g(x / mpmath.mpf(80.369) ** 2))
    norms = function_of(m, lambda x: int(x < 0.01))
    factor = 3 / (137.035999 * 2 * mpmath.pi)
    return [
        factor * abs(amplitudes[a, b]) ** 2 * ordinary / (norms[a, a] * norms[b, b]).real
        for a, b, ordinary in ((1, 0, 1), (2, 0, 0.1782), (2, 1, 0.1739))
    ]


def type_one(heavy):
    dirac = dj.casas_ibarra(LIGHT, MIXING, heavy, [0.3 + 1j, 0.5, 0.2j])
    return np.asarray(dj.seesaw_matrix(dirac, np.diag(heavy)))


def inverse(mass, mu):
    dirac = np.array([[1, 0, 0], [2j, 0, 0], [3, 0, 0.0]]) * mass / 100
    return np.asarray(dj.seesaw_matrix(dirac, [[0, mass, 0], [mass, mu, 0], [0, 0, 1e6]]))


SEESAWS = {
    "type I": type_one(np.array([1e10, 1e12, 1e14])),
    "at m_W": type_one(np.array([5, 80.369, 1e3])),
    "equal masses": type_one(np.array([300.0, 300, 300])),
    "inverse": inverse(1e3, 1e-6),
    "exact lepton number": inverse(1e3, 0),
}


def ratios(m):
    return jax.numpy.stack(list(dj.radiative_decays(CHARGED, m).values()))


def test_the_loop_function_at_any_mass():
    near = 1 + np.outer([-1, 1], np.geomspace(1e-16, 0.5, 200)).ravel()
    x = np.r_[0, 1, np.geomspace(1e-60, 1e40, 500), near, np.linspace(0.5, 2, 300)]
    assert_allclose(loop_function(x), [float(g(mpmath.mpf(y))) for y in x], rtol=1e-12)


@pytest.mark.parametrize("name", SEESAWS)
def test_branching_ratios_and_their_derivatives(rng, name):
    m = SEESAWS[name]
    exact = mpmath.matrix(m.tolist())
    assert_allclose(ratios(m), np.array(exact_ratios(exact), float), rtol=1e-9)

    # The change splits equal masses, and breaks lepton number.
    change = m * rng.normal(size=(6, 6))
    change[3:, 3:] += 0.1 * abs(m[3:, 3:]).max(1).min() * rng.normal(size=(3, 3))
    change += change.T
    step = mpmath.mpf("1e-40")
    moved = exact_ratios(exact + step * mpmath.matrix(change.tolist()))
    slopes = [float((x - y) / step) for x, y in zip(moved, exact_ratios(exact), strict=True)]
    assert_allclose(jax.jvp(ratios, (m,), (change,))[1], slopes, rtol=1e-6)


def test_light_neutrinos_alone_and_any_basis(rng):
    light = np.asarray(dj.majorana_matrix(LIGHT, MIXING))
    amplitude = (MIXING[1] * MIXING[0].conj() * LIGHT**2).sum() / 80.369**2
    expected = 3 / (137.035999 * 32 * np.pi) * abs(amplitude) ** 2
    assert_allclose(dj.radiative_decays(CHARGED, light)["BR_mu_e_gamma"], expected, rtol=1e-10)

    m = SEESAWS["inverse"]
    u = np.eye(6, dtype=complex)
    u[:3, :3] = unitary_group.rvs(3, random_state=rng)
    matrices = (u[:3, :3] @ CHARGED).conj().T, (u @ m @ u.T).conj()
    rotated = dj.radiative_decays(*matrices, convention="RL")
    assert_allclose(list(rotated.values()), ratios(m), rtol=1e-9)
    assert rotated.keys() == dj.data.radiative_limits().keys()


def exact_loop(dirac, heavy):
    def f(r):
        return mpmath.log(r) / (r - 1) if r != 1 else 1

    def loops(x):
        return 3 * f(x / mpmath.mpf(91.1876) ** 2) + f(x / mpmath.mpf(125.2) ** 2)

    return dirac * heavy.H * function_of(heavy, loops) * dirac.T / (4 * mpmath.pi * 246.22) ** 2


@pytest.mark.parametrize("masses", [[1.0, 91.1876], [125.2, 1e14], [1e3, 1e3]])
def test_the_one_loop_masses(rng, masses):
    dirac, change = rng.normal(size=(2, 3, 2, 2)).view(complex)[..., 0]
    change = min(masses) * (change[:2] + change[:2].T)
    heavy = np.diag(masses) * np.exp([0.3j, 2j])

    def correction(heavy):
        return dj.seesaw_light(dirac, heavy, loops=1) - dj.seesaw_light(dirac, heavy)

    value, slope = jax.jvp(correction, (heavy,), (change,))
    d, m, dm = (mpmath.matrix(x.tolist()) for x in (dirac, heavy, change))
    step = mpmath.mpf("1e-40")
    assert_allclose(value, np.array(exact_loop(d, m).tolist(), complex), rtol=1e-9)
    exact_slope = (exact_loop(d, m + step * dm) - exact_loop(d, m)) / step
    assert_allclose(slope, np.array(exact_slope.tolist(), complex), rtol=1e-7)


def test_exact_lepton_number_leaves_no_loop_mass_but_a_majorana_entry_does():
    dirac = np.array([[1, 0], [2j, 0], [3, 0]])
    natural = 9 / 1e3
    assert abs(dj.seesaw_light(dirac, [[0, 1e3], [1e3, 0]], loops=1)).max() < 1e-16 * natural
    # This entry gives no mass at tree level.
    heavy = [[1, 1e3], [1e3, 0]]
    assert not dj.seesaw_light(dirac, heavy).any()
    exact = exact_loop(mpmath.matrix(dirac.tolist()), mpmath.matrix(heavy))
    assert_allclose(
        dj.seesaw_light(dirac, heavy, loops=1), np.array(exact.tolist(), complex), rtol=1e-9
    )
