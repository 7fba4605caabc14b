"""The three figures that nearly every paper has, and the corner plot."""

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.path import Path
from numpy.testing import assert_allclose
from scipy import ndimage

import diagon_jax as dj
from diagon_jax.plot import outlines


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def outlines_of(ax, level):
    """Return the separate lines of one level."""
    path = ax.collections[-1].get_paths()[level]
    return np.split(path.vertices, np.flatnonzero(path.codes == Path.MOVETO)[1:])


def assert_clear_of_frame(ax):
    ax.figure.canvas.draw()
    points = (ax.transScale + ax.transLimits).transform(np.vstack(outlines_of(ax, -1)))
    assert abs(points - 0.5).max() < 0.49


def test_m_betabeta_on_logarithmic_axes():
    """With m_1 near zero, the least m_betabeta is a difference of two known terms."""

    def predict(p):
        masses = jnp.sqrt(p["m"] ** 2 + jnp.array([0, 7.5e-5, 2.5e-3]))
        shares = jnp.array([0.98 * (1 - p["s12"]), 0.98 * p["s12"], 0.02])
        terms = masses * shares * jnp.exp(1j * jnp.array([0, p["a"], p["b"]]))
        return {"m_lightest": p["m"], "m_betabeta": abs(terms.sum()), "solar": p["s12"]}

    space = {
        "m": dj.LogUniform(1e-5, 0.3),
        "s12": dj.Uniform(0, 1),
        "a": dj.Phase(),
        "b": dj.Phase(),
    }
    best = dj.fit(predict, space, {"solar": dj.Gaussian(0.31, 0.01)}, starts=32)
    ax = dj.plot.contour(best, "m_lightest", "m_betabeta")
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert_clear_of_frame(ax)
    x, y = np.vstack(outlines_of(ax, 0)).T
    is_lower_edge = (abs(np.log(x / 1e-4)) < 0.3) & (y < 2e-3)
    s12 = 0.31 - 0.01 * 2.3**0.5
    least = 0.98 * (s12 * 7.5e-5**0.5 - (1 - s12) * x) - 0.02 * 2.5e-3**0.5
    assert is_lower_edge.any()
    assert_allclose(y[is_lower_edge], least[is_lower_edge], rtol=0.06)


@pytest.fixture(scope="module")
def narrow():
    space = {"x": dj.Uniform(0, 9), "y": dj.LogUniform(0.1, 9), "z": dj.Uniform(-1, 1)}
    data = {"x": dj.Gaussian(5, 1), "y": dj.Gaussian(4, 0.5), "z": dj.Gaussian(0, 0.1)}
    return dj.fit(lambda p: p | {"sum": p["x"] + p["y"]}, space, data, starts=8)


@pytest.mark.parametrize(
    ("log", "scales"), [(True, "log log"), ("y", "linear log"), (False, "linear linear")]
)
def test_the_scales_can_be_asked_for(narrow, log, scales):
    ax = dj.plot.contour(narrow, "x", "y", log=log)
    assert f"{ax.get_xscale()} {ax.get_yscale()}" == scales
    ((x, y),) = (line.T for line in outlines_of(ax, 1))
    assert_allclose((x - 5) ** 2 + ((y - 4) / 0.5) ** 2, 6.18, rtol=0.01)
    assert_clear_of_frame(ax)


@pytest.mark.parametrize("name", ["x", "y", "sum"])
def test_the_grid_of_a_profile_can_be_asked_for(narrow, name):
    for log, even in [(True, np.log), (False, np.asarray)]:
        steps = np.diff(even(narrow.profile(name, log=log).values))
        assert_allclose(steps, steps[0], rtol=1e-9)
    assert dj.plot.profile(narrow, name, log=True).get_xscale() == "log"


def test_a_logarithmic_axis_refuses_negative_values(narrow, rng):
    with pytest.raises(ValueError, match=r"z is allowed at -0\.3"):
        narrow.profile("z", log=True)
    with pytest.raises(ValueError, match="positive samples"):
        dj.plot.contour(dict(zip("ab", rng.normal(size=(2, 99)), strict=True)), "a", "b", log="x")
    with pytest.raises(ValueError, match="is unknown"):
        dj.plot.contour(narrow, "x", "y", log="both")


