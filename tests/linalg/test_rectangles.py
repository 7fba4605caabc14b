import functools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from back_ends import choose_backend
from numpy.testing import assert_allclose, assert_array_equal

import diagon_jax as dj


@pytest.fixture(params=["native", "cuda", "portable"])
def backend(request):
    return choose_backend(request)


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def check_relations(m, actual):
    masses, u1, u2 = map(np.asarray, actual)
    diagonal = np.zeros(m.shape)
    diagonal[:, *np.diag_indices(masses.shape[-1])] = masses
    scale = np.maximum(masses[:, -1:, None], 1e-300)
    assert_allclose(u1 @ m @ u2.conj().mT / scale, diagonal / scale, atol=1e-14)
    for u in (u1, u2):
        assert_allclose(u @ u.conj().mT - np.eye(u.shape[-1]), 0, atol=1e-14)
    anchors = np.take_along_axis(
        u1, (abs(u1) > abs(u1).max(-1, keepdims=True) - 1e-10).argmax(-1)[..., None], -1
    )
    assert_allclose(anchors, abs(anchors), atol=1e-14)


@pytest.mark.parametrize("shape", [(2, 4), (4, 3)])
def test_graded_sparse_and_broken_matrices(rng, backend, shape):
    m = gaussian(rng, 400, *shape)
    m[:20] *= 10.0 ** (
        rng.integers(-9, 9, (20, shape[0], 1)) + rng.integers(-9, 9, (20, 1, shape[1]))
    )
    m[20:200] = rng.integers(2, size=(180, *shape)) * (rng.random((180, *shape)) < 0.6)
    m[200:] *= rng.random((200, *shape)) < 0.4
    m[-1, 0, 0] = np.nan
    decomposition = dj.diagonalize(m, rectangular=True, backend=backend)
    assert all(np.isnan(x[-1]).all() for x in decomposition)
    check_relations(m[:-1], [x[:-1] for x in decomposition])
    with mpmath.workdps(90):
        exact = [
            sorted(map(float, mpmath.svd_c(mpmath.matrix(x.tolist()), compute_uv=False)))
            for x in m[:20]
        ]
    assert_allclose(decomposition.masses[:20], exact, rtol=1e-12)
    checks = dj.diagnose(m, decomposition)
    assert checks.residual[:-1].max() < 1e-14
    assert checks.mass_errors.shape == decomposition.masses.shape
    assert (checks.degenerate_sets[:20] == np.arange(min(shape))).all()


LONG = [(1, 10), (3, 50), (50, 3), (2, 13), (24, 6)]


def exact_masses(m):
    with mpmath.workdps(150):
        x = mpmath.matrix((m if m.shape[0] < m.shape[1] else m.T).tolist())
        return [float(mpmath.sqrt(abs(value))) for value in mpmath.eighe(x * x.H)[0]]


@pytest.mark.parametrize("shape", LONG)
@pytest.mark.parametrize("real", [False, True])
def test_long_rectangles_keep_their_small_masses(rng, shape, real):
    m = gaussian(rng, 45, *shape)
    m = m.real if real else m
    m *= 10.0 ** (rng.uniform(-6, 6, (45, shape[0], 1)) + rng.uniform(-6, 6, (45, 1, shape[1])))
    m[15:] *= rng.random((30, *shape)) < np.linspace(0.2, 0.9, 30)[:, None, None]
    m[-1, 0, 0] = np.inf
    result = dj.diagonalize(m)
    assert all(np.isnan(x[-1]).all() for x in result)
    check_relations(m[:-1], [x[:-1] for x in result])
    exact = np.array([exact_masses(x) for x in m[:-1]])
    assert_allclose(result.masses[:-1], exact, rtol=1e-12, atol=1e-50)
    assert_array_equal(dj.masses(m), result.masses)
    assert_array_equal(dj.masses(m[7:30]), result.masses[7:30])


def test_a_long_rectangle_whose_pivot_cancels_is_refined():
    m = np.zeros((5, 3, 12))
    m[:, :, :3] = [[0, 1234, 1235], [1234, 3 * 1234**2 + 1, 0], [1235, 0, -3 * 1235**2 - 1]]
    m[[0, 3], 0, 7] = 1
    for matrices in (m, m.mT):
        assert_allclose(dj.masses(matrices), [exact_masses(x) for x in m], rtol=1e-13)
        check_relations(matrices, dj.diagonalize(matrices))


