import functools

import jax
import jax.numpy as jnp
import matrices
import mpmath
import numpy as np
import pytest
from back_ends import choose_backend
from derivatives import curvature, exact_derivative, exact_svd, tangent
from jax.test_util import check_grads
from matrices import DECOMPOSE, KINDS, dagger, gaussian, project, with_spectrum
from numpy.testing import assert_allclose

import diagon_jax as dj


@pytest.fixture(params=["native", "cuda", "portable"])
def backend(request):
    return choose_backend(request)


def weak_inverse_seesaw(rng):
    """Its light masses lie below eps times the Dirac block, and must still not be frozen."""
    m = matrices.inverse_seesaw(rng)
    m[6:, 6:] *= 1e-5
    return m


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("kind", [*KINDS, "masses"])
@pytest.mark.slow
def test_raw_outputs_to_second_order(rng, backend, kind, real):
    f = functools.partial(DECOMPOSE.get(kind, dj.masses), backend=backend)
    m = jnp.asarray(gaussian(rng, 4, 4, real=real))
    check_grads(f, (m,), order=2, eps=1e-6, atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"degenerate": "split"}], ids=str)
def test_under_transformations(rng, kind, options):
    check_under_transformations(rng, kind, options)


@pytest.mark.slow
def test_portable_under_transformations(rng):
    check_under_transformations(rng, "biunitary", {"backend": "portable"})