def test_tau_lies_in_its_domain_and_a_tiny_island_shows():
    def predict(p):
        return {"size": abs(p["tau"].real), "height": p["tau"].imag}

    data = {"size": dj.Gaussian(0.3, 1e-4), "height": dj.Gaussian(1.2, 1e-4)}
    best = dj.fit(predict, {"tau": dj.FundamentalDomain()}, data, starts=16)
    ax = dj.plot.contour(best, "re(tau)", "im(tau)")
    edge, dots, _ = ax.lines
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$\mathrm{Re}\,\tau$", r"$\mathrm{Im}\,\tau$")
    assert_allclose(np.hypot(*edge.get_data())[1:-1], 1)
    assert_allclose(sorted(dots.get_xdata()), [-0.3, 0.3], atol=1e-3)
    assert ax.get_xlim()[0] < -0.5 < 0.5 < ax.get_xlim()[1]
    assert r"\mathrm{Im}\,\tau" in best.to_latex()


def test_a_thin_band_is_one_smooth_piece():
    space = dict.fromkeys("xy", dj.Uniform(-5, 5))
    data = {"along": dj.Gaussian(0, 1), "across": dj.Gaussian(0, 1e-3)}
    best = dj.fit(lambda p: {"along": p["x"], "across": p["y"] - jnp.sin(p["x"] / 2)}, space, data)
    ax = dj.plot.contour(best, "x", "y")
    assert [len(outlines_of(ax, level)) for level in range(3)] == [1, 1, 1]
    x, y = outlines_of(ax, 2)[0].T
    assert abs(y - np.sin(x / 2)).max() < 0.06
    turns = np.angle(np.exp(1j * np.diff(np.arctan2(np.diff(y), np.diff(x)))))
    assert np.quantile(abs(turns), 0.9) < 0.2


def test_only_a_speck_that_is_nearly_connected_is_joined():
    height = np.full((3, 20), 9.0)
    height[1] = [0, 0, 0, 0, 0, 0, 1.2, 1.2, 0.9, 9, 9, 0.9, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2]
    joined = outlines.with_specks_joined(height, np.array([1.0]))
    assert ndimage.label(joined < 1)[0][1].tolist() == [1] * 9 + [0, 0, 2] + [0] * 8


def test_the_excluded_bands():
    points = {"m_lightest": [1e-3, 0.1], "m_betabeta": [2e-3, 0.05]}
    assert not dj.plot.m_betabeta(points, limits=False).patches
    ax = dj.plot.m_betabeta(points)
    *above, planck, katrin = ax.patches
    assert_allclose([band.get_y() for band in above], [0.122, 0.028])
    masses = np.sqrt(planck.get_x() ** 2 + np.array([0, 7.54e-5, 2.51e-3]))
    assert_allclose([masses.sum(), katrin.get_x()], [0.12, 0.45], rtol=1e-3)
    assert all(band.get_facecolor()[0, 3] > 0 for band in ax.collections[-2:])


def test_credible_regions_in_the_logarithm_and_against_a_wall(rng):
    a, b = np.exp(3 * rng.normal(size=20_000)), abs(rng.normal(size=20_000))
    ax = dj.plot.contour({"a": a, "b": b}, "a", "b", confidence=0.68)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "linear")
    x, y = np.vstack(outlines_of(ax, 0)).T
    assert y.min() >= 0
    assert_allclose((np.log(x) / 3) ** 2 + y**2, 2.28, rtol=0.2)


def test_a_corner_plot(rng):
    a, b = rng.normal(size=(2, 3000))
    samples = {"$a": a, "pmns_delta": 3 + b / 3, "m_1": np.exp(3 * a + b)}
    panels = dj.plot.corner(samples, list(samples), degrees=True)
    panels[0, 0].figure.canvas.draw()
    assert [[ax.get_visible() for ax in row] for row in panels] == np.tri(3, dtype=bool).tolist()
    assert [ax.get_xscale() for ax in panels[2]] == ["linear", "linear", "log"]
    assert panels[2, 0].get_xlabel() == "$a"
    assert np.mean(panels[1, 0].get_ylim()) == pytest.approx(172, abs=15)
    with pytest.raises(ValueError, match="list of 2 to 12"):
        dj.plot.corner(samples, "m_1")