@pytest.mark.parametrize("shape", [(3, 12), (10, 2)])
@pytest.mark.slow
def test_derivatives_of_long_rectangles(rng, shape):
    m, dm = gaussian(rng, 2, 4, *shape)
    m[1] *= np.geomspace(1e-8, 1, shape[0])[:, None]
    whole = jax.jacrev(lambda m: dj.diagonalize(m).masses.sum(0))(m)
    for backend in ("auto", "portable"):
        gradients = jax.jacrev(lambda m, backend=backend: dj.masses(m, backend=backend).sum(0))(m)
        assert_allclose(gradients, whole, atol=1e-13)

    # Equal and zero masses. The sum of their fourth powers is a polynomial in the entries.
    m[2] = np.eye(*shape)
    m[3] = 0
    m[3, 0, 0] = 1

    def by_masses(t):
        masses = dj.masses(m + t * dm)
        return (masses**4 + masses**2).sum(-1)

    def by_entries(t):
        h = (m + t * dm) @ dj.adj(m + t * dm)
        return jnp.trace(h @ h + h, axis1=1, axis2=2).real

    for outer, inner in ((jax.jacfwd, jax.jacrev), (jax.jacrev, jax.jacrev)):
        second = jax.jit(outer(inner(by_masses)))(0.0)
        assert_allclose(second, outer(inner(by_entries))(0.0), rtol=1e-6)


@pytest.mark.parametrize("shape", [(1, 5), (5, 1), (3, 9), (20, 7)])
@pytest.mark.parametrize("real", [False, True])
def test_other_shapes_and_low_ranks(rng, shape, real):
    m = gaussian(rng, 60, *shape) * (
        rng.random((60, *shape)) < np.linspace(0, 1, 60)[:, None, None] ** 2
    )
    m = m.real if real else m
    check_relations(m, dj.diagonalize(m, rectangular=True))
    assert_allclose(dj.masses(m), np.linalg.svdvals(m)[:, ::-1], atol=1e-14)


@pytest.mark.parametrize("shape", [(2, 3), (3, 2)])
def test_derivatives_of_every_output(rng, shape):
    m, dm = gaussian(rng, 2, *shape)

    def along(x):
        decomposition = dj.diagonalize(m + x * dm, rectangular=True)
        flat = jnp.concatenate([part.ravel() for part in decomposition])
        return jnp.concatenate([flat.real, flat.imag])

    near = jax.jit(jax.vmap(along))(1e-3 * np.arange(-2.0, 3))
    first, second = np.array([[1, -8, 0, 8, -1], [-1e3, 16e3, -30e3, 16e3, -1e3]]) @ near / 12e-3
    assert_allclose(jax.jit(jax.jacfwd(along))(0.0), first, atol=1e-8)
    assert_allclose(jax.jit(jax.jacrev(along))(0.0), first, atol=1e-8)
    assert_allclose(jax.jit(jax.jacfwd(jax.jacfwd(along)))(0.0), second, atol=1e-6)


@pytest.mark.parametrize("shape", [(1, 2), (2, 3), (3, 2), (2, 5), (6, 3), (9, 11), (50, 47)])
@pytest.mark.parametrize("dtype", [np.complex128, np.float32])
def test_a_derivative_changes_no_result(rng, shape, dtype):
    """The CPU's kernel pads and cuts by itself, and JAX does so under differentiation."""
    m = gaussian(rng, 45, *shape)
    m *= rng.random(m.shape) < np.linspace(0, 1, 45)[:, None, None] ** 3
    m = (m if dtype == np.complex128 else m.real).astype(dtype)
    solve = functools.partial(dj.diagonalize, rectangular=True)
    decomposition = solve(m)
    expected = jax.jit(lambda m: jax.jvp(solve, (m,), (m,))[0])(m)
    for x, y in zip(decomposition, expected, strict=True):
        assert x.dtype == y.dtype
        assert_allclose(x, y, rtol=0, atol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize("shape", [(2, 3), (4, 2)])
@pytest.mark.parametrize("variant", ["avx512", "avx2", "baseline"], indirect=True)
def test_any_batch_gives_the_same_bits(rng, variant, shape):
    m = gaussian(rng, 35, *shape) * (rng.random((35, *shape)) < 0.5)
    solve = functools.partial(dj.diagonalize, rectangular=True, backend=variant)
    decomposition = solve(m)
    check_relations(m, decomposition)
    for whole, mapped, last, none in zip(
        decomposition, jax.vmap(solve, 1)(m.swapaxes(0, 1)), solve(m[-1]), solve(m[:0]), strict=True
    ):
        assert_array_equal(mapped, whole)
        assert_array_equal(last, whole[-1])
        assert none.shape == (0, *whole.shape[1:])


def test_rectangles_are_refused_only_on_request():
    assert_array_equal(dj.diagonalize(np.eye(2, 3)).masses, [1, 1])
    with pytest.raises(ValueError, match="rectangular=True"):
        dj.diagonalize(np.eye(2, 3), rectangular=False)
