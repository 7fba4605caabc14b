"""A report claims only what the starts have shown, and names what makes its numbers mislead."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import diagon_jax as dj

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

UNIT = dj.Uniform(0, 1)


@pytest.mark.parametrize("constant", [0, 20, 1000])
def test_no_wrong_minimum_is_well_established_whatever_constant_chi2_has(constant):
    def predict(p):
        pulls = jnp.concatenate([p["x"], jnp.sin(np.pi * p["x"]) / 0.2])
        return {f"r{i}": pull for i, pull in enumerate(pulls)} | {"constant": p["root"]}

    space = {"x": dj.Matrix(dj.Uniform(-3.4, 3.4), 6), "root": constant**0.5}
    data = dict.fromkeys([*(f"r{i}" for i in range(12)), "constant"], dj.Gaussian(0, 1))
    fits = [dj.fit(predict, space, data, seed=seed) for seed in range(20)]
    wrong = [best for best in fits if best.chi2 > constant + 1e-3]
    assert len(wrong) < len(fits) / 2
    assert all("not established" in str(best) for best in wrong)


@pytest.mark.parametrize("error", [1e-8, 1.5e-10, 1e-13])
def test_a_precise_measurement_does_not_stop_the_others(engine, error):
    data = {"m": dj.Gaussian(0.511, error), "y": dj.Gaussian(0.3, 0.1)}
    for starts in ({"m": 0.9, "y": 0.9}, 32):
        best = dj.fit(lambda p: p, {"m": UNIT, "y": UNIT}, data, starts=starts)
        assert_allclose([best.params["y"], best.errors["y"]], [0.3, 0.1], rtol=1e-3)
        assert len(best.minima) == 1


@pytest.mark.parametrize("bound", [2e6, 1e7])
def test_browns_badly_scaled_function(bound):
    """Number 4 of Moré, Garbow and Hillstrom, ACM Trans. Math. Softw. 7 (1981) 17."""
    data = {"x": dj.Gaussian(1e6, 1), "y": dj.Gaussian(2e-6, 1), "xy": dj.Gaussian(2, 1)}
    space = dict.fromkeys("xy", dj.Uniform(-bound, bound))
    best = dj.fit(lambda p: p | {"xy": p["x"] * p["y"]}, space, data, starts={"x": 1, "y": 1})
    assert best.chi2 < 1e-4


def test_parameters_that_differ_among_equal_minima_are_named():
    def predict(p):
        return {"square": (p["x"] - 2) ** 2, "y": p["y"]}

    data = {"square": dj.Gaussian(1, 0.01), "y": dj.Gaussian(0.5, 0.1)}
    best = dj.fit(predict, {"x": dj.Uniform(0, 5), "y": UNIT, "flat": UNIT}, data, starts=16)
    assert (best.degenerate, best.ambiguous) == (("x",), {})
    assert "differ in x." in str(best)


@pytest.mark.parametrize("seed", range(4))
def test_a_best_point_where_the_model_turns_to_nan(seed):
    def predict(p):
        return {"root": jnp.sqrt(p["x"] - p["y"]), "y": p["y"]}

    data = {"root": dj.Gaussian(-0.3, 1), "y": dj.Gaussian(2, 0.5)}
    best = dj.fit(predict, dict.fromkeys("xy", dj.Uniform(0, 5)), data, seed=seed)
    assert "turns to NaN right beside this point, along x, y" in str(best)


@pytest.mark.parametrize("measured", [dj.Gaussian(-1, 0.5), dj.Asymmetric(-1, 0.5, 0.2)])
def test_a_kink_of_the_model_is_not_one_of_its_measurement(measured):
    best = dj.fit(lambda p: {"y": abs(p["x"] - 0.3)}, {"x": UNIT}, {"y": measured}, starts=8)
    assert best.on_kink == ()
    assert "ranges()" in str(best)
