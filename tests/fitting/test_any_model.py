"""Models with unusual operations, and results that travel between processes."""

import copy
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.ode import odeint
from numpy.testing import assert_allclose
from programs import PROGRAMS, halved

import diagon_jax as dj
from diagon_jax.fitting.analysis import minima
from diagon_jax.fitting.solvers import nl2sol
from diagon_jax.model.parameters.space import Space

pytestmark = pytest.mark.usefixtures("engine")

SPACE = {"x": dj.Uniform(1, 9)}
DATA = {"y": dj.Gaussian(2, 0.1)}


def test_predictions_are_those_that_were_fitted():
    best = dj.fit(lambda p: {"y": jnp.sqrt(-p["x"].astype(complex)).imag}, SPACE, DATA, starts=4)
    assert_allclose([best.observables["y"], best.pulls["y"], best.chi2], [2, 0, 0], atol=1e-7)


@pytest.mark.parametrize("name", [name for name in PROGRAMS if name != "outside"])
def test_every_observable_is_the_compiled_models(name):
    def predict(p):
        leaves = jax.tree.leaves(PROGRAMS[name](p["x"] * np.linspace(0.1, 0.9, 6)))
        return {"y": p["x"]} | {f"o{i}": x for i, x in enumerate(leaves)}

    best = dj.fit(predict, SPACE, DATA, starts=1)
    for key, value in jax.jit(predict)(best.params).items():
        assert_allclose(best.observables[key], value, rtol=1e-6 if name == "angles" else 1e-12)


def test_a_scan_takes_callbacks_and_random_numbers():
    def predict(p):
        results = PROGRAMS["outside"](p["x"] * np.linspace(0.1, 0.9, 6))
        return {f"o{i}": x.sum() for i, x in enumerate(results)}

    rows = dj.scan(predict, SPACE, points=dj.Grid(2))
    for key, value in jax.jit(predict)({"x": 9.0}).items():
        assert_allclose(rows[key][-1], value, rtol=1e-12)


def decayed(x):
    return odeint(lambda y, _: -y, x, jnp.array([0, np.log(2)]), rtol=1e-11, atol=1e-11)[1]


@pytest.mark.parametrize("half", [halved, decayed])
@pytest.mark.parametrize("fitted", [True, False])
def test_models_with_only_reverse_derivatives(half, fitted):
    def predict(p):
        return {"y": half(p["x"]) if fitted else p["x"] / 2, "z": (3 + 4j) * half(p["x"])[None]}

    best = dj.fit(predict, SPACE, DATA, starts=2)
    assert_allclose([best.params["x"], best.errors["x"]], [4, 0.2], rtol=1e-5)
    assert_allclose(best.observable_errors["z"], [0.5], rtol=1e-5)


def test_a_model_without_derivatives_is_told_the_mend():
    def outside(x):
        return jax.pure_callback(np.cbrt, x, x, vmap_method="expand_dims")

    with pytest.raises(TypeError, match=r"custom_jvp.*stop_gradient"):
        dj.fit(lambda p: {"y": p["x"], "z": outside(p["x"])}, SPACE, DATA)


def root(p):
    return {"y": jnp.sqrt(p["x"])}


def test_a_fit_survives_pickling():
    local = dj.fit(lambda p: root(p), SPACE, DATA, starts=2)
    again = pickle.loads(pickle.dumps(local))
    assert str(again) == str(local)
    with pytest.raises(ValueError, match=r"starts=result\.params"):
        again.profile("x")
    named = pickle.loads(pickle.dumps(dj.fit(root, SPACE, DATA, starts=2)))
    for best in (named, copy.deepcopy(local)):
        assert_allclose(best.profile("x", [4.41]).delta_chi2, 1)


@pytest.mark.parametrize("best", [None, 5])
@pytest.mark.parametrize("stored", [False, True])
def test_a_scan_survives_pickling(tmp_path, best, stored):
    out = tmp_path if stored else None
    rows = dj.scan(lambda p: root(p), SPACE, DATA, points=50, best=best, out=out)
    assert pickle.loads(pickle.dumps(rows)).to_table().equals(rows.to_table())


def test_many_minima_of_equal_depth_are_told_apart(rng):
    """Each minimum has two starts, one of them a turn away."""
    places = rng.random((10_240, 3))
    t = np.concatenate([places, places + np.array([1, 0, 0])])
    state = nl2sol.start(t, 1, nl2sol.Bounds(np.zeros(3), np.ones(3)))
    at_t = state.at_t._replace(jacobian=state.at_t.jacobian + 1e3 * np.eye(3))
    state = state._replace(chi2=np.zeros(20_480), at_t=at_t)
    space = Space({"a": dj.Phase(), "b": dj.Uniform(0, 1), "c": dj.Uniform(0, 1)})
    groups = minima.group(state, state.chi2 == 0, space)
    assert np.array_equal(groups, np.arange(20_480).reshape(2, -1).T)


def test_a_model_that_reads_a_mutable_array_sees_each_value():
    slope = jax.new_ref(jnp.array(0.0))
    space = {"x": dj.Uniform(0, 9)}
    data = {"y": dj.Gaussian(4, 0.1)}
    for value in (1.0, 8.0):
        slope[...] = value
        best = dj.fit(lambda p: {"y": slope[...] * p["x"]}, space, data, starts=4)
        assert best.params["x"] == pytest.approx(4 / value)
