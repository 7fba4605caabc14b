"""A range does not depend on how its quantity is written, nor on units."""

import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import diagon_jax as dj

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

MONOTONIC = {
    "cube": lambda q, np: q**3,
    "root": lambda q, np: np.sqrt(q),
    "logarithm": lambda q, np: np.log(q),
    "reciprocal": lambda q, np: 1 / q,
    "30 decades": lambda q, np: np.exp(23 * q),
    "negative": lambda q, np: -np.exp(-9 * q),
    "both signs": lambda q, np: np.sinh(12 * (q - 1.5)),
    "tiny unit": lambda q, np: 1e-40 * q,
}


def written_in_many_ways(p):
    q = p["x"] + p["y"] ** 2
    bent = {"u": p["x"] + p["bend"] * jnp.sin(p["y"]), "v": p["y"], "q": q}
    return bent | {name: f(q, jnp) for name, f in MONOTONIC.items()}


@pytest.mark.parametrize("seed", range(3))
def test_the_range_of_a_function_is_the_function_of_the_range(seed):
    rng = np.random.default_rng(seed)
    bend, centre, error = rng.uniform([-0.3, 2, 0.3], [0.3, 2.5, 0.5])
    space = {"x": dj.Uniform(0.01, 9), "y": dj.Uniform(-3, 3), "bend": bend}
    data = {"u": dj.Gaussian(centre, error), "v": dj.Gaussian(0.3, 0.2)}
    best = dj.fit(written_in_many_ways, space, data, starts=16, seed=seed)

    turn = np.linspace(0, 2 * np.pi, 10**5)  # round the edge of the region at 3 sigma
    y = 0.3 + 0.6 * np.sin(turn)
    q = centre + 3 * error * np.cos(turn) - bend * np.sin(y) + y**2
    close = 0.02 / 6 * error  # moves Delta chi^2 by 0.02
    for name, f in MONOTONIC.items():
        (ends,) = best.ranges(name, 3)
        inner, outer = (
            np.sort(f(np.array([q.min() + x, q.max() - x]), np)) for x in (close, -close)
        )
        assert outer[0] < ends[0] < inner[0], name
        assert inner[1] < ends[1] < outer[1], name


@pytest.fixture(scope="module")
def heavy_mass(engine):
    def predict(p):
        return {"log": jnp.log10(p["M"]), "mass": p["M"], "y": p["x"]}

    space = {"M": dj.LogUniform(1e3, 1e19), "x": dj.Uniform(-9, 9)}
    return dj.fit(predict, space, {"log": dj.Gaussian(11, 2), "y": dj.Gaussian(0, 1)}, starts=8)


def test_an_observable_that_equals_a_coordinate_has_its_range_and_profile(heavy_mass):
    for name in ("M", "mass"):
        assert_allclose(heavy_mass.ranges(name, 3), [(1e5, 1e17)], rtol=2e-3)
        for values in (None, [1e6], [1e4, 1e11, 1e18]):
            _, masses, delta_chi2 = heavy_mass.profile(name, values)
            assert_allclose(delta_chi2, (np.log10(masses) - 11) ** 2 / 4, atol=5e-3)
    assert_allclose(heavy_mass.profile("mass").values, heavy_mass.profile("M").values, rtol=1e-2)


def test_a_contour_over_decades(heavy_mass):
    ax = dj.plot.contour(heavy_mass, "mass", "y", confidence=0.9)
    (outline,) = ax.collections[-1].get_paths()
    mass, y = outline.vertices.T
    assert_allclose((np.log10(mass) - 11) ** 2 / 4 + y**2, -2 * np.log(0.1), rtol=0.03)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "linear")
    pyplot.close(ax.figure)


def test_each_number_of_a_range_over_decades_keeps_its_digits(heavy_mass):
    row = heavy_mass.to_latex(rows=["M"], ranges=[3]).split("\n")[4]
    assert row == r"{M} & $1 \times 10^{11}$ & $1 \times 10^{5}$ $\to$ $1 \times 10^{17}$ \\"


def test_ranges_across_a_pole():
    def predict(p):
        x = p["x"]
        return {
            "y": x,
            "inverse": 1 / x,
            "half-life": 1 / x**2,
            "square": x**2,
            "log": jnp.log(abs(x)),
        }

    best = dj.fit(predict, {"x": dj.Uniform(-3, 3)}, {"y": dj.Gaussian(0.5, 1)}, starts=8)
    assert_allclose(best.ranges("inverse"), [(-np.inf, -2), (2 / 3, np.inf)], rtol=1e-4)
    assert_allclose(best.ranges("half-life"), [(4 / 9, np.inf)], rtol=1e-4)
    assert_allclose(best.ranges("log"), [(-np.inf, np.log(1.5))], rtol=1e-4)
    assert_allclose(best.ranges("square"), [(0, 2.25)], rtol=1e-4)
    assert r"$\to$ $\infty$" in best.to_latex(rows=["inverse"], ranges=[1])
    _, inverse, delta_chi2 = best.profile("half-life")
    reached = inverse > 1 / 9
    assert_allclose(delta_chi2[reached], (inverse[reached] ** -0.5 - 0.5) ** 2, atol=5e-3)
    stored = pickle.loads(pickle.dumps(best.profile("half-life")))
    assert np.isnan(stored.interval()[1])  # the last node is no end


def test_the_default_grid_resolves_the_lightest_mass_and_m_betabeta():
    def predict(p):
        u = dj.mixing_matrix(0.59, 0.149, 0.8, 3.5, p["alpha21"], p["alpha31"])
        masses = jnp.sqrt(p["m"] ** 2 + np.array([0, 7.5e-5, 2.5e-3]))
        return dj.lepton_observables(np.diag([1, 2, 3]), dj.majorana_matrix(masses, u))

    space = {"m": dj.LogUniform(1e-4, 1), "alpha21": dj.Phase(), "alpha31": dj.Phase()}
    best = dj.fit(predict, space, {"m_sum": dj.UpperLimit(1, 0.95)}, starts=16)
    (lightest, effective), delta_chi2 = best.profile(("m_lightest", "m_betabeta"), points=15)[1:3]
    assert effective.min() >= 0
    assert np.histogram(np.log10(lightest), [-4, -3, -2, -1])[0].min() >= 3
    assert (delta_chi2[lightest < 1e-3] < 1).any()


def test_a_massless_state_has_no_mass():
    def predict(p):
        atmospheric, solar = np.array([0, 1, 1]), np.array([1, 3, 1])
        m = p["m_a"] * np.outer(atmospheric, atmospheric)
        m += p["m_b"] * jnp.exp(1j * p["eta"]) * np.outer(solar, solar)
        return dj.lepton_observables(np.diag([0.000511, 0.10566, 1.77693]), m)

    space = {"m_a": dj.LogUniform(1e-2, 1e-1), "m_b": dj.LogUniform(1e-3, 1e-2), "eta": dj.Phase()}
    best = dj.fit(predict, space, dj.data.nufit().without("pmns_delta"), starts=32)
    assert (best.observables["m_1"], best.observable_errors["m_1"]) == (0, 0)
    assert "m_1" not in best.ambiguous
    assert best.ranges("m_1", 3) == [(0, 0)]
    assert 0 < best.ranges("m_2")[0][0] < best.observables["m_2"]
