import jax
import matrices
import numpy as np
import pytest
from matrices import DECOMPOSE, KINDS, TARGETS, dagger, exact_values, with_spectrum

import diagon_jax as dj

pytestmark = pytest.mark.usefixtures("strict")


@pytest.mark.parametrize("family", TARGETS, ids=lambda family: family.__name__)
def test_the_estimate_covers_the_true_error(rng, family):
    m = np.array([family(rng) for _ in range(6)])
    exact = np.array([exact_values(x) for x in m])
    left, masses, right = np.linalg.svd(m)
    results = [dj.diagonalize(m), (masses[:, ::-1], dagger(left)[:, ::-1], right[:, ::-1])]
    if np.array_equal(m, m.mT):
        results.append(dj.diagonalize_symmetric(m))
    for result in results:
        assert (abs(result[0] - exact) <= dj.diagnose(m, result).mass_errors).all()


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_certifies_the_light_masses_of_a_seesaw(rng, backend, scale):
    m = scale * np.array([matrices.type_one(rng) for _ in range(200)])
    result = dj.diagonalize_symmetric(m, backend=backend)
    diagnosis = dj.diagnose(m, result)
    assert (diagnosis.mass_errors < 1e-10 * result.masses).all()
    assert (np.asarray(diagnosis.degenerate_sets) == np.arange(6)).all()


@pytest.mark.parametrize("kind", KINDS)
def test_sets_and_a_spoilt_result(rng, kind):
    m = with_spectrum(rng, kind, [0, 0, 1, 1, 1, 1 + 1e-9, 2])
    result = DECOMPOSE[kind](m)
    diagnosis = jax.jit(dj.diagnose)(m, result)
    assert diagnosis.degenerate_sets.tolist() == [0, 0, 1, 1, 1, 2, 3]
    assert max(diagnosis.residual, diagnosis.unitarity_defect) < 1e-14
    spoilt = dj.diagnose(m, type(result)(result[0], *(1.001 * u for u in result[1:])))
    assert spoilt.residual == pytest.approx(2e-3, rel=1e-2)
    assert spoilt.unitarity_defect == pytest.approx(2e-3, rel=1e-2)


def test_refusals():
    with pytest.raises(TypeError, match="Takagi"):
        dj.diagnose(np.eye(2), (np.ones(2), np.eye(2)))
    with pytest.raises(ValueError, match="do not belong"):
        dj.diagnose(np.eye(3), dj.diagonalize(np.eye(2)))


def test_a_clockwork_with_long_range_hopping_is_reported():
    """Pivoting fails on it, but not on its transpose. The exact mass is from mpmath."""
    i = np.arange(100)
    m = np.eye(100) - np.triu(1.5 * 0.7 ** abs(i[:, None] - i), 1) / 1.1
    exact = 2.4675336e-22
    result = dj.diagonalize(m)
    assert dj.diagnose(m, result).mass_errors[0] >= abs(result.masses[0] - exact)
    assert abs(dj.masses(m.T)[0] / exact - 1) < 1e-7
