"""The vectorised arctangent, against mpmath and the C library."""

import itertools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from diagon_jax.flavour import arctan

arctan2 = jax.jit(arctan.arctan2)
normal = st.floats(allow_nan=False, allow_infinity=False, allow_subnormal=False).filter(bool)


def within_two_ulp(y, x):
    with mpmath.workdps(40):
        exact = mpmath.atan2(y, x)
        error = abs(float(arctan2(y, x)) - exact)
    return error <= max(2 * np.spacing(abs(float(exact))), np.finfo(float).tiny)


@given(normal, normal)
def test_arctan2_at_any_scale(y, x):
    assert within_two_ulp(y, x)


def test_arctan2_around_the_circle_and_at_its_seams():
    rng = np.random.default_rng(0)
    seams = np.add.outer(np.arange(-8, 9) * np.pi / 8, rng.normal(size=100) * 1e-3)
    for angle in [*rng.uniform(-np.pi, np.pi, 2000), *seams.flat]:
        assert within_two_ulp(1.7 * np.sin(angle), 1.7 * np.cos(angle)), angle


def test_arctan2_has_the_special_values_of_the_c_library():
    sizes = [0.0, 1.0, np.finfo(float).max, np.inf, np.nan]
    y, x = np.array(list(itertools.product([*sizes, *np.negative(sizes)], repeat=2))).T
    actual = arctan2(y, x)
    expected = np.arctan2(y, x)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=np.finfo(float).tiny)
    assert (np.signbit(actual) == np.signbit(expected))[~np.isnan(expected)].all()


def test_derivatives_also_inside_a_loop():
    def looped(f):
        return lambda p: jax.lax.scan(lambda c, x: (c + f(x[0], x[1]), None), 0.0, p)[0]

    points = np.array([[0, 1], [1, 0], [1, 1], [-2, 0.5], [0, -1], [0.3, -4.0]])
    actual, expected = (jax.jit(jax.hessian(looped(f)))(points) for f in (arctan2, jnp.arctan2))
    np.testing.assert_allclose(actual, expected, atol=1e-14)
