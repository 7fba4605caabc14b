"""Observables that are smooth where masses meet have the right derivatives there."""

import functools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from derivatives import exact_derivative, exact_svd
from matrices import _chain, gaussian, project, with_spectrum
from numpy.testing import assert_allclose
from structured import ONE, ZERO, A, B

import diagon_jax as dj

CHARGED = np.diag([1.0, 2, 3])
UP = np.diag([0.002, 0.6, 170])
MIXING = (0.58, 0.15, 0.85, 4, 1)
GAPS = [*10.0 ** np.arange(0, -17, -2), 1e-9, 0]
MOMENTUM = 2e8


@functools.cache
def derivatives(keys, quarks=False, **options):
    """The slopes and the curvatures along dm."""

    def f(t, m, dm):
        if quarks:
            observables = dj.quark_observables(UP, m + t * dm, **options)
        else:
            observables = dj.lepton_observables(CHARGED, m + t * dm, **options)
        return jnp.stack([observables[key] for key in keys])

    slope = jax.jacrev(f)
    return jax.jit(lambda m, dm: (slope(0.0, m, dm), jax.jacfwd(slope)(0.0, m, dm)))


def check(exact, m, dm, keys, **options):
    m = np.asarray(m, complex)
    dm = np.asarray(dm, complex)
    derivative = derivatives(keys, **options)(m, dm)
    for order in (1, 2):
        expected = exact_derivative(lambda x: exact(x, keys), m, dm, order).real
        assert_allclose(
            derivative[order - 1], expected, rtol=1e-6, err_msg=f"order {order} of {keys}"
        )


def exact_leptons(m, keys):
    """From the SVD m = left S adj(right), in which a symmetric m has left = U up to phases."""
    s, left, right = exact_svd(m)
    shares = abs(left) ** 2
    terms = left[0] * s * np.array([x.conjugate() for x in right[0]])
    seen = np.array([x < 10 for x in s])
    values = {
        "m_sum": s[:3].sum(),
        "m_3": s[2],
        "dm2_21": s[1] ** 2 - s[0] ** 2,
        "m_beta": mpmath.sqrt((shares[0] * s**2)[seen].sum()),
        "m_betabeta": abs((terms * MOMENTUM**2 / (MOMENTUM**2 + s**2)).sum()),
        "pmns_sin2_theta13": shares[0, 2] / shares[0, :3].sum(),
        "pmns_sin2_theta23": shares[1, 2] / shares[1:3, 2].sum(),
        "eta_ee": shares[0, 3:].sum() / 2,
        "eta_emu": abs(sum(a * b.conjugate() for a, b in zip(*left[:2, 3:], strict=True))) / 2,
    }
    return [values[key] for key in keys]


def exact_quarks(m, keys):
    _, left, _ = exact_svd(m)
    overlap = sum(a * b.conjugate() for a, b in left[3:, :2])
    values = {"deficit_u": (abs(left[0, 3:]) ** 2).sum(), "Z_ds": abs(overlap)}
    return [values[key] for key in keys]


def test_the_solar_splitting_beside_a_massless_state():
    m = dj.majorana_matrix([0, 0.0086, 0.05], dj.mixing_matrix(*MIXING)) + 0j
    curvature = derivatives(("dm2_21",))(m, (B + 1j * A @ A.T / 5) / 100)[1]
    assert_allclose(curvature, 1.5313066973e-4, rtol=1e-6)


@pytest.mark.parametrize("majorana", [True, False])
def test_light_neutrinos_as_their_masses_meet(rng, majorana):
    kind = "takagi" if majorana else "biunitary"
    sums = ("m_sum", "m_beta", "m_betabeta")[: 2 + majorana]
    third = ("m_3", "pmns_sin2_theta13", "pmns_sin2_theta23")
    for gap in GAPS:
        dm = project(kind, gaussian(rng, 3, 3))
        pair = with_spectrum(rng, kind, [0.5, 0.5 + gap / 4, 1])
        check(exact_leptons, pair, dm, sums, majorana=majorana)
        check(exact_leptons, pair, dm, third, majorana=majorana)
        triple = with_spectrum(rng, kind, [1, 1 + gap, 1 + 2 * gap])
        check(exact_leptons, triple, dm, sums, majorana=majorana)


def test_decay_masses_as_the_lightest_mass_vanishes(rng):
    for mass in GAPS:
        m = with_spectrum(rng, "takagi", [mass / 10, 0.2, 1])
        dm = project("takagi", gaussian(rng, 3, 3))
        check(exact_leptons, m, dm, ("dm2_21", "m_beta", "m_betabeta"))


def numsm(gap, heavy=5e8):
    """In eV."""
    masses = [heavy, heavy * (1 + gap)]
    dirac = dj.casas_ibarra([0, 0.0086, 0.05], dj.mixing_matrix(*MIXING), masses, 0.5 + 1j)
    return np.asarray(dj.seesaw_matrix(dirac, np.diag(masses)))


STERILE = ("m_betabeta", "m_beta", "eta_ee", "eta_emu", "pmns_sin2_theta13")


@pytest.mark.parametrize("degenerate", ["freeze", "split"])
@pytest.mark.slow
def test_double_beta_decay_with_a_degenerate_heavy_pair(degenerate):
    dm = np.zeros((5, 5), complex)
    dm[3, 4] = dm[4, 3] = 5e8 * np.exp(-2)
    curvature = derivatives(STERILE, sterile=True, degenerate=degenerate)(numsm(0), dm)[1]
    assert_allclose(curvature[0], 2.560e-3, rtol=3e-4)


@pytest.mark.parametrize("heavy", [1e4, 5e8, 1e13])
@pytest.mark.slow
def test_sterile_neutrinos_as_their_masses_meet(rng, heavy):
    for gap in [5e-10, *GAPS[::2], 0]:
        m = numsm(gap, heavy)
        dirac = abs(m[:3, 3:]).max() * gaussian(rng, 3, 2)
        dm = _chain([ZERO, heavy * project("takagi", gaussian(rng, 2, 2))], [dirac])
        check(exact_leptons, m, dm, STERILE, sterile=True, degenerate="freeze")


@pytest.mark.slow
def test_vector_like_quarks_as_their_masses_meet(rng):
    def down(gap):
        heavy = 1500 * np.diag([1, 1 + gap, 1 + 2 * gap])
        return np.block([[np.diag([0.003, 0.05, 2.9]), 0.1 * A], [ZERO, heavy]]) + 0j

    keys = ("deficit_u", "Z_ds")
    dm = np.block([[ZERO, ZERO], [ZERO, 150 * B]]) + 0j
    assert_allclose(derivatives(keys, quarks=True)(down(0), dm)[1][0], 1.0933330891e-8, rtol=1e-9)
    for gap in GAPS:
        dm = np.block([[ZERO, 0.1 * ONE], [ZERO, 150 * gaussian(rng, 3, 3)]])
        check(exact_quarks, down(gap), dm, keys, quarks=True)
