import functools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from conftest import choose_backend
from numpy.testing import assert_allclose, assert_array_equal

import diagon_jax as dj


@pytest.fixture(params=["native", "cuda", "portable"])
def backend(request):
    return choose_backend(request)


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def check_relations(m, found):
    masses, u1, u2 = map(np.asarray, found)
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
    found = dj.diagonalize(m, rectangular=True, backend=backend)
    assert all(np.isnan(x[-1]).all() for x in found)
    check_relations(m[:-1], [x[:-1] for x in found])
    with mpmath.workdps(90):
        exact = [
            sorted(map(float, mpmath.svd_c(mpmath.matrix(x.tolist()), compute_uv=False)))
            for x in m[:20]
        ]
    assert_allclose(found.masses[:20], exact, rtol=1e-12)
    checks = dj.diagnose(m, found)
    assert checks.residual[:-1].max() < 1e-14
    assert checks.mass_errors.shape == found.masses.shape
    assert (checks.degenerate_sets[:20] == np.arange(min(shape))).all()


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
        found = dj.diagonalize(m + x * dm, rectangular=True)
        flat = jnp.concatenate([part.ravel() for part in found])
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
    found, expected = solve(m), jax.jit(lambda m: jax.jvp(solve, (m,), (m,))[0])(m)
    for x, y in zip(found, expected, strict=True):
        assert x.dtype == y.dtype
        assert_allclose(x, y, rtol=0, atol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize("shape", [(2, 3), (4, 2)])
@pytest.mark.parametrize("variant", ["avx512", "avx2", "baseline"], indirect=True)
def test_any_batch_gives_the_same_bits(rng, variant, shape):
    m = gaussian(rng, 35, *shape) * (rng.random((35, *shape)) < 0.5)
    solve = functools.partial(dj.diagonalize, rectangular=True, backend=variant)
    found = solve(m)
    check_relations(m, found)
    for whole, mapped, last, none in zip(
        found, jax.vmap(solve, 1)(m.swapaxes(0, 1)), solve(m[-1]), solve(m[:0]), strict=True
    ):
        assert_array_equal(mapped, whole)
        assert_array_equal(last, whole[-1])
        assert none.shape == (0, *whole.shape[1:])


def test_rectangles_are_refused_only_on_request():
    assert_array_equal(dj.diagonalize(np.eye(2, 3)).masses, [1, 1])
    with pytest.raises(ValueError, match="rectangular=True"):
        dj.diagonalize(np.eye(2, 3), rectangular=False)
