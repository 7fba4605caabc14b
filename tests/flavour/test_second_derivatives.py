"""Second derivatives of observables, beside massless states and heavy pairs, against mpmath."""

import functools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from derivatives import exact_derivative, exact_svd, tangent
from matrices import _chain, gaussian, project, with_spectrum
from numpy.testing import assert_allclose
from structured import ONE, ZERO, A, B, D

import diagon_jax as dj

CHARGED = np.diag([1.0, 2, 3])
MIXING = (0.58, 0.15, 0.85, 4, 1)
ANGLES = [f"pmns_sin2_theta{k}" for k in (12, 13, 23)]


@functools.cache
def curvature(keys, nesting="forward", **options):
    def f(t, m, dm):
        observables = dj.lepton_observables(CHARGED, m + t * dm, **options)
        return jnp.stack([observables[key] for key in keys])

    inner, outer = {
        "forward": (jax.jacfwd, jax.jacfwd),
        "reverse": (jax.jacrev, jax.jacrev),
        "hessian": (jax.jacrev, jax.jacfwd),
    }[nesting]
    return functools.partial(jax.jit(outer(inner(f))), 0.0)


def exact_observables(m):
    s, left, _ = exact_svd(m)
    u = abs(left[:3, :3]) ** 2
    return [u[0, 1] / u[0, :2].sum(), u[0, 2] / u[0].sum(), u[1, 2] / u[1:, 2].sum(), *s[1:3]]


def check(m, dm, **options):
    expected = exact_derivative(exact_observables, m, dm, order=2).real
    derivative = curvature((*ANGLES, "m_2", "m_3"), **options)(m + 0j, dm + 0j)
    assert_allclose(derivative, expected, rtol=1e-6)
    return derivative


@pytest.mark.parametrize("nesting", ["forward", "reverse", "hessian"])
@pytest.mark.slow
def test_angles_with_a_massless_state(nesting):
    a = np.array([0, 1, 1])
    b = np.array([1, 3, 1])
    m = np.outer(a, a) / 2 + 1j * np.outer(b, b) / 16
    dm = (B + 1j * A @ A.T / 5) / 10
    assert_allclose(check(m, dm, nesting=nesting)[1], 0.082512950654, rtol=1e-10)


@pytest.mark.parametrize("lightest", [0, 1e-14, 1e-11, 1e-8, 1e-5, 0.1])
def test_angles_as_a_mass_goes_to_zero(rng, backend, lightest):
    m = with_spectrum(rng, "takagi", [lightest, 0.2, 1])
    check(m, project("takagi", gaussian(rng, 3, 3)), backend=backend)


@pytest.mark.parametrize("degenerate", ["freeze", "split"])
def test_a_light_mass_beside_heavy_pairs(degenerate):
    m = _chain([ZERO, ZERO, 1e-9 * B], [A, 1e3 * D])
    dm = _chain([ZERO] * 3, [A, ZERO])

    def third(t):
        return dj.diagonalize_symmetric(m + t * dm, degenerate=degenerate).masses[2]

    def dirac(t):
        return dj.masses(m + t * dm, degenerate=degenerate)[2]

    for f in (third, dirac):
        assert_allclose(jax.jit(jax.hessian(f))(0.0), 5.44888001386e-14, rtol=1e-6)


@pytest.mark.parametrize("splitting", [1e-15, 1e-12, 1e-9, 1e-6, 1e-3])
def test_inverse_seesaws(rng, backend, splitting):
    links = [10 * gaussian(rng, 3, 3), 1e3 * gaussian(rng, 3, 3)]
    m = _chain([ZERO, ZERO, 1e3 * splitting * project("takagi", gaussian(rng, 3, 3))], links)
    check(m, m * project("takagi", gaussian(rng, 9, 9)), backend=backend)


