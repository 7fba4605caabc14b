"""What warns in a plain call of a model also warns for the best point of its fit."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest

import diagon_jax as dj


def three_plus_one(p):
    m = jnp.diag(jnp.array([0.01, 0.02, 0.05, 0]))
    m += p["m_4"] * np.diag([0, 0, 0, 1]) + 0.3 * (np.eye(4, k=3) + np.eye(4, k=-3))
    return dj.lepton_observables(np.diag([1.0, 2, 3]), m, unit="eV") | {"heavy": p["m_4"]}


@pytest.mark.parametrize(("heavy", "warns"), [(1.0, True), (1e9, False)])
def test_a_light_sterile_state(heavy, warns):
    space = {"m_4": dj.LogUniform(0.1, 1e10)}
    with warnings.catch_warnings(record=True, action="always") as caught:
        dj.fit(three_plus_one, space, {"heavy": dj.Gaussian(heavy, heavy / 10)}, starts=8)
    assert any("sterile=True" in str(warning.message) for warning in caught) == warns


def baryons(p):
    y = 1e-8 * jnp.sqrt(p["x"]) * np.array([[0, 1], [1, 3j + 1], [1, 1]])
    return {"x": p["x"]} | dj.leptogenesis(y, p["x"] * np.diag([1, 10]), steps=64)


def strong_top(p):
    small = 1e-3 * np.eye(3)
    start = dj.Couplings(p["x"] * np.diag([1e-3, 1e-2, 1]), small, small)
    return {"x": p["x"], "y_t": dj.run(start, 1e2, 1e16, loops=1, steps=16).y_up[2, 2].real}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("predict", "sound", "beyond"), [(baryons, 1e11, 1e15), (strong_top, 0.8, 1.6)]
)
def test_a_best_point_beyond_the_reach_of_a_formula(predict, sound, beyond):
    def messages(call, *arguments, **options):
        with warnings.catch_warnings(record=True, action="always") as caught:
            call(*arguments, **options)
        return [str(warning.message)[:40] for warning in caught]

    space = {"x": dj.LogUniform(sound / 2, beyond * 2)}
    for x in (sound, beyond):
        of_fit = messages(dj.fit, predict, space, {"x": dj.Gaussian(x, x / 10)}, starts=2)
        assert of_fit == messages(predict, {"x": x})
        assert bool(of_fit) == (x == beyond)


def test_a_model_without_guards_is_called_once():
    calls = []

    def predict(p):
        calls.append(1)
        return dj.lepton_observables(np.diag([1.0, 2, 3]), p["x"] * np.diag([1.0, 2, 3]))

    dj.fit(predict, {"x": dj.Uniform(0.1, 1)}, {"m_sum": dj.Gaussian(3, 0.1)}, starts=2)
    assert len(calls) == 1


@pytest.mark.parametrize("run", [dj.fit, dj.LogDensity])
def test_a_constant_as_an_index_is_told_the_mend(run):
    def predict(p):
        return {"y": (p["x"] * jnp.arange(3))[p["k"]]}

    with pytest.raises(TypeError, match=r"astype\(int\)"):
        run(predict, {"x": dj.Uniform(0, 1), "k": 2}, {"y": dj.Gaussian(1, 0.1)})
