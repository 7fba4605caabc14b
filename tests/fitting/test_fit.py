"""Whole fits, against iminuit and closed forms."""

import iminuit
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from decay_model import COUNTS, DATA, SPACE, TIMES, decay
from numpy.testing import assert_allclose
from processes import run_python

import diagon_jax as dj

pytestmark = pytest.mark.usefixtures("engine")


@pytest.fixture(scope="module")
def best(engine):
    return dj.fit(decay, SPACE, DATA, starts=48)


@pytest.fixture(scope="module")
def minuit():
    def chi2(size, rate, eta):
        counts = size * np.exp(-rate * TIMES) * (1 + 0.2 * np.cos(3 * TIMES + eta))
        return np.sum(((counts - COUNTS) / 0.2) ** 2)

    m = iminuit.Minuit(chi2, size=8, rate=0.7, eta=0.3)
    m.tol = 1e-6
    m.strategy = 2
    return m.migrad().hesse().minos()


def test_errors_agree_with_iminuit(best, minuit):
    assert best.converged
    assert (best.dof, best.errors_from) == (3, "hessian")
    assert_allclose(best.chi2, minuit.fval, rtol=1e-7)
    assert_allclose(best.chi2, sum(pull**2 for pull in best.pulls.values()))
    assert_allclose(
        list(best.coordinates.values()), np.array(minuit.values) % [99, 99, 2 * np.pi], rtol=1e-4
    )
    assert_allclose(list(best.errors.values()), minuit.errors, rtol=1e-3)
    assert_allclose(best.covariance, np.array(minuit.covariance), rtol=5e-3)
    assert_allclose(
        best.observable_errors["life"], minuit.errors[1] / minuit.values[1] ** 2, rtol=1e-3
    )


def test_profiles_agree_with_iminuit(best, minuit):
    profile = best.profile("rate")
    _, expected, _ = minuit.mnprofile("rate", grid=profile.values)
    assert_allclose(profile.delta_chi2, expected - minuit.fval, atol=1e-3)
    ends = minuit.values["rate"] + np.array(
        [minuit.merrors["rate"].lower, minuit.merrors["rate"].upper]
    )
    assert_allclose(profile.interval(), ends, rtol=2e-4)
    assert_allclose(best.profile("life").interval(), 1 / ends[::-1], rtol=2e-4)
    with pytest.raises(KeyError, match="'rate'"):
        best.profile("rat")


def test_the_same_seed_gives_the_same_result(best):
    again, other = (dj.fit(decay, SPACE, DATA, starts=48, seed=seed) for seed in (0, 1))
    assert again.params == best.params
    assert np.array_equal(again.starts.chi2, best.starts.chi2)
    assert not np.array_equal(other.starts.steps, best.starts.steps)


@pytest.mark.parametrize(
    "optimizer", [optax.lbfgs(), optax.adam(optax.cosine_decay_schedule(0.05, 2000))]
)
def test_optax_optimisers(best, optimizer):
    fitted = dj.fit(decay, SPACE, DATA, starts=8, optimizer=optimizer)
    assert fitted.converged
    assert_allclose(fitted.chi2, best.chi2, atol=1e-4)
    assert_allclose(fitted.errors["rate"], best.errors["rate"], rtol=1e-2)


@pytest.mark.parametrize(
    "options", [{"max_steps": 2}, {"optimizer": optax.sgd(1e-15), "max_steps": 300}]
)
def test_an_unfinished_fit_says_so(options):
    fitted = dj.fit(decay, SPACE, DATA, starts=2, **options)
    assert not fitted.converged
    assert str(fitted).startswith("NOT converged")


def test_own_starting_points(best):
    points = [best.params, {"size": [5, 50], "rate": 1, "eta": [-1, 9]}]
    fitted = dj.fit(decay, SPACE, DATA, starts=points)
    assert len(fitted.starts.chi2) == 3
    assert_allclose(fitted.chi2, best.chi2)


def test_scales_limits_wrapping_mirror_minima_and_nan():
    def predict(p):
        return {
            "light": p["y"] ** 2 / p["M"],
            "M": p["M"],
            "x2": p["x"] ** 2 + jnp.where(p["x"] > 2.5, jnp.nan, 0),
            "edge": p["edge"],
            "eta": p["eta"],
        }

    space = {"y": dj.Uniform(1e-7, 1e-5), "M": dj.LogUniform(1e10, 1e16), "x": dj.Uniform(-3, 3)}
    space |= {"edge": dj.Uniform(0, 1), "eta": dj.Phase()}
    data = {
        "light": dj.Gaussian(4e-26, 1e-28),
        "M": dj.Gaussian(1e14, 1e12),
        "x2": dj.Gaussian(4, 0.1),
    }
    data |= {"edge": dj.Gaussian(1.2, 0.1), "eta": dj.Gaussian(-0.01, 0.1, period=2 * np.pi)}
    fitted = dj.fit(predict, space, data, starts=100)
    assert_allclose(
        [fitted.params[k] for k in ("y", "M", "edge", "eta")],
        [2e-6, 1e14, 1, 2 * np.pi - 0.01],
        rtol=1e-6,
    )
    assert fitted.at_limit == {"edge": "upper"}
    assert_allclose(fitted.chi2, 4)
    assert_allclose(sorted(minimum.params["x"] for minimum in fitted.minima), [-2, 2], rtol=1e-6)
    assert 0 < fitted.failed == 100 - sum(minimum.starts for minimum in fitted.minima)
    assert "gave NaN" in str(fitted)
    assert "edge (upper)" in str(fitted)


