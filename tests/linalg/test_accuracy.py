import functools

import matrices
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from matrices import (
    BATCH,
    DECOMPOSE,
    KINDS,
    TARGETS,
    TOLERANCE,
    defects,
    exact_values,
    gaussian,
    hard_batch,
    project,
    solve,
    with_spectrum,
)
from numpy.testing import assert_allclose

import diagon_jax as dj

pytestmark = pytest.mark.usefixtures("strict")


def check_hard_batch(rng, kind, n, dtype, backend):
    info = np.finfo(dtype)
    m = hard_batch(rng, kind, n, info.dtype == dtype, 280 if info.bits == 64 else 25).astype(dtype)
    result = DECOMPOSE[kind](m, backend=backend)
    assert max(defects(kind, m, result)) <= TOLERANCE * info.eps / np.finfo(float).eps
    assert (np.diff(result[0]) >= 0).all()
    assert kind == "hermitian" or (result[0] >= 0).all()
    assert result[0].dtype == info.dtype
    assert result[1].dtype == (np.promote_types(dtype, "c8") if kind == "takagi" else dtype)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [1, 2, 3, 4, 6, 9, pytest.param(24, marks=pytest.mark.slow)])
def test_any_degeneracy_rank_and_scale(rng, variant, kind, n):
    check_hard_batch(rng, kind, n, np.complex128, variant)


# Each case costs the portable back end seconds of compiling. So it gets a pairwise cover, in which
# each type meets each kind and each of its sizes. Each kind meets each size in complex128.
PORTABLE_KINDS = {
    (3, np.float64): ["takagi", "hermitian"],
    (7, np.float64): ["biunitary"],
    (3, np.complex64): ["biunitary", "takagi"],
    (24, np.complex64): ["hermitian"],
    (8, np.float32): KINDS,
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "dtype"), PORTABLE_KINDS)
@pytest.mark.slow
def test_real_input_and_single_precision(rng, variant, kind, n, dtype):
    if variant == "portable" and kind not in PORTABLE_KINDS[n, dtype]:
        pytest.skip("the portable back end meets this kind and type at another size")
    check_hard_batch(rng, kind, n, dtype, variant)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
@pytest.mark.slow
def test_every_specialised_size(rng, variant, dtype):
    for n in range(2, 11) if variant == "native" else [5]:
        check_hard_batch(rng, "biunitary", n, dtype, variant)


@functools.cache
def samples(family):
    rng = np.random.default_rng(1)
    stack = np.array([family(rng) for _ in range(8)])
    return stack, np.array([exact_values(m) for m in stack])


@pytest.mark.parametrize("family", TARGETS, ids=lambda family: family.__name__)
def test_every_mass_in_any_order_of_the_basis(rng, variant, family):
    stack, exact = samples(family)
    n = stack.shape[-1]
    shuffles = np.array([np.eye(n), *(rng.permutation(np.eye(n)) for _ in stack[1:])])
    inputs = {"biunitary": shuffles @ stack @ shuffles[::-1]}
    if np.array_equal(stack, stack.mT):
        inputs["takagi"] = shuffles @ stack @ shuffles.mT
    for kind, m in inputs.items():
        result = solve(kind, m, variant)
        assert_allclose(result[0], exact, rtol=TARGETS[family])
        assert max(defects(kind, m, result)) <= TOLERANCE


def test_masses_alone(backend):
    stack, exact = samples(matrices.type_one)
    assert_allclose(dj.masses(stack, backend=backend), exact, rtol=1e-12)


@pytest.mark.parametrize("n", [3, 6])
def test_indefinite_graded_hermitian(rng, variant, n):
    scales = np.array([rng.permutation(np.logspace(-12, 0, n)) for _ in range(8)])
    core = project("hermitian", gaussian(rng, 8, n, n))
    core[4:, 0, 0] = 0
    stack = project("hermitian", scales[:, :, None] * core * scales[:, None, :])
    exact = [exact_values(m, hermitian=True) for m in stack]
    assert_allclose(solve("hermitian", stack, variant)[0], exact, rtol=1e-12)


