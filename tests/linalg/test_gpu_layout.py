"""The programs that a GPU gets, run on this CPU."""

import functools

import jax
import matrices
import numpy as np
import pytest
from matrices import BATCH, DECOMPOSE, KINDS, TOLERANCE, defects, exact_values, gaussian, project
from numpy.testing import assert_allclose, assert_array_equal

from diagon_jax.linalg.kinds import Kind
from diagon_jax.linalg.portable import kernel

pytestmark = pytest.mark.usefixtures("strict")


@functools.cache
def program(kind):
    return jax.jit(functools.partial(kernel.decompose, kind=kind, on_cpu=False, sliced=True))


def solve(kind, m):
    result = program(Kind[kind.upper()])(np.resize(m, (BATCH, *m.shape[1:])))
    return [np.asarray(x)[: len(m)] for x in result]


@pytest.mark.parametrize(
    ("kind", "n", "dtype"),
    [
        *((kind, *case) for kind in KINDS for case in [(1, complex), (2, "f4"), (3, complex)]),
        ("biunitary", 3, "f4"),
        ("biunitary", 4, complex),
        ("hermitian", 5, "f4"),
        ("takagi", 6, complex),
        ("biunitary", 10, complex),
    ],
)
def test_any_degeneracy_rank_and_scale(rng, kind, n, dtype):
    info, real = np.finfo(dtype), dtype == "f4"
    m = matrices.hard_batch(rng, kind, n, real, 25 if real else 280).astype(dtype)
    m[-9:-1], m[-1], m[-10] = gaussian(rng, 8, n, n, real=real), np.nan, 0
    m = m.astype(np.promote_types(dtype, "c8")) if kind == "takagi" else m
    result = solve(kind, m)
    assert max(defects(kind, m[:-1], [x[:-1] for x in result])) <= TOLERANCE * info.eps / 2**-52
    for found, expected in zip(result, DECOMPOSE[kind](m), strict=True):
        assert_allclose(found[-10:], expected[-10:], atol=1000 * info.eps)


@pytest.mark.parametrize(
    ("kind", "family"),
    [
        *((kind, matrices.fritzsch) for kind in KINDS),
        ("biunitary", matrices.graded),
        ("takagi", matrices.type_one),
    ],
)
def test_every_mass_of_a_hierarchy(rng, kind, family):
    m = project(kind, np.array([family(rng) for _ in range(4)], dtype=complex))
    exact = [exact_values(x, kind == "hermitian") for x in m]
    assert_allclose(solve(kind, m)[0], exact, rtol=matrices.TARGETS[family])


@pytest.mark.parametrize(
    ("kind", "n"), [*((kind, 3) for kind in KINDS), ("biunitary", 4), ("takagi", 6)]
)
def test_textures_each_on_its_own(rng, kind, n):
    for m in project(kind, matrices.textures(rng, 20 * BATCH, n)).reshape(20, BATCH, n, n):
        result = solve(kind, m)
        assert max(defects(kind, m, result)) <= TOLERANCE
        for alone, among_others in zip(solve(kind, m[:1]), result, strict=True):
            assert_array_equal(alone, among_others[:1])


@pytest.mark.parametrize("batch", [(16,), (3, 9), (41,)])
def test_slices_cover_the_batch(rng, monkeypatch, batch):
    monkeypatch.setattr(kernel, "SLICE_ELSEWHERE", 32)
    m = gaussian(rng, *batch, 2, 2)
    masses = program(Kind.MASSES)
    assert "dynamic_update_slice" in masses.lower(m).as_text()
    assert_allclose(masses(m)[0], np.linalg.svdvals(m)[..., ::-1], rtol=1e-13)
