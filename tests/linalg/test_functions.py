import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.linalg import expm
from matrices import gaussian, project, with_spectrum
from numpy.testing import assert_allclose

import diagon_jax as dj

GAPS = [0, 1e-15, 1e-12, 1e-9, 1e-7, 1e-5, 1e-3, 1e-2, 0.1, 1]


def jets(f):
    """The value, Jacobian and Hessian with respect to the first argument."""
    return jax.jit(lambda *args: (f(*args), jax.jacrev(f)(*args), jax.hessian(f)(*args)))


def taylor_exponential(a):
    """expm chooses its order for the value, and its second derivative has only 12 digits."""
    one = jnp.eye(len(a), dtype=a.dtype)
    root = jax.lax.fori_loop(0, 25, lambda k, s: one + a @ s / (8 * (25 - k)), one)
    return jnp.linalg.matrix_power(root, 8)


@pytest.mark.slow
def test_neutrino_evolution(rng, backend):
    unit = 1e-13  # eV, with the baseline in 1/eV
    directions = project("hermitian", gaussian(rng, 2, 4, 4))

    def amplitudes(evolve):
        def f(x, h):
            s = evolve(unit * (h + x[0] * directions[0] + x[1] * directions[1]), x[2] / unit)
            return jnp.stack([s.real, s.imag])

        return jets(f)

    ours = amplitudes(
        lambda h, baseline: dj.matrix_function(
            lambda e: jnp.exp(-1j * e * baseline), h, backend=backend
        )
    )
    pade = amplitudes(lambda h, baseline: expm(-1j * h * baseline))
    taylor = amplitudes(lambda h, baseline: taylor_exponential(-1j * h * baseline))
    x = np.array([0, 0, 1.7])
    for gap in GAPS:
        # The last value is a whole period away from the first, so f is equal at the two.
        h = with_spectrum(rng, "hermitian", [0, gap, 3 * gap, 2 * np.pi / 1.7])
        for actual, exact, close in zip(ours(x, h), taylor(x, h), pade(x, h), strict=True):
            assert_allclose(actual, exact, rtol=0, atol=2e-12)
            assert_allclose(actual, close, rtol=0, atol=1e-10)


def test_coleman_weinberg_potential(rng):
    direction = project("hermitian", gaussian(rng, 3, 3))

    def potential(x, h):
        loop = dj.matrix_function(
            lambda m2: m2**2 * (jnp.log(m2 / x[1]) - 1.5), h + x[0] * direction
        )
        return jnp.trace(loop).real

    c = 2.0
    mu2 = 3.0
    _, gradient, hessian = jets(potential)(np.array([0, mu2]), c * np.eye(3))
    trace = np.trace(direction).real
    square = np.trace(direction @ direction).real
    assert_allclose(gradient, [2 * c * (np.log(c / mu2) - 1) * trace, -3 * c**2 / mu2], rtol=1e-13)
    mixed = -2 * c * trace / mu2
    expected = [[2 * np.log(c / mu2) * square, mixed], [mixed, 3 * c**2 / mu2**2]]
    assert_allclose(hessian, expected, rtol=1e-13)


@pytest.mark.slow
def test_inside_jit_vmap_scan_and_checkpoint(rng):
    h = with_spectrum(rng, "hermitian", [[1, 1, 2]] * 2, real=True)
    direction = project("hermitian", gaussian(rng, 3, 3, real=True))

    def loss(exponential):
        def total(x):
            @jax.checkpoint
            @jax.jit
            def term(h, rate):
                return exponential(h + x[0] * direction, rate * x[1])[0, 1]

            def step(carry, h):
                return carry + jax.vmap(term, (None, 0))(h, jnp.array([1.0, -2.0])).sum(), None

            return jax.lax.scan(step, 0.0, h)[0]

        return total

    ours = loss(lambda h, t: dj.matrix_function(lambda e: jnp.exp(t * e), h))
    x = np.array([0, 0.4])
    expected = jax.hessian(loss(lambda h, t: expm(t * h)))(x)
    assert_allclose(jax.hessian(ours)(x), expected, rtol=1e-11)
    assert_allclose(jax.jacrev(jax.jacrev(ours))(x), expected, rtol=1e-11)


def test_a_step_gives_the_derivative_of_a_projector():
    def projector(h):
        return dj.matrix_function(lambda e: jnp.where(e > 0, 1.0, 0.0), h)

    dh = np.ones((3, 3))
    actual = jax.jvp(projector, (np.diag([-1.0, -1, 3]),), (dh,))[1]
    assert_allclose(actual, np.array([[0, 0, 1], [0, 0, 1], [1, 1, 0]]) / 4, atol=1e-15)


def test_f_may_add_batch_axes(rng):
    h = project("hermitian", gaussian(rng, 3, 3))
    times = np.array([0.5, 1, 2])
    actual = dj.matrix_function(lambda e: jnp.exp(-1j * e * times[:, None]), h)
    assert_allclose(actual, [expm(-1j * h * t) for t in times], atol=1e-14)


def test_precision_is_kept_under_strict_promotion(strict):
    h = np.diag([1, 4, 4]).astype("f4")
    with jax.debug_nans(True):
        gradient = jax.grad(lambda h: jnp.trace(dj.matrix_function(jnp.sqrt, h)))(h)
    assert gradient.dtype == np.float32
    assert_allclose(gradient, np.diag([0.5, 0.25, 0.25]), rtol=1e-6)


def test_refusals():
    with pytest.raises(NotImplementedError, match="second order"):
        jax.jacfwd(jax.hessian(lambda t: dj.matrix_function(jnp.exp, t * jnp.eye(2))[0, 0]))(1.0)
    with pytest.raises(ValueError, match="entry by entry"):
        dj.matrix_function(lambda e: e[:2], np.eye(3))
    with pytest.raises(TypeError, match="function"):
        dj.matrix_function(np.eye(3), jnp.exp)
