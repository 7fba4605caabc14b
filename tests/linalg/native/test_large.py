"""Matrices above n = 48, which a CPU takes one at a time, with the lanes along their rows."""

import jax
import mpmath
import numpy as np
import pytest
from matrices import (
    DECOMPOSE,
    KINDS,
    TARGETS,
    defects,
    exact_values,
    gaussian,
    project,
    with_spectrum,
)
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import diagon_jax as dj

pytestmark = pytest.mark.parametrize("variant", ["avx512", "avx2", "baseline"], indirect=True)


def spectra(rng, n):
    """Full rank, clusters with a third of the masses zero, all equal, rank one, and zero."""
    clusters = rng.choice([0, 1, 1 + 1e-9, 2], n, p=[0.3, 0.3, 0.2, 0.2])
    return np.sort([rng.uniform(0.1, 3, n), clusters, np.ones(n), np.eye(n)[0], np.zeros(n)])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("n", "dtype"),
    [
        (49, np.complex128),
        (64, np.complex128),
        (55, np.float64),
        (67, np.complex64),
        (79, np.float32),
    ],
)
def test_every_type_kind_and_rank(rng, variant, kind, n, dtype):
    info = np.finfo(dtype)
    values = spectra(rng, n)
    decades = 250 if info.bits == 64 else 20
    scales = 10.0 ** rng.choice([-decades, 0, decades], (len(values), 1))
    m = with_spectrum(rng, kind, values * scales, real=info.dtype == dtype).astype(dtype)
    result = DECOMPOSE[kind](m, backend=variant)
    assert max(defects(kind, m, result)) <= 135 * info.eps
    assert_allclose(result[0] / scales, values, atol=135 * info.eps)


@pytest.mark.parametrize("family", TARGETS, ids=lambda family: family.__name__)
def test_every_mass_of_many_shuffled_seesaws(rng, variant, family):
    """A direct sum has the masses of its blocks, and those that cancel need refinement."""
    blocks = [family(rng) for _ in range(3)]
    copies = 49 // sum(map(len, blocks)) + 1
    m = block_diag(*(block * 2.0**k for k in range(copies) for block in blocks))
    exact = np.outer(2.0 ** np.arange(copies), [exact_values(block) for block in blocks])
    order = rng.permutation(len(m))
    m = m[order][:, order]
    for kind in ["biunitary", *(["takagi"] if np.array_equal(m, m.T) else [])]:
        result = DECOMPOSE[kind](m.astype(complex), backend=variant)
        assert_allclose(result[0], np.sort(exact, None), rtol=TARGETS[family])
        assert max(defects(kind, m, result)) <= 3e-14


def test_a_dense_seesaw_whose_light_masses_cancel(rng, variant):
    """The light block is -D M^-1 D^T to a relative 1e-30."""
    dirac = gaussian(rng, 3, 50) * np.logspace(-6, 0, 50)
    heavy = np.logspace(10, 16, 50)
    with mpmath.workdps(60):
        d = mpmath.matrix(dirac.tolist())
        light = d * mpmath.diag([1 / mpmath.mpf(x) for x in heavy]) * d.T
        exact = sorted(map(float, mpmath.svd(light, compute_uv=False)))
    m = np.block([[np.zeros((3, 3)), dirac], [dirac.T, np.diag(heavy)]])
    assert_allclose(dj.diagonalize_symmetric(m, backend=variant).masses[:3], exact, rtol=1e-12)


@pytest.mark.parametrize("shape", [(60, 51), (51, 60)])
def test_rectangles(rng, variant, shape):
    m = gaussian(rng, *shape)
    masses, u1, u2 = dj.diagonalize(m, backend=variant)
    assert_allclose(masses, np.linalg.svdvals(m)[::-1], rtol=1e-12)
    assert_allclose((u1 @ m @ u2.conj().T)[:51, :51], np.diag(masses), atol=2e-13)


@pytest.mark.parametrize("kind", KINDS)
def test_a_matrix_has_the_same_bits_beside_any_other(rng, variant, kind):
    m = project(kind, gaussian(rng, 5, 49, 49))
    m[1, 7, 7] = np.nan
    m[2, 3, 9] = np.inf
    together = jax.tree.leaves(DECOMPOSE[kind](m, backend=variant))
    assert all(np.isnan(x[1:3]).all() for x in together)
    alone = jax.tree.leaves(DECOMPOSE[kind](m[3], backend=variant))
    assert all(np.array_equal(a, b[3]) for a, b in zip(alone, together, strict=True))
