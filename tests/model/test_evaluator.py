"""The interface of a traced model, against closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import diagon_jax as dj
from diagon_jax.fitting.engines.choice import engine_for
from diagon_jax.model.model import Model

pytestmark = pytest.mark.usefixtures("engine")


def predict(p):
    return {"product": p["a"] * p["b"], "root": jnp.sqrt(p["b"]), "z": p["c"] * p["a"] * 1j}


def test_pulls_their_jacobian_and_all_outputs(rng):
    space = {"a": dj.Uniform(0, 2), "b": dj.Uniform(-1, 3), "c": 5}
    data = {"product": dj.Gaussian(1, 0.5), "root": dj.Gaussian(0, 2)}
    engine = engine_for(Model(predict, space, data), starts=8)
    t = rng.uniform(0.3, 1, (21, 2))
    a = 2 * t[:, 0]
    b = 4 * t[:, 1] - 1
    zero = np.zeros(len(t))

    pulls = np.transpose([2 * (a * b - 1), np.sqrt(b) / 2])
    assert_allclose(engine.pulls(t), pulls, atol=1e-14)
    assert_allclose(engine.linearise(t).chi2, (pulls**2).sum(1))
    jacobian = np.moveaxis([[4 * b, 8 * a], [zero, 1 / np.sqrt(b)]], -1, 0)
    assert_allclose(engine.linearise(t).jacobian, jacobian, atol=1e-14)

    outputs = engine.outputs(t)
    assert list(outputs.params) == ["a", "b"]
    assert_allclose(outputs.observables["z"], 5j * a)
    assert_allclose(outputs.values, np.transpose([a, b, a * b, np.sqrt(b), zero, 5 * a]))
    assert_allclose(engine.slopes(t)[:, -1], [[10, 0]] * len(t))

    assert np.isnan(engine.pulls(np.array([[0.5, 0.1]]))).all()
    assert engine.slopes(t[:0]).shape == (0, 6, 2)
    assert engine.linearise(t[:0]).jacobian.shape == (0, 2, 2)
    other = engine.on(engine.model.with_space(space | {"c": 7}))
    assert_allclose(other.outputs(t).observables["z"], 7j * a)
