"""Ranges and two-dimensional profiles, against closed forms and iminuit."""

import warnings

import iminuit
import jax.numpy as jnp
import numpy as np
import pytest
import two_zero
from numpy.testing import assert_allclose

import diagon_jax as dj

pytestmark = pytest.mark.usefixtures("engine")

TAU = 2 * np.pi


def predict(p):
    x = p["x"]
    eta = p["eta"]
    actual = {
        "x2": x**2,
        "ab": p["a"] * p["b"],
        "a+b": p["a"] + p["b"],
        "turn": eta,
        "n2": p["n"] ** 2 / 1,
    }
    return actual | {
        "cube": x**3,
        "sin": jnp.sin(eta),
        "degrees": jnp.degrees(eta),
        "cos": jnp.cos(eta - 0.1),
    }


@pytest.fixture(scope="module")
def best(engine):
    space = {"x": dj.Uniform(-3, 3), "a": dj.LogUniform(0.5, 4), "b": dj.Uniform(1, 2)}
    space |= {"eta": dj.Phase(), "unused": dj.Phase(), "n": dj.Integer(-3, 3)}
    data = {"x2": dj.Gaussian(1.1, 1), "ab": dj.Gaussian(3, 0.1), "n2": dj.Gaussian(4, 2)}
    return dj.fit(predict, space, data | {"turn": dj.Gaussian(0.1, 0.3, period=TAU)})


LOW, HIGH = np.sqrt([0.1, 2.1])
WRAPPED = [(0, 0.4), (TAU - 0.2, TAU)]


@pytest.mark.parametrize(
    ("name", "sigma", "expected"),
    [
        ("x", 1, [(-HIGH, -LOW), (LOW, HIGH)]),
        ("x", 2, [(-(3.1**0.5), 3.1**0.5)]),
        ("x", 10, [(-3, 3)]),
        ("cube", 1, [(-(HIGH**3), -(LOW**3)), (LOW**3, HIGH**3)]),
        ("x2", 3, [(0, 4.1)]),
        ("a", 1, [(1.45, 3.1)]),
        ("b", 1, [(1, 2)]),
        ("a+b", 1, [(2 * 2.9**0.5, 4.1)]),
        ("unused", 1, [(0, TAU)]),
        ("eta", 1, WRAPPED),
        ("turn", 1, WRAPPED),
        ("degrees", 1, np.degrees(WRAPPED)),
        ("sin", 1, [(np.sin(-0.2), np.sin(0.4))]),
        ("cos", 1, [(np.cos(0.3), 1)]),
        ("n", 1, [(-2, -2), (2, 2)]),
        ("n", 1.6, [(-2, -1), (1, 2)]),
    ],
)
def test_ranges_against_closed_forms(best, name, sigma, expected):
    assert_allclose(best.ranges(name, sigma), expected, atol=2e-5 * np.ptp(expected))


def test_a_default_profile_covers_all_minima_and_has_no_open_end(best):
    assert_allclose(best.profile("x", points=101).intervals(), best.ranges("x"), atol=1e-3)
    assert_allclose(best.profile("b").interval(9), (1, 2))
    assert np.isnan(best.profile("b", [1.2, 1.5]).interval()).all()


@pytest.mark.parametrize("names", [("x", "a"), ("cube", "a"), ("cube", "ab"), ("n", "x")])
def test_a_plane_against_its_closed_form(best, names):
    profile = best.profile(names, points=12)
    parts = {
        "x": lambda x: (x**2 - 1.1) ** 2,
        "cube": lambda c: (np.cbrt(c) ** 2 - 1.1) ** 2,
        "a": lambda a: ((np.clip(3, a, 2 * a) - 3) / 0.1) ** 2,
        "ab": lambda ab: ((ab - 3) / 0.1) ** 2,
        "n": lambda n: ((n**2 - 4) / 2) ** 2,
    }
    first, second = (parts[name](x) for name, x in zip(names, profile.values, strict=True))
    assert_allclose(profile.delta_chi2, first[:, None] + second, rtol=1e-3, atol=1e-3)
    assert min(first[0], second[0]) > 11.83 or "n" in names


