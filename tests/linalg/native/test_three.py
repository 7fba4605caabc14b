"""The closed form at n = 3, whose pivots and rotations branch on every kind of pattern."""

import itertools

import numpy as np
import pytest
from matrices import DECOMPOSE, KINDS, TOLERANCE, defects, exact_values, gaussian, project, textures
from numpy.testing import assert_allclose, assert_array_equal

import diagon_jax as dj


@pytest.fixture
def native(variant):
    if variant == "portable":
        pytest.skip("the portable back end has no closed form")
    return variant


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.slow
def test_every_pattern_of_signs_and_zeros_and_many_textures(rng, native, kind, real):
    signs = np.reshape(list(itertools.product([-1, 0, 1], repeat=9)), (-1, 3, 3))
    m = project(kind, np.concatenate([signs, textures(rng, 20_000, 3)]))
    m = m.real if real else m
    assert max(defects(kind, m, DECOMPOSE[kind](m, backend=native))) <= TOLERANCE


def test_every_order_of_pivots_keeps_the_light_masses(rng, native):
    m = gaussian(rng, 3, 3) * np.outer([1e-20, 1e-9, 1], [1e-5, 1e-3, 1])
    orders = [list(order) for order in itertools.permutations(range(3))]
    stack = np.array([m[rows][:, columns] for rows in orders for columns in orders])
    exact = np.broadcast_to(exact_values(m), (36, 3))
    assert_allclose(dj.diagonalize(stack, backend=native).masses, exact, rtol=1e-14)
    assert_allclose(dj.masses(stack, backend=native), exact, rtol=1e-14)


@pytest.mark.parametrize("bad", [np.nan, np.inf, complex(0, np.nan), complex(1, -np.inf)])
def test_any_entry_that_is_not_finite_spoils_the_whole_result(rng, native, bad):
    bases = np.array([np.zeros((3, 3)), np.eye(3), np.ones((3, 3)), gaussian(rng, 3, 3)])
    m = np.where(np.eye(9, dtype=bool).reshape(9, 1, 3, 3), bad, bases)
    for x in (dj.masses(m, backend=native), *dj.diagonalize(m, backend=native)):
        assert np.isnan(x).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
@pytest.mark.parametrize("n", [2, 3, 4, 5])
@pytest.mark.slow
def test_a_matrix_gives_the_same_bits_in_any_lane_of_any_batch(rng, native, dtype, n):
    m = gaussian(rng, 83, n, n, real=np.dtype(dtype).kind == "f").astype(dtype)
    m[::5] = np.eye(n)
    m[1::7, 0] = 0
    whole = dj.diagonalize(m, backend=native)
    for part in (np.s_[7:8], np.s_[::-1]):
        for actual, expected in zip(dj.diagonalize(m[part], backend=native), whole, strict=True):
            assert_array_equal(actual, np.asarray(expected)[part])
