"""Ranges, profiles and contours of regions with several branches, against closed forms."""

import warnings

import jax.numpy as jnp
import modular_s4_seesaw
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import ndimage

import diagon_jax as dj
from diagon_jax.fitting.result import region_map

TAU = 2 * np.pi
SQUARE = dict.fromkeys("xy", dj.Uniform(-2, 2))

pytestmark = [pytest.mark.filterwarnings("error::UserWarning"), pytest.mark.usefixtures("engine")]


def pieces(is_inside):
    return ndimage.label(is_inside)[1]


@pytest.mark.parametrize("width", [0.1, 1e-3])
def test_a_ring(width):
    def predict(p):
        return {"radius": jnp.hypot(p["x"], p["y"]), "sum": p["x"] + p["y"]}

    best = dj.fit(predict, SQUARE, {"radius": dj.Gaussian(1, width)}, starts={"x": 1.0, "y": 0.1})
    outer = 1 + 2 * width
    assert_allclose(best.ranges("x", 2), [(-outer, outer)], atol=1e-4)
    assert_allclose(best.ranges("sum", 2), [np.array([-1, 1]) * outer * 2**0.5], atol=1e-4)
    allowed = region_map(best, ("x", "y"), 4).delta_chi2 <= 4
    assert pieces(allowed) == 1
    assert pieces(~np.pad(allowed, 1)) == 2


@pytest.mark.slow
def test_two_crossing_branches_of_which_the_leading_one_ends():
    def predict(p):
        x = p["x"]
        y = p["y"]
        return {"cross": x * y, "x": x, "y": y, "q": 5 * x + y}

    space = {"x": dj.Uniform(-0.2, 0.2), "y": dj.Uniform(-9, 9)}
    data = {"cross": dj.Gaussian(0, 1e-3), "x": dj.Gaussian(0, 0.15), "y": dj.Gaussian(0, 0.5)}
    x, y = np.meshgrid(np.linspace(-0.2, 0.2, 2001), np.linspace(-1.6, 1.6, 3201))
    chi2 = (x * y / 1e-3) ** 2 + (x / 0.15) ** 2 + (y / 0.5) ** 2
    for seed in range(3):
        best = dj.fit(predict, space, data, starts=8, seed=seed)
        for sigma in (1, 3):
            end = (5 * x + y)[chi2 <= sigma**2].max()
            assert_allclose(best.ranges("q", sigma), [(-end, end)], atol=2e-3)


def test_a_thin_curved_band():
    def predict(p):
        return {"gap": p["y"] - jnp.sin(3 * p["x"]), "u": p["x"], "v": 2 * p["y"]}

    data = {"gap": dj.Gaussian(0, 1e-4), "u": dj.Gaussian(0, 0.4)}
    best = dj.fit(predict, SQUARE, data, starts=8)
    assert_allclose(best.ranges("v", 1), [np.array([-2, 2]) * np.sin(1.2)], atol=1e-4)
    surface = region_map(best, ("u", "v"), 9)
    u, v = np.meshgrid(*surface.values, indexing="ij")
    allowed = surface.delta_chi2 <= 9
    assert pieces(allowed) == 1
    assert_allclose([u[allowed].min(), u[allowed].max()], [-1.2, 1.2], atol=0.03)
    du, dv = (np.diff(axis).max() for axis in surface.values)
    assert abs(v - 2 * np.sin(3 * u))[allowed].max() < 6 * du + dv  # within a cell of the band


def test_a_region_across_a_periodic_edge():
    def predict(p):
        return {"pmns_delta": (p["x"] + 4 * p["y"]) % TAU, "u": p["x"], "v": p["y"]}

    best = dj.fit(predict, SQUARE, {"u": dj.Gaussian(0.1, 0.3), "v": dj.Gaussian(0, 0.1)}, starts=8)
    assert_allclose(best.ranges("pmns_delta"), [(0, 0.6), (TAU - 0.4, TAU)], atol=1e-4)
    ax = dj.plot.contour(best, "pmns_delta", "v", confidence=[0.9], degrees=True)
    (outline,) = ax.collections[-1].get_paths()
    degrees, v = outline.vertices.T
    u = (np.radians(degrees) - 4 * v + np.pi) % TAU - np.pi
    assert_allclose(((u - 0.1) / 0.3) ** 2 + (v / 0.1) ** 2, -2 * np.log(0.1), rtol=0.02)
    assert np.ptp(ax.get_xlim()) <= 360
    pyplot.close(ax.figure)