def check_under_transformations(rng, kind, options):
    def loss(m):
        return sum(jnp.sum(x.real**3) for x in DECOMPOSE[kind](m, **options))

    def scanned(m):
        return jax.lax.scan(lambda total, x: (total + jax.checkpoint(loss)(x), None), 0.0, m)[0]

    m, dm = gaussian(rng, 2, 2, 3, 3)
    up, down = (jax.grad(loss)(m + step * dm) for step in (1e-6, -1e-6))
    for f in (scanned, lambda m: jax.vmap(loss)(m).sum()):
        gradient, change = jax.jit(lambda m, f=f: jax.jvp(jax.grad(f), (m,), (dm,)))(m)
        assert_allclose(gradient, (up + down) / 2, atol=1e-7)
        assert_allclose(change, (up - down) / 2e-6, atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_freeze_is_exact_for_invariant_quantities(rng, backend, kind):
    m = with_spectrum(rng, kind, [1, 2, 2, 3])
    dm = project(kind, gaussian(rng, 4, 4))

    def invariants(s, left, right, log):
        projector = left[:, 1:3] @ left[:, 1:3].conj().T
        isolated = left[:, 3:] @ right[:, 3:].conj().T
        return [
            *projector.ravel(),
            *isolated.ravel(),
            *(left @ right.conj().T).ravel(),
            sum(map(log, s)),
        ]

    def ours(m):
        s, *us = DECOMPOSE[kind](m, backend=backend)
        right = us[0].T if kind == "takagi" else dj.adj(us[-1])
        return jnp.array(invariants(s, dj.adj(us[0]), right, jnp.log))

    expected = exact_derivative(lambda m: invariants(*exact_svd(m), mpmath.log), m, dm)
    assert_allclose(tangent(ours, m, dm), expected, atol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scale", [1, 1e-100, 1e100])
@pytest.mark.slow
def test_massless_states_have_derivatives_of_natural_size(rng, backend, kind, scale):
    border = np.zeros((20, 4, 4), complex)
    border[:, -1] = gaussian(rng, 20, 4)
    embedded = np.zeros((20, 4, 4), complex)
    embedded[:, 1:, 1:] = with_spectrum(rng, kind, [[0, 1, 1]] * 20)
    rounded = with_spectrum(rng, kind, [[0, 0, 1, 2], [0, 0, 0, 1], [1, 1, 1, 1]] * 20)
    m = np.concatenate([border + border.mT, embedded, rounded, [np.ones((4, 4)), np.zeros((4, 4))]])
    f = functools.partial(DECOMPOSE[kind], backend=backend)
    with jax.debug_nans(True):
        ds, *dus = tangent(f, scale * m, scale * gaussian(rng, *m.shape))
    assert abs(ds).max() < 20 * scale
    assert all(abs(du).max() < 200 for du in dus)


@pytest.mark.parametrize("kind", ["biunitary", "takagi"])
@pytest.mark.parametrize(
    "family",
    [matrices.type_one, matrices.hierarchical_seesaw, matrices.linear_seesaw, weak_inverse_seesaw],
)
def test_seesaw_against_mpmath(rng, backend, kind, family):
    m = family(rng)
    dm = m * project("takagi", gaussian(rng, *m.shape))

    def exact(m):
        s, left, _ = exact_svd(m)
        return [*map(mpmath.log, s[:3]), *(abs(left[:3, :3].T) ** 2).ravel()]

    def ours(m):
        s, u, *_ = DECOMPOSE[kind](m, backend=backend)
        return jnp.concatenate([jnp.log(s[:3]), (abs(u[:3, :3]) ** 2).ravel()])

    expected = exact_derivative(exact, m, dm).real
    for scale in (1, 1e9, 1e-100, 1e100):
        assert_allclose(tangent(ours, scale * m, scale * dm), expected, rtol=1e-9, atol=1e-12)
        pulled = jax.vjp(ours, scale * m)[1](np.ones(12))[0]
        assert_allclose((pulled * scale * dm).sum().real, expected.sum(), rtol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "values",
    [[1, 1, 1, 1], [1, 2, 2, 3], [0, 0, 1, 1], [1, 1 + 1e-13, 2, 2 + 1e-10], [0, 0, 0, 0]],
    ids=str,
)
def test_split_is_right_for_basis_independent_losses(rng, backend, kind, values):
    m = with_spectrum(rng, kind, values)
    dm = project(kind, gaussian(rng, 4, 4))
    weights = gaussian(rng, 4, 4)
    f = functools.partial(DECOMPOSE[kind], backend=backend, degenerate="split")

    def rebuilt(m):
        s, *us = f(m)
        right = us[0].conj() if kind == "takagi" else us[-1]
        return (weights * ((dj.adj(us[0]) * s**3) @ right)).sum().real

    def cubed(m):
        return (weights * (m @ dj.adj(m) @ m)).sum().real

    def power_sums(m):
        gram = m @ dj.adj(m)
        return jnp.trace(gram + gram @ gram).real

    def symmetric(m):
        return (f(m)[0] ** 2 + f(m)[0] ** 4).sum()

    assert_allclose(tangent(rebuilt, m, dm), tangent(cubed, m, dm), rtol=1e-6, atol=1e-6)
    expected = curvature(power_sums, m, dm)
    assert_allclose(curvature(symmetric, m, dm), expected, rtol=1e-6)
    assert_allclose((tangent(jax.grad(symmetric), m, dm) * dm).sum().real, expected, rtol=1e-6)
    assert all(map(np.array_equal, f(m), DECOMPOSE[kind](m, backend=backend)))


def test_isolated_vector_beside_a_pair(rng, backend):
    dm = project("hermitian", gaussian(rng, 3, 3, real=True))
    f = functools.partial(dj.diagonalize_hermitian, backend=backend)
    assert_allclose(tangent(f, np.diag([6.0, 2, 2]), dm).u[2], [0, *dm[1:, 0] / 4], atol=1e-15)


def test_heaviest_state_beside_unused_zeros(backend):
    jacobian = jax.jacrev(lambda m: [x[-1] for x in dj.diagonalize(m, backend=backend)])
    mass, *vectors = jacobian(np.ones((4, 4)))
    assert_allclose(mass, 0.25, rtol=1e-14)
    centred = np.einsum("ia,b->iab", np.eye(4) - 0.25, np.ones(4)) / 8
    assert_allclose(vectors, [centred, centred.mT], atol=1e-15)


def test_rebuilt_matrix(rng, backend):
    def rebuilt(m):
        s, u1, u2 = dj.diagonalize(m, backend=backend)
        return (dj.adj(u1) * s) @ u2

    a = np.diag([2.0, 2, 3, 4])
    assert_allclose(jax.grad(lambda m: jnp.linalg.norm(rebuilt(m)))(a), a / np.sqrt(33), atol=1e-15)
    m, dm = gaussian(rng, 2, 4, 4)
    assert_allclose(tangent(rebuilt, m, dm), dm, atol=1e-13)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("values", "scale", "dtype"),
    [([1, 2, 3, 4], 1e17, float), ([1, 1 + 2**-13, 2, 3], 2**25, "f4")],
)
@pytest.mark.slow
def test_large_scales(rng, backend, kind, values, scale, dtype):
    dm = project("hermitian", gaussian(rng, 4, 4, real=True)).astype(dtype)
    m = np.diag(scale * np.array(values)).astype(dtype)
    du = tangent(functools.partial(DECOMPOSE[kind], backend=backend), m, dm)[1]
    gaps = np.subtract.outer(values, values) + np.diag([np.inf] * 4)
    assert_allclose(du * float(scale), dm / gaps, rtol=1e-5, atol=np.finfo(dtype).eps)


def test_single_precision_hessian_at_a_small_scale(rng, backend):
    hessian = jax.jit(jax.hessian(lambda m: dj.masses(m, backend=backend).sum()))
    m = gaussian(rng, 4, 4, real=True).astype("f4")
    assert_allclose(hessian(m * np.float32(1e-20)) * 1e-20, hessian(m), atol=1e-5)


def test_hessian_of_log_det_at_a_multiple_of_the_identity(backend):
    def split(m):
        return jnp.log(dj.diagonalize_hermitian(m, backend=backend, degenerate="split")[0]).sum()

    def traced(m):
        return jnp.trace(dj.matrix_function(jnp.log, m, backend=backend))

    m = 3 * np.eye(4)
    expected = jax.hessian(lambda m: jnp.linalg.slogdet(m / 2 + m.T / 2)[1])(m)
    assert_allclose(jax.jit(jax.hessian(split))(m), expected, atol=1e-7)
    assert_allclose(jax.jit(jax.hessian(traced))(m), expected, atol=1e-15)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("degenerate", ["freeze", "split"])
def test_nan_does_not_reach_the_neighbours(rng, kind, degenerate, strict):
    def loss(m):
        return sum(jnp.sum(x.real**3) for x in DECOMPOSE[kind](m, degenerate=degenerate))

    m = gaussian(rng, 3, 3, 3)
    with jax.debug_nans(True):
        clean = jax.grad(loss)(m)
    m[1] = np.nan
    assert np.array_equal(jax.grad(loss)(m)[::2], clean[::2])


def test_larger_matrices(rng):
    m, dm = gaussian(rng, 2, 12, 12)

    def gram(m):
        s, u, _ = dj.diagonalize(m)
        return (dj.adj(u) * s**2) @ u

    assert_allclose(tangent(gram, m, dm), dm @ dagger(m) + m @ dagger(dm), atol=1e-11)
