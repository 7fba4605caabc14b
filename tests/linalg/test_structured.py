"""Masses to 1e-12 wherever the entries determine them, on every back end and in every layout."""

import functools

import jax
import numpy as np
import pytest
import structured
from matrices import BATCH, DECOMPOSE, KINDS, TOLERANCE, _chain, defects, project, solve
from numpy.testing import assert_allclose
from structured import ONE, SEESAWS, ZERO, A, B, D, allowed_error, doubled, reference

import diagon_jax as dj
from diagon_jax.linalg.kinds import Kind
from diagon_jax.linalg.portable import kernel


def moduli(result):
    return np.sort(abs(np.asarray(result[0])))


def references(stack):
    return [np.array(part) for part in zip(*map(reference, stack), strict=True)]


def assert_accurate(kind, m, result, exact):
    assert (abs(moduli(result) - exact[0]) <= allowed_error(m, *exact)).all()
    assert max(defects(kind, m, result)) <= TOLERANCE


@functools.cache
def many(kind, n, count):
    rng = np.random.default_rng(n)
    return np.array([structured.structured(rng, kind, n) for _ in range(count)])


@functools.cache
def sample(kind, n):
    stack = many(kind, n, 24)
    return stack, references(stack)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [2, 3, 4, 6])
@pytest.mark.slow
def test_a_sample_against_mpmath(variant, kind, n):
    stack, exact = sample(kind, n)
    assert_accurate(kind, stack, solve(kind, stack, variant), exact)


COUNTS = {2: 2000, 3: 12_000, 4: 10_000, 6: 8000, 9: 2000}  # 102,000 over the three kinds


@functools.cache
def portable(kind, n):
    """In batches of the common size, whose program other tests have compiled."""
    m = many(kind, n, COUNTS[n])
    pieces = [solve(kind, m[at : at + BATCH], "portable") for at in range(0, len(m), BATCH)]
    return [np.concatenate(part) for part in zip(*pieces, strict=True)]


def assert_agrees_with_portable(kind, m, result):
    other = portable(kind, m.shape[-1])
    order = np.argsort(abs(other[0]), kind="stable")[..., None]
    u1, u2 = (np.take_along_axis(u, order, -2) for u in (other[1], other[-1]))
    masses = moduli(other)
    # Without a reference, a zero mass cannot be told from one beyond the reach of refinement.
    allowed = allowed_error(m, masses, u1, u2) + 1e-44 * masses[:, -1:]
    assert (abs(moduli(result) - masses) <= allowed).all()
    assert max(defects(kind, m, result)) <= TOLERANCE


