import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import diagon_jax as dj

AWKWARD = r"<b>$\bad{$ & co"


@pytest.fixture(scope="module")
def best():
    data = {AWKWARD: dj.Gaussian(1, 0.5), "y": dj.Gaussian(2, 0.5), "z": dj.UpperLimit(9, width=1)}
    return dj.fit(
        lambda p: dict.fromkeys(data, p[AWKWARD]), {AWKWARD: dj.Uniform(0, 3)}, data, starts=2
    )


def drawn(ax):
    ax.figure.canvas.draw()  # TeX that is parsed would raise here
    pyplot.close(ax.figure)
    return ax


def test_names_stay_text_in_a_notebook(best):
    assert AWKWARD not in best._repr_html_()
    assert r"&lt;b&gt;$\bad{$ &amp; co" in best._repr_html_()


def test_a_contour_at_chosen_levels_over_the_measured_region(tmp_path):
    def predict(p):
        return {"m_sum": p["x"] + p["y"], "m_beta": p["x"], "y": p["y"]}

    data = {"m_beta": dj.Gaussian(1, 0.1), "y": dj.Gaussian(2, 0.2)}
    best = dj.fit(predict, dict.fromkeys("xy", dj.Uniform(0, 4)), data, starts=8)
    labels = {"m_beta": (r"$m_\beta$ [meV]", 1e3)}
    ax = drawn(dj.plot.contour(best, "m_beta", "m_sum", confidence=(0.9, 0.5), labels=labels))
    assert ax.get_xlabel() == r"$m_\beta$ [meV]"
    assert ax.get_ylabel().endswith(r"[$\mathrm{eV}$]")
    assert [x.get_text() for x in ax.get_legend().get_texts()] == ["50%", "90%", "measured"]
    for path, share in zip(ax.collections[-1].get_paths(), (0.5, 0.9), strict=True):
        x, total = path.vertices.T / [[1e3], [1]]
        chi2 = ((x - 1) / 0.1) ** 2 + ((total - x - 2) / 0.2) ** 2
        assert_allclose(chi2, -2 * np.log(1 - share), rtol=0.02)
    band = ax.collections[0].get_paths()[0].vertices[:, 0]
    assert_allclose([band.min(), band.max()], [1000 - 67.45, 1000 + 67.45], atol=0.1)
    ax.figure.savefig(tmp_path / "contour.svg")
    assert "<image" not in (tmp_path / "contour.svg").read_text()
    with pytest.raises(ValueError, match="between 0 and 1"):
        dj.plot.contour(best, "x", "y", confidence=(68, 95))


def test_fit_plots(best):
    assert_allclose(
        [bar.get_width() for bar in drawn(dj.plot.pulls(best)).containers[0]], [1, -1, 0], atol=1e-6
    )
    points = [bar.lines[0].get_xdata()[0] for bar in drawn(dj.plot.predictions(best)).containers]
    assert_allclose(np.array(points, float), [1, -1, 1.5 / 9], atol=1e-6)
    x, y = drawn(dj.plot.profile(best.profile(AWKWARD))).lines[-1].get_data()
    assert_allclose(y, 8 * (x - 1.5) ** 2, atol=1e-6)


def test_density_counts_every_row_it_can_show():
    rows = {AWKWARD: np.array([1, 2, 3, -1]), "y": np.array([1, np.nan, 2, 3])}
    ax = drawn(dj.plot.density(rows, AWKWARD, "y", log=(True, False)))
    assert ax.collections[0].get_array().sum() == 2
    assert ax.get_title("right").startswith("2 rows")
    scanned = dj.scan(
        lambda p: {"y": p["x"]},
        {"x": dj.Uniform(0, 1)},
        points=99,
        keep=False,
        histograms={("x", "y"): ([0, 1], [0, 0.5, 1])},
    )
    assert drawn(dj.plot.density(scanned, "x", "y")).collections[0].get_array().sum() == 99


def test_m_betabeta_lies_in_its_band(rng):
    lightest = np.geomspace(1e-4, 0.5, 300)
    masses = np.sqrt(lightest[:, None] ** 2 + [2.41e-3, 2.485e-3, 0])
    m = dj.majorana_matrix(masses, dj.mixing_matrix(0.589, 0.15, 0.8, *rng.uniform(0, 7, (3, 300))))
    observables = dj.lepton_observables(np.diag([1, 2, 3]), m, ordering="inverted")
    band = drawn(dj.plot.m_betabeta(observables)).collections[-1].get_paths()[0]
    assert band.contains_points(
        np.transpose([observables["m_lightest"], observables["m_betabeta"]])[1:]
    ).all()


def test_symbols_and_degrees():
    data = {"pmns_delta": dj.Gaussian(1, 0.1), AWKWARD: dj.Gaussian(2, 0.5)}
    space = {"eta": dj.Phase(), "x": dj.Uniform(-3, 9)}
    best = dj.fit(lambda p: {"pmns_delta": p["eta"], AWKWARD: p["x"]}, space, data, starts=8)
    labels = drawn(dj.plot.pulls(best)).get_yticklabels()
    assert [(x.get_text()[:7], x.get_parse_math()) for x in labels] == [
        (r"$\delta", True),
        (AWKWARD[:7], False),
    ]
    x, y = drawn(dj.plot.profile(best, "eta", degrees=True)).lines[-1].get_data()
    assert_allclose(y, ((np.radians(x) - 1) / 0.1) ** 2, atol=1e-6)
    lines = drawn(dj.plot.contour(best, "pmns_delta", AWKWARD, degrees=True)).collections[-1]
    for path, level in zip(lines.get_paths(), (2.30, 6.18, 11.83), strict=True):
        delta, x = path.vertices.T
        assert_allclose(
            ((np.radians(delta) - 1) / 0.1) ** 2 + ((x - 2) / 0.5) ** 2, level, rtol=0.01
        )


@pytest.mark.parametrize("bend", [0, 1])
def test_credible_contours_hold_their_shares(rng, bend):
    a, b = rng.normal(size=(2, 2, 40_000))
    samples, fresh = np.stack([a, 0.3 * b + a + bend * a**2], -1)
    ax = drawn(dj.plot.contour({"a": samples[:, 0], "b": samples[:, 1]}, "a", "b"))
    shares = [path.contains_points(fresh).mean() for path in ax.collections[-1].get_paths()]
    assert_allclose(shares, [0.683, 0.954, 0.997], atol=0.01)