def test_a_thin_valley_that_runs_out_to_a_limit():
    """In the two-zero texture B3, the solar splitting is 5,000 times stiffer than theta23."""
    size = dj.LogUniform(1e-5, 1)
    entries = [[dj.Complex(size), 0, size], [0, 0, size], [0, 0, size]]
    space = {"m": dj.Matrix(entries, symmetry="symmetric")}
    data = dj.data.nufit(correlated=True)

    def predict(p):
        return dj.lepton_observables(np.diag([0.000511, 0.1057, 1.777]), p["m"])

    best = dj.fit(predict, space, data, starts=64)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"m_sum may be allowed beyond 2\.99., along")
        ((low, high),) = best.ranges("m_sum", 3)
    held = dj.fit(predict, space, data | {"m_sum": dj.Gaussian(low, 1e-5)}, starts=best.params)
    assert_allclose([held.chi2 - best.chi2, high], [9, 3], atol=0.02)


def test_a_discrete_choice():
    def predict(p):
        return {"y": p["k"] * p["x"], "k2": p["k"] ** 2}

    space = {"k": dj.Choice([-2.0, 1.0, 2.0, 4.0]), "x": dj.Uniform(-9, 9)}
    best = dj.fit(predict, space, {"y": dj.Gaussian(4, 0.2), "k2": dj.Gaussian(4, 1.25)}, starts=2)
    assert_allclose(best.ranges("x"), [(-2.1, -1.9), (1.9, 2.1)], atol=1e-4)
    far = 0.2 * np.sqrt(9 - 2.4**2)
    assert_allclose(best.ranges("x", 3), [(-2.3, -1.7), (1.7, 2.3), (4 - far, 4 + far)], atol=1e-4)


def test_a_better_minimum_is_reported():
    def predict(p):
        return {"square": p["x"] ** 2, "x": p["x"]}

    data = {"square": dj.Gaussian(1, 0.01), "x": dj.Gaussian(1, 1)}
    best = dj.fit(predict, {"x": dj.Uniform(-2, 2)}, data, starts={"x": -1.0})
    with pytest.warns(UserWarning, match="below this fit's") as caught:
        assert len(best.ranges("x")) == 2
    assert [warning.filename for warning in caught] == [__file__]


def test_a_quartic_minimum_is_no_parabola():
    space = {"x": dj.Uniform(-3, 2)}
    best = dj.fit(lambda p: {"y": p["x"] ** 3}, space, {"y": dj.Gaussian(0, 1)})
    assert "ranges()" in str(best)
    assert_allclose(best.ranges("x"), [(-1, 1)], atol=1e-4)


def test_the_error_on_a_kink_is_the_same_for_every_seed():
    data = {"y": dj.Asymmetric(0.551, 0.019, 0.070)}
    for seed in range(4):
        best = dj.fit(lambda p: {"y": p["x"] ** 2}, {"x": dj.Uniform(0, 1)}, data, seed=seed)
        assert_allclose(best.observable_errors["y"], (0.019 + 0.070) / 2, rtol=1e-3)
        assert best.on_kink == ("y",)


def test_predictions_that_differ_among_minima_are_named(tmp_path):
    def predict(p):
        return {"square": p["x"] ** 2, "odd": 3 * p["x"], "even": p["x"] ** 4}

    best = dj.fit(predict, {"x": dj.Uniform(-3, 3)}, {"square": dj.Gaussian(4, 0.1)}, starts=16)
    best.save(tmp_path / "fit.json")
    for result in (best, dj.load_fit(tmp_path / "fit.json")):
        assert list(result.ambiguous) == ["odd"]
        assert_allclose(result.ambiguous["odd"], [-best.observables["odd"]])
        assert "other values of odd" in str(result)
        assert "Other minima" in result.to_latex()


# The outer ends, from SciPy's SLSQP. One branch fits all else exactly at any theta23 of the 3 sigma
# range, so the ends of theta23 are those of its measurement.
S4_RANGES = {
    ("pmns_sin2_theta23", 1): (0.481, 0.570),
    ("pmns_sin2_theta23", 3): (0.341, 0.608),
    ("pmns_delta", 1): (0.14231, 6.14087),
    ("pmns_delta", 3): (0.01328, 6.2699),
    ("alpha21", 3): (0.85516, 5.42803),
    ("m_betabeta", 3): (0.0114, 0.02488),
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2])
def test_the_modular_s4_seesaw(seed):
    model = modular_s4_seesaw
    best = dj.fit(model.predict, model.SPACE, model.DATA, starts=1024, seed=seed)
    assert "pmns_delta" in best.ambiguous
    for (name, sigma), ends in S4_RANGES.items():
        intervals = best.ranges(name, sigma)
        assert_allclose((intervals[0][0], intervals[-1][1]), ends, atol=1e-3 * np.ptp(ends))
    intervals = best.ranges("pmns_delta", 3)
    assert len(intervals) == 4
    profile = best.profile("pmns_delta", np.ravel(intervals))
    assert_allclose(profile.delta_chi2, 9, atol=0.05)
    surface = region_map(best, ("pmns_sin2_theta23", "pmns_delta"), 11.83)
    assert pieces(surface.delta_chi2 <= 11.83) <= 4