@pytest.mark.parametrize(("dtype", "ratio"), [(np.complex128, 1e260), (np.complex64, 1e26)])
def test_widest_documented_ratio(rng, variant, dtype, ratio):
    scales = np.array([ratio**-0.25, 1, ratio**0.25])
    m = (np.outer(scales, scales) * (np.eye(3) + 0.2 * gaussian(rng, 3, 3))).astype(dtype)
    # The heavy states decouple, so each mass is a ratio of two minors.
    core = m.astype(complex) / np.outer(scales, scales)
    minors = np.array([*(abs(np.linalg.det(core[k:, k:])) for k in range(3)), 1])
    decomposition = dj.diagonalize(np.resize(m, (BATCH, 3, 3)), backend=variant).masses[0]
    assert_allclose(
        decomposition, minors[:-1] / minors[1:] * scales**2, rtol=50 * np.finfo(dtype).eps
    )


@pytest.mark.parametrize("kind", KINDS)
def test_factors_that_pivoting_leaves_ill_conditioned(variant, kind):
    kahan = (np.eye(24) - np.triu(np.ones((24, 24)), 1)) * 0.99 ** np.arange(24)[:, None]
    stack = [kahan, kahan.T, kahan[::-1, ::-1], kahan.T @ kahan, np.ones((24, 24)), np.eye(24, k=1)]
    assert max(defects(kind, np.array(stack), solve(kind, stack, variant))) <= TOLERANCE


@pytest.mark.parametrize("kind", KINDS)
@given(m=arrays(complex, (4, 4), elements=st.sampled_from([0, 0, 1, -1, 1j, 2, 1e-9, 1e9 + 1j])))
def test_sparse_textures(backend, kind, m):
    assert max(defects(kind, m[None], solve(kind, [m], backend))) <= TOLERANCE


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_large_matrices(rng, backend, kind):
    values = np.sort(rng.choice([0, 1, 1, 2, 3.5], 65))
    m = with_spectrum(rng, kind, values)
    result = DECOMPOSE[kind](m, backend=backend)
    assert_allclose(result[0], values, atol=1e-13)
    assert max(defects(kind, m, result)) <= 1e-13


@pytest.mark.slow
def test_largest_size(rng, backend):
    m = gaussian(rng, 512, 512, real=True) * np.logspace(-200, 0, 512)
    masses = np.asarray(dj.masses(m, backend=backend))
    assert_allclose(np.log(masses).sum(), np.linalg.slogdet(m)[1], rtol=1e-13)
    assert_allclose(masses[-5:], np.linalg.svdvals(m)[4::-1], rtol=1e-12)


W = (1 + 1j) / np.sqrt(2)
WC = W.conjugate()
DIAGON = [[1, WC, -WC, 1], [W, 2, -1 + 1j, -WC], [-W, -1 - 1j, 2, -WC], [1, -W, -W, 3]]


@pytest.mark.parametrize(
    ("kind", "m", "values", "atol"),
    [
        ("biunitary", [[0, 1], [1, 0]], [1, 1], 0),
        ("takagi", [[0, 1], [1, 0]], [1, 1], 0),
        ("hermitian", np.array(DIAGON) / 4, [0, 0, 1, 1], 1e-15),
        ("takagi", np.diag([2, 5j, -3]), [2, 3, 5], 0),
        (
            "takagi",
            1e-12 * np.array([[2, 1j, 0], [1j, 1, 3], [0, 3, -1j]]),
            [1.63413331029207e-12, 2.87981397306688e-12, 3.87766422021333e-12],
            0,
        ),
        (
            "takagi",
            [
                [0, 0, 0, 2e-6 - 5e-6j],
                [0, 0, 0, 3e-5],
                [0, 0, 0, -4e-5],
                [2e-6 - 5e-6j, 3e-5, -4e-5, 120],
            ],
            [0, 0, 2.10749999999963e-11, 120.000000000021],
            1e-26,
        ),
    ],
)
def test_known_answers(variant, kind, m, values, atol):
    result = solve(kind, [m], variant)
    assert_allclose(result[0][0], values, rtol=1e-14, atol=atol)
    assert max(defects(kind, np.array([m]), result)) <= TOLERANCE


