import jax
import numpy as np
import pytest
from matrices import dagger, gaussian, project
from numpy.testing import assert_allclose

import diagon_jax as dj

CHARGED = np.diag([0.0005, 0.1, 1.8])
U = dj.mixing_matrix(0.59, 0.15, 0.8, 3.7, 1.0, 0.0)


@pytest.mark.parametrize("reflect", [False, True])
@pytest.mark.parametrize(
    ("light", "heavy", "angles", "ordering"),
    [
        ([1, 9, 50], [1e10, 1e12, 1e14], [0.3 + 0.2j, 1 - 1j, 2j], "normal"),
        ([0, 9, 50], [1e10, 1e12], 0.3 + 1j, "normal"),
        ([49, 50, 0], [1e12, 1e12], 0.3 + 1j, "inverted"),
    ],
)
def test_casas_ibarra_through_the_full_matrix(light, heavy, angles, ordering, reflect):
    light = 1e-12 * np.array(light)
    dirac = dj.casas_ibarra(light, U, heavy, angles, reflect=reflect)
    expected = dj.majorana_matrix(light, U)
    assert_allclose(dj.seesaw_light(dirac, np.diag(heavy)), expected, rtol=1e-11)
    full = dj.seesaw_matrix(dirac, np.diag(heavy))
    observables = dj.lepton_observables(CHARGED, full, ordering=ordering)
    for name, value in dj.lepton_observables(CHARGED, expected, ordering=ordering).items():
        atol = 1e-12 if "/" in name or "alpha" in name else 1e-24 if name.startswith("m_") else 0
        assert_allclose(observables[name], value, rtol=1e-9, atol=atol, err_msg=name)
    u = dj.pmns(CHARGED, full, ordering=ordering)
    assert u.shape == (3, 3 + len(heavy))
    assert_allclose(u[:, :3], U, atol=1e-10)
    theta = np.asarray(dirac) / heavy
    assert_allclose(abs(dj.non_unitarity(u)), abs(theta @ dagger(theta)) / 2, rtol=1e-10)


@pytest.mark.parametrize("singlets", [2, 3])
def test_the_light_matrix_has_the_derivatives_of_its_formula(rng, singlets):
    scales = np.logspace(0, 6, singlets)
    dirac = gaussian(rng, 3, 3, singlets) * scales
    heavy = gaussian(rng, 3, singlets, singlets) * np.outer(scales, scales)
    weights = gaussian(rng, 3, 3)

    def formula(d, m):
        return -d @ jax.numpy.linalg.inv((m + m.T) / 2) @ d.T

    def derivatives(light):
        def loss(x):
            return (weights * light(dirac[0] + x[0] * dirac[1], heavy[0] + x[1] * heavy[1])).sum()

        return jax.jit(jax.hessian(lambda x: abs(loss(x)) ** 2))(np.array([0.1, 0.2]))

    assert_allclose(derivatives(dj.seesaw_light), derivatives(formula), rtol=1e-9)


def test_a_low_scale_seesaw_is_visibly_not_unitary(rng):
    left = project("takagi", gaussian(rng, 3, 3))
    heavy = 20 * np.diag([1, 2])
    full = dj.seesaw_matrix(gaussian(rng, 5, 3, 2), heavy, left)
    u = np.asarray(dj.pmns(CHARGED, full))
    assert_allclose(u @ dagger(u), np.broadcast_to(np.eye(3), (5, 3, 3)), atol=1e-14)
    assert_allclose(
        dj.non_unitarity(u), (np.eye(3) - u[..., :3] @ dagger(u[..., :3])) / 2, atol=1e-14
    )
    assert_allclose(abs((u * dj.masses(full)[:, None]) @ u.mT), abs(full[:, :3, :3]), atol=1e-13)


def test_gradient_with_a_massless_state():
    def size(light):
        return abs(dj.casas_ibarra(light, U, [1.0, 2.0], 0.5j)).sum()

    assert np.isfinite(jax.grad(size)(np.array([0, 1.0, 2.0]))).all()
    assert np.isnan(jax.jit(size)(np.array([0.5, 1.0, 2.0])))


def test_bad_input():
    with pytest.raises(ValueError, match="massless"):
        dj.casas_ibarra([1, 2, 3], U, [1, 2], 0.1)
    with pytest.raises(ValueError, match="three `angles`"):
        dj.casas_ibarra([1, 2, 3], U, [1, 2, 3], 0.1)
    with pytest.raises(ValueError, match="transposing"):
        dj.seesaw_matrix(np.ones((2, 3)), np.eye(2))


@pytest.mark.parametrize(
    ("light", "heavy", "angles"),
    [([1, 2, 5], [-1e3, 2e3, -4e3], [0.3, 1j, 0.2]), ([0, -1, 5], [1e3, -2e3], 0.5 + 1j)],
)
def test_casas_ibarra_takes_negative_masses(light, heavy, angles):
    mixing = np.asarray(dj.mixing_matrix(0.6, 0.1, 0.8, 1.0))
    dirac = np.asarray(dj.casas_ibarra(light, mixing, heavy, angles))
    assert_allclose(-(dirac / heavy) @ dirac.T, (mixing * light) @ mixing.T, atol=1e-12)
