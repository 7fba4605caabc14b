"""Smooth symmetric functions of the masses, as gaps and masses shrink to zero, against mpmath.

No option is set. The reference is a function of the matrix itself, which needs no decomposition.
"""

import functools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from derivatives import exact_derivative
from matrices import DECOMPOSE, KINDS, gaussian, project, unitary, with_spectrum
from numpy.testing import assert_allclose

import diagon_jax as dj

SMALL = [*10.0 ** np.arange(0, -17, -1), 0]
SPECTRA = {
    "a gap": lambda x: [0.3, 1, 1 + x],
    "two gaps": lambda x: [1, 1 + x, 1 + 3 * x],
    "a small mass": lambda x: [x, 0.5, 1],
    "two small masses": lambda x: [x, 2 * x, 1],
    "a small pair": lambda x: [x, x, 1],
    "a gap between light states": lambda x: [1e-4, 1e-4 * (1 + x), 1],
}
NESTINGS = {
    "forward": (jax.jacfwd, jax.jacfwd),
    "hessian": (jax.jacrev, jax.jacfwd),
    "reverse": (jax.jacrev, jax.jacrev),
}


def of_masses(s):
    squares = s**2
    return jnp.stack([squares.sum(), (squares**2).sum(), jnp.log1p(squares).sum()])


def of_matrix(m):
    h = m * m.H if m.rows <= m.cols else m.H * m
    traces = [sum(x[i, i] for i in range(h.rows)) for x in (h, h * h)]
    return [*traces, mpmath.log(mpmath.det(mpmath.eye(h.rows) + h))]


@functools.cache
def derivatives(kind, backend, nesting="hessian", function=of_masses, **options):
    """The value, the slope and the curvature along dm."""
    inner, outer = NESTINGS[nesting]

    def f(t, m, dm):
        if kind == "masses":
            return function(dj.masses(m + t * dm, backend=backend, **options))
        return function(DECOMPOSE[kind](m + t * dm, backend=backend, **options)[0])

    return jax.jit(lambda m, dm: [g(0.0, m, dm) for g in (f, inner(f), outer(inner(f)))])


def check(actual, m, dm, reference=of_matrix):
    value, slope, curvature = actual
    with mpmath.workdps(50):
        expected = np.array(reference(mpmath.matrix(m.tolist())), complex).real
    assert_allclose(value, expected, rtol=1e-13, atol=1e-14)
    assert_allclose(slope, exact_derivative(reference, m, dm).real, rtol=1e-12, atol=1e-13)
    expected = exact_derivative(reference, m, dm, order=2).real
    assert_allclose(curvature, expected, atol=1e-6 * abs(expected).max(), rtol=0)


@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("kind", KINDS)
def test_sweeps(rng, kind, spectrum, backend):
    for x in SMALL:
        values = np.array(SPECTRA[spectrum](x), float)
        dm = project(kind, gaussian(rng, 3, 3))
        for m in (with_spectrum(rng, kind, values), np.diag(values + 0j)):
            check(derivatives(kind, backend)(m, dm), m, dm)


@pytest.mark.parametrize("nesting", ["forward", "reverse"])
@pytest.mark.parametrize("kind", ["masses", *KINDS])
def test_every_order_of_differentiation(rng, kind, nesting):
    symmetry = "biunitary" if kind == "masses" else kind
    for values in ([0, 0, 0, 0], [0, 0, 1, 1], [2, 2, 2, 2], [0, 1e-9, 1, 1 + 1e-9]):
        m = with_spectrum(rng, symmetry, np.array(values, float))
        dm = project(symmetry, gaussian(rng, 4, 4))
        check(derivatives(kind, "auto", nesting)(m, dm), m, dm)


def odd_powers(values):
    return jnp.stack([(values**3).sum(), (values + values**2).sum(), values.prod()])


def test_functions_of_signed_eigenvalues(rng):
    def reference(m):
        traces = [sum(x[i, i] for i in range(3)) for x in (m**3, m + m * m)]
        return [*traces, mpmath.det(m)]

    for x in SMALL:
        for values in ([-1, -1 + x, 1], [-x, x, 1], [-1, 0, x]):
            m = with_spectrum(rng, "hermitian", np.array(values, float))
            dm = project("hermitian", gaussian(rng, 3, 3))
            check(derivatives("hermitian", "auto", function=odd_powers)(m, dm), m, dm, reference)


@pytest.mark.parametrize("shape", [(2, 3), (4, 2)])
@pytest.mark.parametrize("kind", ["masses", "biunitary"])
def test_rectangles(rng, kind, shape, backend):
    if backend == "portable" and (kind, shape) not in [("masses", (2, 3)), ("biunitary", (4, 2))]:
        pytest.skip("the portable back end meets this kind and this shape in other cases")
    for x in SMALL:
        for values in ([x, 1], [1, 1 + x]):
            diagonal = np.eye(shape[0], 2) * values @ np.eye(2, shape[1]) + 0j
            dm = gaussian(rng, *shape)
            for m in (diagonal, unitary(rng, shape[0]) @ diagonal @ unitary(rng, shape[1])):
                check(derivatives(kind, backend)(m, dm), m, dm)


@pytest.mark.parametrize("degenerate", ["freeze", "split"])
def test_closed_forms_at_a_zero_mass(degenerate):
    """The sum of the squared masses is that of the squared entries."""
    curvature = derivatives("masses", "auto", degenerate=degenerate)
    derivative = curvature(np.diag([0j, 1, 2]), np.diag([1j, 0, 0]))
    assert_allclose(derivative[2][0], 2, rtol=1e-6)
    for row, expected in (([1, 0, 0], 2), ([0, 0, 1], 2), ([1, 0, 1], 4)):
        derivative = curvature(np.array([[0.0, 0, 0], [0, 1, 0]]), np.array([row, [0.0, 0, 0]]))
        assert_allclose(derivative[2][0], expected, rtol=1e-6)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_unit_does_not_matter(rng, scale):
    m = with_spectrum(rng, "biunitary", np.array([0.0, 1, 1]))
    dm = gaussian(rng, 3, 3)
    curvature = derivatives("masses", "auto")(scale * m, scale * dm)[2][0]
    assert_allclose(curvature, 2 * np.linalg.norm(scale * dm) ** 2, rtol=1e-6)


def test_a_hessian_through_a_loop(rng):
    m = with_spectrum(rng, "biunitary", np.array([0.0, 1, 1]))
    dm = gaussian(rng, 3, 3)

    def f(t):
        return jax.lax.fori_loop(0, 2, lambda _, x: x + (dj.masses(m + t * dm) ** 2).sum(), 0.0)

    assert_allclose(jax.jit(jax.hessian(f))(0.0), 4 * np.linalg.norm(dm) ** 2, rtol=1e-6)