@pytest.mark.parametrize("kind", ["biunitary", "takagi"])
def test_seesaw_that_lapack_gets_wrong(variant, kind):
    light = solve(kind, [matrices.integer_seesaw()], variant)[0][0, :3]
    assert_allclose(light, [4.06526316792645e-13, 1.07336529544617e-10, 1.22225694413859e-9], 1e-13)


@pytest.mark.parametrize("kind", ["biunitary", "takagi"])
def test_diagons_eight_by_eight(rng, backend, kind):
    values = [0, 0, 1, 1, 1, 1, 2, 2]
    m = with_spectrum(rng, kind, [values])
    result = solve(kind, m, backend)
    assert_allclose(result[0][0], values, atol=1e-14)
    assert max(defects(kind, m, result)) <= TOLERANCE


def test_repeated_negative_eigenvalue_with_imaginary_noise(rng, variant):
    m = with_spectrum(rng, "takagi", [[-2, -2, 1, 3]] * 20, real=True)
    m = m + 1e-11j * gaussian(rng, 20, 4, 4, real=True)
    assert max(defects("takagi", m, solve("takagi", m, variant))) <= TOLERANCE


def test_paired_and_zero_masses(rng, backend):
    b = gaussian(rng, 4, 6)
    m = np.block([[np.zeros((4, 4)), b], [b.T, np.zeros((6, 6))]])
    result = dj.diagonalize_symmetric(m, backend=backend)
    assert_allclose(result.masses, [0, 0, *np.repeat(np.linalg.svdvals(b)[::-1], 2)], atol=1e-14)
    assert max(defects("takagi", m, result)) <= TOLERANCE


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [1, 3, 6])
def test_zero_matrix_gives_identities(variant, kind, n):
    values, *us = solve(kind, np.zeros((1, n, n)), variant)
    assert not values.any()
    assert all(np.array_equal(u[0], np.eye(n)) for u in us)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [1, 3, 6])
def test_non_finite_matrices_spoil_only_themselves(rng, variant, kind, n):
    clean = gaussian(rng, 20, n, n)
    dirty = clean.copy()
    dirty[3, 0, -1] = np.inf
    dirty[11, -1, 0] = np.nan
    dirty[12, 0, 0] = complex(1, -np.inf)
    bad = np.isin(np.arange(20), [3, 11, 12])
    for actual, expected in zip(
        solve(kind, dirty, variant), solve(kind, clean, variant), strict=True
    ):
        assert np.isnan(actual[bad]).all()
        assert np.array_equal(actual[~bad], expected[~bad])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [3, 6])
def test_phase_rule_and_agreement_of_back_ends(rng, variant, kind, n):
    m = gaussian(rng, 40, n, n)
    result = solve(kind, m, variant)
    anchor = np.take_along_axis(result[1], abs(result[1]).argmax(-1)[..., None], -1)
    assert (anchor.real + anchor.imag / np.pi > 0).all()
    assert kind == "takagi" or not anchor.imag.any()
    for actual, expected in zip(result, solve(kind, m, "portable"), strict=True):
        assert_allclose(actual, expected, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_ties_do_not_flip_with_rounding(rng, variant, kind):
    tribimaximal = np.array([[2, -1, 1], [1, 1, -1], [0, 1, 1]]) / np.sqrt([[6], [3], [2]])
    m = tribimaximal.T @ np.diag([1, -2, 3]) @ tribimaximal + 1e-15 * gaussian(rng, BATCH, 3, 3)
    for part in solve(kind, m, variant):
        assert abs(part - part[0]).max() < 1e-13


def test_clusters_whose_couplings_lie_at_the_threshold_converge(rng, backend):
    """Rounding can leave an entry just above the threshold, and its mirror just below."""
    n = 12
    count = 12_000
    u = np.linalg.qr(rng.normal(size=(count, n, n, 2)) @ [1, 1j])[0]
    m = ((u * rng.choice([-1, 1], (count, 1, n))) @ u.conj().mT).astype("c8")
    assert np.allclose(abs(dj.diagonalize_hermitian(m, backend=backend).values), 1, atol=1e-5)
