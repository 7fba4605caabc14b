"""A scan's rewritten program computes what the traced one does."""

import itertools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax import lax
from programs import PROGRAMS

import diagon_jax as dj
from diagon_jax.model import circle
from diagon_jax.scanning.tuning import tuned

arctan2 = jax.jit(circle.arctan2)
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
    found, expected = arctan2(y, x), np.arctan2(y, x)
    np.testing.assert_allclose(found, expected, rtol=0, atol=np.finfo(float).tiny)
    assert (np.signbit(found) == np.signbit(expected))[~np.isnan(expected)].all()


@pytest.mark.parametrize("name", PROGRAMS)
def test_tuning_keeps_the_results(name):
    function = jax.vmap(PROGRAMS[name])
    x = np.random.default_rng(1).uniform(0.1, 2, (16, 6))
    found, expected = jax.jit(tuned(function))(x), jax.jit(function)(x)
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert (a.dtype, a.shape) == (b.dtype, b.shape)
        np.testing.assert_allclose(a, b, rtol=1e-12, atol=1e-14)


def test_tuning_leaves_no_arctangent_and_no_loop_in_a_flavour_model():
    space = dj.model.space.Space({"m": dj.Matrix(dj.Complex(dj.LogUniform(0.3, 3)))})

    def model(t):
        return dj.mixing_parameters(space.build(space.physical(t))["m"])

    t = np.zeros((8, space.size))
    before, after = (str(jax.make_jaxpr(f)(t)) for f in (model, tuned(model)))
    for operation in ("= atan2", "= scan"):
        assert operation in before and operation not in after


def test_effects_happen_once():
    seen = []

    def model(x):
        return lax.map(lambda y: jax.debug.callback(seen.append, y) or y + 1, x)

    jax.block_until_ready(jax.jit(tuned(model))(jnp.array([3.0, 4.0])))
    jax.effects_barrier()
    assert sorted(seen) == [3, 4]
