"""A fit with its errors and ranges on JAX's default device, against a closed form."""

import jax.numpy as jnp
from numpy.testing import assert_allclose

import diagon_jax as dj


def predict(p):
    """The masses of this matrix are a - b and a + b."""
    light, heavy = dj.masses(jnp.array([[p["a"], p["b"]], [p["b"], p["a"]]]))
    return {"light": light, "heavy": heavy}


def test_parameters_errors_and_ranges():
    space = {"a": dj.Uniform(2, 9), "b": dj.LogUniform(0.1, 2)}
    data = {"light": dj.Gaussian(3, 0.03), "heavy": dj.Gaussian(5, 0.04)}
    best = dj.fit(predict, space, data)
    assert best.minima[0].starts == 256
    assert_allclose([best.params["a"], best.params["b"]], [4, 1], rtol=1e-6)
    assert_allclose([best.errors["a"], best.errors["b"]], 0.025, rtol=1e-4)
    assert_allclose(best.ranges("a", 2), [(3.95, 4.05)], rtol=1e-5)
    assert_allclose(best.ranges("heavy", 3), [(4.88, 5.12)], rtol=1e-5)
