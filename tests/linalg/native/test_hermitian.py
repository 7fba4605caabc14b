"""The direct method for Hermitian 3x3 matrices, on both sides of each limit of its reach."""

import mpmath
import numpy as np
import pytest
from matrices import dagger, defects, gaussian, project, unitary, with_spectrum
from scipy.linalg import expm

import diagon_jax as dj

pytestmark = pytest.mark.parametrize("variant", ["avx512", "avx2", "baseline"], indirect=True)

COUNT = 32
EPS = np.finfo(float).eps
SMALL = np.geomspace(1e-4, 1, COUNT)


def families(rng):
    """Each family closes a gap, an eigenvalue or a mixing angle, or grades the entries."""
    ones = np.ones(COUNT)
    turns = expm(1j * SMALL[:, None, None] * project("hermitian", gaussian(rng, COUNT, 3, 3)))
    grades = np.stack([SMALL, ones, SMALL**0.5], -1)
    stacks = [
        gaussian(rng, COUNT, 3, 3),
        gaussian(rng, COUNT, 3, 3, real=True),
        gaussian(rng, COUNT, 3, 3) * (1 - np.eye(3)),
        gaussian(rng, COUNT, 3, 3) * grades[:, None] * grades[:, :, None],
        gaussian(rng, COUNT, 3, 3) * SMALL[:, None, None] + np.eye(3),
        with_spectrum(rng, "hermitian", np.stack([-ones, ones, 1 + SMALL], -1)),
        with_spectrum(rng, "hermitian", np.stack([-ones, SMALL / 2, ones], -1)),
        turns * [0.01, 1.0, -0.3] @ dagger(turns),
    ]
    return project("hermitian", np.concatenate(stacks))


def exact(m):
    with mpmath.workdps(40):
        values, vectors = mpmath.eigh(mpmath.matrix(m.tolist()))
        return np.array(values.tolist(), float)[:, 0], abs(np.array(vectors.tolist(), complex)).T


def test_eigenvalues_are_as_accurate_as_the_entries_make_them(rng, variant):
    m = families(rng)
    values, moduli = map(np.array, zip(*map(exact, m), strict=True))
    result = dj.diagonalize_hermitian(m, backend=variant)
    movement = EPS * np.einsum("bki,bij,bkj->bk", moduli, abs(m), moduli)
    assert (abs(result[0] - values) <= 8 * movement).all()
    assert max(defects("hermitian", m, result)) <= 20 * EPS

    # The last family has well separated eigenvalues, and mixing angles down to 1e-4.
    assert abs(abs(result[1]) / moduli - 1)[-COUNT:].max() <= 1e-13


def test_it_has_the_order_and_the_phases_of_the_other_back_end(rng, variant):
    m = project("hermitian", gaussian(rng, 96, 3, 3))
    ours = dj.diagonalize_hermitian(m, backend=variant)
    other = dj.diagonalize_hermitian(m, backend="portable")
    assert abs(ours[1] - other[1]).max() <= 1e-13


def test_ties_for_the_largest_entry_go_to_the_first(rng, variant):
    trimaximal = np.exp(2j * np.pi / 3 * np.outer(range(3), range(3))) / np.sqrt(3)
    m = dagger(trimaximal) * rng.uniform([-3, 0.5, 2], [-1, 1, 3], (COUNT, 1, 3)) @ trimaximal
    assert abs(dj.diagonalize_hermitian(m, backend=variant)[1] - trimaximal).max() <= 1e-14


def test_the_bits_depend_on_no_neighbour_and_no_power_of_two(rng, variant):
    m = families(rng)
    m[::7, 1, 1] += rng.choice([np.nan, np.inf, complex(0, np.inf)], len(m[::7]))
    order = rng.permutation(len(m))
    values, u = map(np.asarray, dj.diagonalize_hermitian(m, backend=variant))
    assert np.isnan(values[::7]).all()
    with np.errstate(invalid="ignore"):
        scaled = m[order] * 2.0**-700
    other = dj.diagonalize_hermitian(scaled, backend=variant)
    assert np.array_equal(other[0], values[order] * 2.0**-700, equal_nan=True)
    assert np.array_equal(other[1], u[order], equal_nan=True)


def test_only_the_hermitian_part_counts(rng, variant):
    m = gaussian(rng, COUNT, 3, 3) @ unitary(rng, 3)
    assert max(defects("hermitian", m, dj.diagonalize_hermitian(m, backend=variant))) <= 20 * EPS
