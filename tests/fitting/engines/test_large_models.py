"""Many measurements and many parameters cost in proportion to their work, on both engines."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import diagon_jax as dj
from diagon_jax.tracing.slicing import equation_count

pytestmark = pytest.mark.usefixtures("engine")

X = np.linspace(0, 1, 1000)
NAMES = [f"y{i}" for i in range(len(X))]
LINES = {
    "entries of an array": lambda p: list(p["a"] + p["b"] * X),
    "one formula each": lambda p: [p["a"] + p["b"] * x for x in X],
}


@pytest.mark.parametrize("form", LINES)
def test_a_line_through_a_thousand_measurements(rng, form):
    values = 1 + 2 * X + 0.1 * rng.normal(size=len(X))
    errors = rng.uniform(0.05, 0.2, len(X))
    # The two kinds give the same pulls here, and take turns.
    data = {
        name: dj.Asymmetric(value, error, error) if i % 2 else dj.Gaussian(value, error)
        for i, (name, value, error) in enumerate(zip(NAMES, values, errors, strict=True))
    }
    space = {"a": dj.Uniform(0, 9), "b": dj.Uniform(0, 9)}
    best = dj.fit(lambda p: dict(zip(NAMES, LINES[form](p), strict=True)), space, data, starts=8)

    (b, a), covariance = np.polyfit(X, values, 1, w=1 / errors, cov="unscaled")
    assert_allclose([best.params["a"], best.params["b"]], [a, b], rtol=1e-6)
    assert_allclose(best.covariance, covariance[::-1, ::-1], rtol=1e-5)
    assert_allclose(list(best.pulls.values()), (a + b * X - values) / errors, atol=1e-4)
    assert equation_count(best._engine.linearised.pushforward.jaxpr) < 300


@pytest.mark.slow
def test_the_errors_of_two_hundred_parameters(rng):
    size = 200
    mixing = np.eye(size) + rng.normal(size=(size, size)) / size
    data = dict.fromkeys(NAMES[:size], dj.Gaussian(0.5, 0.01))

    def predict(p):
        return dict(zip(data, jnp.unstack(jnp.sin(mixing @ p["x"])), strict=True))

    space = {"x": dj.Matrix(dj.Uniform(0, 1), size)}
    best = dj.fit(predict, space, data, starts=8)
    jacobian = jax.jacfwd(lambda x: jnp.sin(mixing @ x) / 0.01)(best.params["x"])
    assert_allclose(best.covariance, np.linalg.inv(jacobian.T @ jacobian), atol=1e-12)
    assert (best.errors_from, best.not_parabolic) == ("hessian", ())