def test_a_curved_valley_against_iminuit():
    def model(p):
        return {"u": p["y"] - p["x"] ** 2 + p["z"], "v": p["x"] * jnp.exp(p["z"]), "z": p["z"]}

    def chi2(x, y, z):
        return ((y - x**2 + z) / 0.1) ** 2 + ((x * np.exp(z) - 1) / 0.2) ** 2 + (z / 0.3) ** 2

    data = {"u": dj.Gaussian(0, 0.1), "v": dj.Gaussian(1, 0.2), "z": dj.Gaussian(0, 0.3)}
    best = dj.fit(model, dict.fromkeys("xyz", dj.Uniform(-9, 19)), data, starts=32)
    minuit = iminuit.Minuit(chi2, x=1, y=1, z=0)
    minuit.tol = 1e-5
    errors = minuit.migrad().minos(cl=2).merrors["y"]
    assert_allclose(best.ranges("y", 2), [(1 + errors.lower, 1 + errors.upper)], rtol=2e-3)
    xs, ys = minuit.mncontour("x", "y", cl=0.682689, size=8)[:8].T
    profile = best.profile(("x", "y"), (xs, ys))
    at = np.searchsorted(profile.values[0], xs), np.searchsorted(profile.values[1], ys)
    assert_allclose(profile.delta_chi2[at], 2.2957, rtol=0.02)


@pytest.mark.slow
def test_both_mirror_intervals_of_a_phase_that_was_not_fitted():
    def texture(p):
        mu_tau, mu_mu, tau_tau, e_tau = p["size"] * jnp.exp(1j * p["phase"] * np.eye(4)[0])
        m = jnp.array([[0, 0, e_tau], [0, mu_mu, mu_tau], [e_tau, mu_tau, tau_tau]])
        return dj.lepton_observables(two_zero.CHARGED, m)

    space = {"size": dj.Matrix(two_zero.SIZE, 4), "phase": dj.Phase()}
    best = dj.fit(texture, space, dj.data.nufit().without("pmns_delta"))
    assert len(best.ranges("pmns_delta")) == 2
    for sigma in (1, 3):
        actual = np.array(best.ranges("pmns_delta", sigma))
        assert_allclose(actual, TAU - actual[::-1, ::-1], atol=1e-3)
        inner = actual[(actual > 0) & (actual < TAU)]
        assert_allclose(best.profile("pmns_delta", inner).delta_chi2, sigma**2, rtol=2e-3)
    assert np.isfinite(best.profile("pmns_delta").interval(9)).all()


def test_the_entries_of_an_array_observable_have_ranges():
    def predict(p):
        return {"z": 1j * p["x"], "m": p["x"] * jnp.arange(1.0, 5).reshape(2, 2), "y": p["x"]}

    best = dj.fit(predict, {"x": dj.Uniform(0, 9)}, {"y": dj.Gaussian(2, 0.1)}, starts=8)
    assert_allclose(best.ranges("m[1,0]"), [(5.7, 6.3)], rtol=1e-5)
    assert_allclose(best.ranges("y"), [(1.9, 2.1)], rtol=1e-5)


def test_an_end_that_was_not_reached_warns(monkeypatch):
    space = {"x": dj.Uniform(0, 9), "y": dj.Uniform(0, 9)}
    data = {"gap": dj.Gaussian(0, 0.01)}
    start = {"x": 4.0, "y": 4.0}
    best = dj.fit(lambda p: {"gap": p["x"] - p["y"]}, space, data, starts=start)
    with warnings.catch_warnings(action="error"):
        assert_allclose(best.ranges("x"), [(0, 9)], atol=1e-6)
    monkeypatch.setattr("diagon_jax.fitting.profile.continuation.MAX_STRIDES", 1)
    monkeypatch.setattr("diagon_jax.fitting.profile.intervals.MAX_ROUNDS", 1)
    with pytest.warns(UserWarning, match="may be allowed beyond"):
        best.ranges("y")
