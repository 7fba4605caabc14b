"""Decompositions on JAX's default device, against closed forms.

The tests in this folder need nothing but pytest, so `./run gpu` can run them on any node.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import diagon_jax as dj

COUNT = 1000  # not a whole number of a GPU's blocks


def unitaries(rng, n):
    return np.linalg.qr(rng.normal(size=(COUNT, n, n, 2)) @ [1, 1j])[0]


def assert_factors(m, values, u1, right):
    """Check that u1 is unitary, and that u1 @ m @ right is the diagonal matrix of the values."""
    identity = np.eye(m.shape[-1])
    assert abs(u1 @ m @ right - values[:, None] * identity).max() < 3e-14 * abs(values).max()
    assert abs(u1 @ u1.conj().mT - identity).max() < 3e-14


@pytest.mark.parametrize("n", [2, 3, 6, 9, 16])
def test_known_masses_with_zeros_and_repeats(rng, n):
    masses = np.sort(rng.choice([0, 1, 1, 2, 3.5], (COUNT, n)))
    m = (unitaries(rng, n) * masses[:, None]) @ unitaries(rng, n)
    values, u1, u2 = map(np.asarray, dj.diagonalize(m))
    assert_allclose(values, masses, atol=1e-13)
    assert_factors(m, values, u1, u2.conj().mT)


@pytest.mark.parametrize("n", [3, 6])
def test_known_majorana_masses(rng, n):
    masses = np.sort(rng.choice([0, 1, 1, 2, 3.5], (COUNT, n)))
    basis = unitaries(rng, n)
    m = (basis * masses[:, None]) @ basis.mT
    values, u = map(np.asarray, dj.diagonalize_symmetric(m))
    assert_allclose(values, masses, atol=1e-13)
    assert_factors(m, values, u, u.mT)


@pytest.mark.parametrize("n", [3, 6])
def test_known_eigenvalues(rng, n):
    eigenvalues = np.sort(rng.choice([-1, 0, 1, 1, 2], (COUNT, n)))
    basis = unitaries(rng, n)
    m = (basis * eigenvalues[:, None]) @ basis.conj().mT
    values, u = map(np.asarray, dj.diagonalize_hermitian(m))
    assert_allclose(values, eigenvalues, atol=1e-13)
    assert_factors(m, values, u, u.conj().mT)


def test_masses_across_sixty_decades(rng):
    """The heavy states decouple, so each mass is a ratio of two minors."""
    scales = np.array([1e-15, 1, 1e15])
    core = np.eye(3) + 0.1 * (rng.normal(size=(COUNT, 3, 3, 2)) @ [1, 1j])
    minors = [abs(np.linalg.det(core[:, k:, k:])) for k in range(3)] + [np.ones(COUNT)]
    expected = np.transpose(minors[:-1]) / np.transpose(minors[1:]) * scales**2
    assert_allclose(dj.diagonalize(np.outer(scales, scales) * core).masses, expected, rtol=1e-13)


def test_the_light_masses_of_a_seesaw(rng):
    """With a Dirac matrix that is unitary, and a heavy one of one mass, all three are 1 / M."""
    full = dj.seesaw_matrix(unitaries(rng, 3), 1e12 * np.eye(3))
    assert_allclose(dj.diagonalize_symmetric(full).masses[:, :3], 1e-12, rtol=1e-12)
