"""A result answers with the model that was fitted, and a program with its own constants."""

import pickle
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from back_ends import require_native
from numpy.testing import assert_allclose

import diagon_jax as dj
from diagon_jax.model.linearised import LinearisedModel
from diagon_jax.model.model import Model

pytestmark = pytest.mark.usefixtures("engine")

SPACE = {"x": dj.Uniform(0, 9)}
DATA = {"y": dj.Gaussian(6, 0.2)}
SLOPE = 2.0
OFFSET = 0.0
FAR_SLOPE = 2.0


def aligned(count, value):
    """JAX uses the memory of an array that is aligned to 64 bytes without copying it."""
    memory = np.empty(count + 8)
    start = -memory.ctypes.data % 64 // 8
    array = memory[start : start + count]
    array[:] = value
    return array


def reading(table, nested):
    def slope(x):
        return jnp.interp(x, np.linspace(0, 9, len(table)), table)

    def in_a_loop(x):
        return jax.lax.fori_loop(0, 1, lambda _, x: slope(x), x)

    function = {"plain": slope, "jit": jax.jit(slope), "loop": in_a_loop}[nested]
    return lambda p: {"y": function(p["x"]) * p["x"]}


@pytest.mark.parametrize("nested", ["plain", "jit", "loop"])
@pytest.mark.parametrize("count", [2, 200])
def test_an_array_that_changes_in_place(count, nested):
    table = aligned(count, 2.0)
    best = dj.fit(reading(table, nested), SPACE, DATA, starts=8)
    table *= 1.5
    assert_allclose(best.ranges("x"), [(2.9, 3.1)], atol=1e-4)
    assert_allclose(best.profile("y", [6.2]).delta_chi2, [1], atol=1e-4)
    fresh = dj.fit(reading(aligned(count, 2.0), nested), SPACE, DATA, starts=8)
    changed = dj.fit(reading(table, nested), SPACE, DATA, starts=8)
    assert_allclose([fresh.params["x"], changed.params["x"]], [3, 2])


def reads_globals(p):
    x = p["x"]
    return {"y": jnp.where(x < 8, SLOPE, FAR_SLOPE) * x, "z": x + OFFSET}


@pytest.mark.parametrize(("name", "asked"), [("SLOPE", "x"), ("OFFSET", "z")])
def test_a_global_that_changes(monkeypatch, name, asked):
    best = dj.fit(reads_globals, SPACE, DATA, starts=8)
    monkeypatch.setattr(sys.modules[__name__], name, 3.0)
    assert_allclose(best.ranges(asked), [(2.9, 3.1)], atol=1e-4)
    with pytest.raises(ValueError, match="model has changed"):
        pickle.loads(pickle.dumps(best)).ranges(asked)


def test_a_fit_that_was_never_pickled_is_not_traced_again(monkeypatch):
    space = {"x": dj.Uniform(0, 9)}
    data = {"y": dj.Gaussian(6, 0.2)}
    best = dj.fit(lambda p: {"y": p["x"]}, space, data, starts=1)
    monkeypatch.delattr(Model, "fingerprint")
    assert_allclose(best.ranges("x"), [(5.8, 6.2)], rtol=1e-5)


def test_a_change_far_from_the_best_point(monkeypatch):
    pickled = pickle.dumps(dj.fit(reads_globals, SPACE, DATA, starts=8))
    monkeypatch.setattr(sys.modules[__name__], "FAR_SLOPE", 0.7)
    with pytest.warns(UserWarning, match="has changed since this result was pickled"):
        pickle.loads(pickled).ranges("x")


def test_a_mutable_array_that_changes():
    slope = jax.new_ref(jnp.array(2.0))
    best = dj.fit(lambda p: {"y": slope[...] * p["x"]}, SPACE, DATA, starts=8)
    slope[...] = 3.0
    with pytest.raises(ValueError, match="model has changed"):
        best.ranges("x")


def test_parameters_come_in_the_order_of_the_space():
    space = {"z": dj.Uniform(0, 9), "a": 2.0}
    best = dj.fit(lambda p: {"y": jnp.subtract(*p.values())}, space, DATA, starts=8)
    assert_allclose(best.params["z"], 8)


@pytest.mark.parametrize("nested", [False, True])
def test_each_back_end_gets_its_own_program(nested):
    require_native()

    def model(backend):
        def predict(p):
            return {"y": dj.masses(p["x"] * np.eye(2), backend=backend)[0]}

        return Model(jax.jit(predict) if nested else predict, SPACE, DATA)

    native, again, portable = (LinearisedModel(model(x)) for x in ("native", "native", "portable"))
    assert native.key == again.key != portable.key
    assert model("native").fingerprint() == model("portable").fingerprint()


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.noisy_sgd(1e-4, eta=1e-4, key=0),
        optax.MultiSteps(optax.adam(0.1), 2),
        optax.chain(optax.sgd(3e-5), optax.apply_every(3)),
    ],
    ids=["noisy_sgd", "MultiSteps", "apply_every"],
)
def test_optimisers_with_random_keys_and_pauses(optimizer):
    best = dj.fit(lambda p: {"y": 2 * p["x"]}, SPACE, DATA, starts=4, optimizer=optimizer)
    assert_allclose(best.starts.chi2, 0, atol=1e-6)


def test_ranges_of_a_huge_integer_are_refused():
    space = SPACE | {"n": dj.Integer(0, 10**9)}
    best = dj.fit(lambda p: {"y": p["x"] + 1e-9 * p["n"]}, space, DATA, starts=4)
    with pytest.raises(ValueError, match="too many"):
        best.ranges("n")
    assert_allclose(best.profile("n", [0, 10**9]).delta_chi2, 0, atol=1e-6)