@pytest.mark.parametrize("heavy", [2, 3])
@pytest.mark.parametrize("dirac", [1e-7, 1e-4, 1])
@pytest.mark.slow
def test_degenerate_heavy_states_that_the_change_splits(rng, dirac, heavy):
    m = _chain([ZERO, 1e3 * np.eye(heavy)], [dirac * gaussian(rng, 3, heavy)])
    change = 100 * project("takagi", gaussian(rng, heavy, heavy))
    check(m, _chain([ZERO, change], [dirac * gaussian(rng, 3, heavy)]))


def test_non_unitarity_beside_degenerate_heavy_states():
    m = _chain([ZERO, 1e3 * ONE], [1e-4 * A])
    dm = _chain([ZERO, 100 * B], [ZERO])

    def eta(t):
        return dj.non_unitarity(m_charged=CHARGED, m_neutrino=m + t * dm)[0, 0].real

    def exact(m):
        return [(abs(exact_svd(m)[1][0, 3:]) ** 2).sum() / 2]

    actual = jax.jit(lambda: [tangent(eta, 0.0, 1.0), jax.hessian(eta)(0.0)])()
    expected = [exact_derivative(exact, m, dm, order).real[0] for order in (1, 2)]
    assert_allclose(actual, expected, rtol=1e-9)
    assert_allclose(actual, [-1.3e-14, 1.23e-14], rtol=1e-6)


@pytest.mark.parametrize("dirac", [1e-9, 0.1, 30])
def test_both_forms_of_non_unitarity_agree(rng, dirac):
    m = _chain([ZERO, D], [dirac * gaussian(rng, 3, 3)])
    charged = gaussian(rng, 3, 3)
    actual = dj.non_unitarity(m_charged=charged, m_neutrino=m)
    assert_allclose(abs(actual), abs(dj.non_unitarity(dj.pmns(charged, m))), rtol=1e-11)
    with pytest.raises(TypeError, match="both"):
        dj.non_unitarity(m_neutrino=m)


@pytest.mark.parametrize("heavy", [[1, 1.01], [1, 1.01, 5]])
@pytest.mark.parametrize("boost", [0, 3j, 6j, 8j])
def test_a_massless_state_is_found_among_cancelling_terms(heavy, boost):
    angles = 0.5 + boost if len(heavy) == 2 else [0.5 + boost, 0.2, 0.3]
    dirac = dj.casas_ibarra([0, 8.6e-12, 5e-11], dj.mixing_matrix(*MIXING), heavy, angles)
    observables = dj.lepton_observables(CHARGED, dj.seesaw_matrix(dirac, np.diag(heavy)))
    tolerance = 1e-6 if abs(boost) < 8 else 1e-3  # the seesaw formula's own error
    assert_allclose([observables["alpha21"], observables["alpha31"]], [1, 0], atol=tolerance)


@pytest.mark.parametrize("ordering", ["normal", "inverted", "auto"])
@pytest.mark.slow
def test_split_moves_no_observable_but_the_masses(ordering):
    spectra = [[0, 0.0086, 0.05], [0.049, 0.05, 0], [0, 0, 1], [1, 1, 1], [1, 1 + 1e-12, 1 + 3e-12]]
    m = dj.majorana_matrix(np.array([*spectra, [0, 0, 0]]), dj.mixing_matrix(*MIXING))

    def f(m):
        observables = dj.lepton_observables(CHARGED, m, ordering=ordering, degenerate="split")
        return observables | dj.quark_observables(m, CHARGED, degenerate="split")

    plain = jax.jit(f)(m)
    moved = jax.jit(lambda m: jax.jvp(f, (m,), (m,))[0])(m)
    for key, value in plain.items():
        assert_allclose(moved[key], value, atol=2e-7, rtol=1e-12, err_msg=key)
    if ordering != "inverted":
        assert_allclose(moved["alpha21"][0], 1)


def test_the_reference_is_what_it_claims():
    m = mpmath.matrix(np.asarray(dj.majorana_matrix([1, 2, 3], dj.mixing_matrix(*MIXING))).tolist())
    expected = [*np.sin(MIXING[:3]) ** 2, 2, 3]
    assert_allclose(np.array(exact_observables(m), complex), expected)