@pytest.mark.parametrize("n", COUNTS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_all_back_ends_agree(variant, kind, n):
    m = many(kind, n, COUNTS[n])
    result = portable(kind, n) if variant == "portable" else DECOMPOSE[kind](m, backend=variant)
    assert_agrees_with_portable(kind, m, result)


@pytest.mark.slow
@pytest.mark.parametrize("on_cpu", [True, False], ids=["in slices", "whole"])
@pytest.mark.parametrize(("kind", "n"), [("takagi", 3), ("hermitian", 4), ("biunitary", 6)])
def test_portable_layouts_agree(kind, n, on_cpu):
    m = many(kind, n, COUNTS[n])
    layout = functools.partial(kernel.decompose, on_cpu=on_cpu, sliced=True)
    assert_agrees_with_portable(kind, m, jax.jit(layout, static_argnums=1)(m, Kind[kind.upper()]))


@functools.cache
def seesaws(family):
    rng = np.random.default_rng(2)
    stack = np.array([family(rng) for _ in range(4)])
    orders = [rng.permutation(len(m)) for m in stack]
    stack = np.array([m[np.ix_(order, order)] for m, order in zip(stack, orders, strict=True)])
    return stack, references(stack)


@pytest.mark.parametrize("family", SEESAWS, ids=lambda family: family.__name__)
def test_seesaws_with_their_mixing(variant, family):
    stack, exact = seesaws(family)
    masses = exact[0]
    gaps = abs(masses[:, :, None] - masses[:, None]) + np.diag(np.full(masses.shape[1], np.inf))
    isolated = gaps.min(-1) > 1e-3 * masses
    for kind in ("biunitary", "takagi"):
        result = solve(kind, stack, variant)
        assert_accurate(kind, stack, result, exact)
        assert_allclose(abs(result[1][isolated]), abs(exact[1][isolated]), atol=1e-11, rtol=0)


@pytest.mark.parametrize("family", [structured.any_heavy_hierarchy, structured.extended])
def test_masses_and_mixing_alone_are_refined_too(backend, family):
    stack, exact = seesaws(family)
    assert (abs(dj.masses(stack, backend=backend) - exact[0]) <= allowed_error(stack, *exact)).all()
    mixing = dj.ckm(stack, np.diag(np.arange(1.0, stack.shape[-1] + 1)), backend=backend)
    assert_allclose(abs(mixing[:, :3]), abs(exact[1][:, :3]), atol=1e-11, rtol=0)


@pytest.mark.parametrize("kind", ["takagi", "hermitian"])
def test_an_exact_pair_at_any_phase(variant, kind):
    z = np.exp(1j * np.array([2.9, *np.linspace(0, 2 * np.pi, BATCH - 1)]))
    m = np.diag([0.3, 0, 0]) + 2 * z[:, None, None] * np.diag([0, 1], 1)
    assert_allclose(moduli(solve(kind, m, variant)), np.tile([0.3, 1, 1], (BATCH, 1)), rtol=1e-14)


def test_entries_computed_in_the_same_program(backend):
    def masses(angle):
        z = jax.numpy.exp(1j * angle)[:, None, None]
        m = np.diag([0.3, 0, 0]) + z * np.array([[0, 0, 0], [0, 0, 1], [0, 1, 0]])
        return dj.diagonalize_symmetric(m, backend=backend).masses

    assert_allclose(jax.jit(masses)(np.linspace(0, 7, 400)), np.tile([0.3, 1, 1], (400, 1)), 1e-14)


def light_pair():
    m = np.zeros((4, 4))
    m[0, 1] = 1.3e-3
    m[2, 3] = 2.3e-15
    m[1, 3] = 1e-3
    m[1, 1] = 0.03
    return m + np.triu(m, 1).T


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("m", "lightest"),
    [
        (doubled(np.block([[ZERO, 100 * A], [100 * B, 1e14 * D]])), 3.89957613333e-11),
        (_chain([ZERO, np.diag([1e15, 1e7, 1e7])], [A * [1e-4, 3e-3, 1e-2]]), 1.66666666665e-24),
        (_chain([ZERO, 1e4 * B, 1e-7 * ONE], [10 * A, 1e3 * D]), 1.72261787561e-13),
        (light_pair(), 1.82303517493e-15),
    ],
    ids=["Dirac seesaw", "heavy hierarchy", "extended seesaw", "light pair"],
)
def test_known_light_masses(variant, kind, m, lightest):
    masses = moduli(solve(kind, [m], variant))[0]
    assert_allclose(masses[0], lightest, rtol=1e-11)  # all the digits that are given
    assert_allclose(masses, exact_masses(m.tobytes(), len(m)), rtol=1e-12)


@functools.cache
def exact_masses(entries, n):
    return reference(
        np.frombuffer(entries, complex if len(entries) > 8 * n * n else float).reshape(n, n)
    )[0]


@pytest.mark.parametrize("ratio", [1e-10, 1e-20, 1e-30])
@pytest.mark.parametrize("middle", [1, 0.5])
def test_the_reach_of_refinement(variant, ratio, middle):
    """Each heavy state gives one light mass, and the lightest is `ratio` times the third."""
    m = _chain(
        [ZERO, np.diag([1e6 / ratio, 1e6 / ratio ** (1 - middle), 1e6])], [A * np.exp(1j * B)]
    )
    assert_allclose(solve("takagi", [m], variant)[0][0], exact_masses(m.tobytes(), 6), rtol=1e-12)


def test_single_precision_is_refined_too(backend):
    m = _chain([ZERO, np.diag([1e9, 1e3, 1e3])], [A * [0.1, 0.3, 1]]).astype("c8")
    assert_allclose(dj.masses(m, backend=backend), reference(m)[0], rtol=1e-5)


@pytest.mark.parametrize("n", [3, 6])
def test_refining_a_neighbour_changes_no_bit(variant, n):
    m = project("takagi", many("takagi", n, BATCH))
    together = solve("takagi", m, variant)
    for i in range(0, BATCH, 5):
        for alone, whole in zip(solve("takagi", m[i : i + 1], variant), together, strict=True):
            assert np.array_equal(alone[0], whole[i])


@pytest.mark.parametrize("batch", [(16,), (3, 9), (41,)])
def test_slices_for_other_devices_cover_the_batch(rng, monkeypatch, batch):
    monkeypatch.setattr(kernel, "SLICE_ELSEWHERE", 32)
    m = rng.normal(size=(*batch, 2, 2))
    masses = jax.jit(lambda m: kernel.decompose(m, Kind.MASSES, on_cpu=False, sliced=True)[0])
    assert "dynamic_update_slice" in masses.lower(m).as_text()
    assert_allclose(masses(m), np.linalg.svdvals(m)[..., ::-1], rtol=1e-13)