def test_flat_directions_are_named_and_not_inverted():
    def predict(p):
        product = p["a"] * p["b"]
        return {"ab": product, "again": product, "c": p["c"], "a+c": p["a"] + p["c"]}

    space = {name: dj.Uniform(0.5, 4) for name in ("a", "b", "c", "unused")}
    data = {"ab": dj.Gaussian(2.9, 0.1), "again": dj.Gaussian(3.1, 0.1), "c": dj.Gaussian(1, 0.2)}
    fitted = dj.fit(predict, space, data, starts=16)
    assert sorted(map(sorted, fitted.flat_directions)) == [["a", "b"], ["unused"]]
    assert fitted.errors == {"a": np.inf, "b": np.inf, "c": pytest.approx(0.2), "unused": np.inf}
    assert fitted.observable_errors["ab"] == pytest.approx(0.1 / np.sqrt(2))
    assert fitted.observable_errors["a+c"] == np.inf
    assert np.isfinite(fitted.covariance).all()
    assert (fitted.dof, len(fitted.minima)) == (1, 1)


def test_a_minimum_that_only_second_derivatives_hold_is_not_flat():
    fitted = dj.fit(
        lambda p: {"y": p["x"] ** 2}, {"x": dj.Uniform(-1, 2)}, {"y": dj.Gaussian(-2, 1)}, starts=4
    )
    assert not fitted.flat_directions
    assert_allclose(fitted.errors["x"], 0.5, rtol=1e-4)  # chi2 = 4 + 4 x^2 + x^4


def test_double_precision_without_x64():
    with jax.enable_x64(False):
        data = {"y": dj.Gaussian(1 + 1e-11, 1e-13)}
        fitted = dj.fit(lambda p: {"y": 1 + p["x"]}, {"x": dj.Uniform(0, 1e-9)}, data, starts=2)
        assert_allclose(fitted.params["x"], 1e-11, rtol=1e-3)
        assert jnp.ones(1).dtype == np.float32
        single = jnp.ones(2)
        with pytest.warns(UserWarning, match="single precision"):
            dj.fit(
                lambda p: {"y": (single * p["x"]).sum()}, {"x": dj.Uniform(0, 1)}, data, starts=2
            )


def test_starts_spread_over_devices():
    run_python("""
        import jax, numpy as np, diagon_jax as dj
        jax.config.update("jax_num_cpu_devices", 3)
        def predict(p):
            return {"y": dj.masses(p["x"] * np.eye(2))[0]}
        best = dj.fit(predict, {"x": dj.Uniform(0, 5)}, {"y": dj.Gaussian(2, 0.1)}, starts=10)
        assert best.minima[0].starts == 10 and abs(best.params["x"] - 2) < 1e-9
        from diagon_jax.tracing.runtime import Devices
        which = Devices().compile(
            lambda _: lambda _, x: x + jax.lax.axis_index("batch"), 1, (), np.zeros(3, "i4"))
        assert which((), np.zeros(3, "i4")).tolist() == [0, 1, 2]
    """)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": {"lief": dj.Gaussian(1, 1)}}, "does not predict 'lief'. The nearest are 'life'"),
        ({"data": {"z": dj.Gaussian(1, 1)}}, "one real number"),
        ({"data": {}}, "empty"),
        ({"space": {"x": 1}}, "no free parameter"),
        ({"predict": lambda p: [1]}, "must return a dict"),
        ({"predict": lambda p: {"n0": np.exp(p["rate"])}}, "jax.numpy"),
        ({"predict": lambda p: dict.fromkeys(DATA, jnp.log(-p["size"]))}, "not finite: n0"),
        ({"starts": 0}, "whole number"),
        ({"starts": {"size": 1e3, "rate": 1, "eta": 0}}, "outside its range"),
        ({"optimizer": "adam"}, "optax"),
    ],
)
def test_bad_fits(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dj.fit(**{"predict": decay, "space": SPACE, "data": DATA, "starts": 2} | changes)
