"""A scan with `max_chi2` must give the rows of that cut in `keep`, with a screen or without."""

import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from processes import run_python

import diagon_jax as dj
from diagon_jax.scanning import engine, screening
from diagon_jax.tracing.costs import Costs

SPACE = {"x": dj.Uniform(-1, 1), "y": dj.Uniform(-1, 1), "m": dj.Matrix(dj.Uniform(-1, 1))}
DATA = {
    "light": dj.Gaussian(0.3, 0.1),
    "loose": dj.Gaussian(0, 10),
    "root": dj.Gaussian(0.5, 0.02),
}
CUT = 9.0


def predict(p):
    """The masses are dear, and half of the points have NaN in an unmeasured observable."""
    light = dj.masses(p["m"])[0]
    return {"light": light, "loose": p["y"], "root": abs(p["x"]) ** 0.5, "log": jnp.log(p["y"])}


@pytest.fixture(autouse=True)
def screens(monkeypatch):
    """Run the pilot for a scan of any length, and list the measurements of each screen."""
    chosen = []

    def noting(*args):
        screen = screening.choose_screen(*args)
        chosen.append(screen and list(screen.data))
        return screen

    monkeypatch.setattr(screening, "LEAST_WORK", 0)
    monkeypatch.setattr(engine, "choose_screen", noting)
    return chosen


def run(model=predict, data=DATA, **options):
    with pytest.warns(RuntimeWarning, match="gave NaN"):
        return dj.scan(model, SPACE, data, **{"points": 20_001} | options)


@pytest.fixture(scope="module")
def expected():
    return run(keep=lambda row: row["chi2"] <= CUT)


@pytest.mark.parametrize("options", [{}, {"chunk": 1500}, {"block": 16, "chunk": 5000}])
def test_the_rows_have_the_same_bits(expected, screens, options):
    scanned = run(max_chi2=CUT, **options)
    assert screens[-1] == ["root"]
    assert len(scanned) > 300
    assert scanned.to_table().equals(expected.to_table())


def test_keep_and_best_apply_to_the_rest(expected):
    scanned = run(max_chi2=CUT, keep=lambda row: row["x"] > 0, best=7, by="light")
    positive = expected["x"] > 0
    best = expected["index"][positive][np.argsort(expected["light"][positive])[:7]]
    assert scanned["index"].tolist() == best.tolist()


def test_failed_counts_the_same_with_any_screen(monkeypatch, screens, rng):
    x, y = rng.uniform(-1, 1, (2, 5000))
    x[::50] = np.nan  # which the screen itself meets
    m = rng.uniform(-1, 1, (5000, 3, 3))
    pulls = [(np.linalg.svdvals(m)[:, -1] - 0.3) / 0.1, y / 10, (abs(x) ** 0.5 - 0.5) / 0.02]
    undecided = (np.nansum(np.square(pulls), 0) <= CUT) & (np.isnan(x) | (y < 0))
    for least_work in (0, np.inf):
        monkeypatch.setattr(screening, "LEAST_WORK", least_work)
        scanned = run(points={"x": x, "y": y, "m": m}, max_chi2=CUT)
        assert scanned.failed == undecided.sum()
    assert screens == [["root"], None]


def test_histograms_count_all_points(expected):
    scanned = run(max_chi2=CUT, histograms={"x": [-1, 0, 1]})
    assert scanned.to_table().equals(expected.to_table())
    assert scanned.failed == expected.failed
    assert scanned.histograms["x"].counts.sum() + scanned.failed == 20_001


def test_a_point_on_the_cut_is_kept(expected):
    highest = expected["chi2"].max()
    assert len(run(max_chi2=highest)) == len(expected)
    assert len(run(max_chi2=np.nextafter(highest, 0))) == len(expected) - 1


def test_the_pilot_looks_into_a_jitted_model_and_takes_joint_measurements(screens):
    joint = dj.Correlated([0.5, 0.2], [[4e-4, 1e-3], [1e-3, 0.01]])
    data = {"light": DATA["light"], ("root", "loose"): joint}
    scanned = dj.scan(jax.jit(predict), SPACE, data, points=5000, max_chi2=0.0)
    assert screens == [[("root", "loose")]]
    assert len(scanned) == 0


def with_side_effect(p):
    jax.debug.callback(lambda: None)
    return predict(p)


@pytest.mark.parametrize(
    ("model", "data"),
    [(predict, {"loose": DATA["loose"], "light": DATA["light"]}), (with_side_effect, DATA)],
    ids=["nothing cheap decides", "the model would run twice"],
)
def test_no_screen_where_none_pays(screens, model, data):
    run(model, data, points=600, max_chi2=CUT)
    assert screens == [None]


def test_no_screen_that_disagrees_with_the_whole_model(monkeypatch, screens):
    exact = screening.Screen.chi2
    monkeypatch.setattr(screening.Screen, "chi2", lambda *args: exact(*args) * 1.001)
    run(points=600, max_chi2=CUT)
    assert screens == [None]


def test_a_folder_resumes_with_or_without_a_screen(tmp_path, monkeypatch, expected):
    options = {"max_chi2": CUT, "chunk": 2048, "out": tmp_path}
    whole = run(**options)
    for least_work in (0, np.inf):
        monkeypatch.setattr(screening, "LEAST_WORK", least_work)
        sorted(tmp_path.glob("part-*"))[3].unlink()
        resumed = run(**options)
        assert resumed.to_table().equals(expected.to_table())
        assert resumed.failed == whole.failed
    for other in (CUT + 1e-9, None):
        with pytest.raises(FileExistsError, match="differs in max_chi2"):
            dj.scan(predict, SPACE, DATA, points=20_001, **options | {"max_chi2": other})


def test_a_folder_without_survivors_still_knows_its_model(tmp_path):
    data = DATA | {"root": dj.Gaussian(5, 0.02)}
    options = {"points": 3000, "max_chi2": CUT, "out": tmp_path}
    assert len(dj.scan(predict, SPACE, data, **options)) == 0
    with pytest.raises(FileExistsError, match="has changed"):
        dj.scan(lambda p: predict(p) | {"loose": 2 * p["y"]}, SPACE, data, **options)


def test_several_devices_give_the_same_rows(tmp_path, expected):
    run_python(
        """
        import sys, jax
        jax.config.update("jax_num_cpu_devices", 3)
        sys.path.append(sys.argv[1])
        from test_screening import CUT, run, screening
        screening.LEAST_WORK = 0
        run(max_chi2=CUT, chunk=7000, out=sys.argv[2])
        """,
        Path(__file__).parent,
        tmp_path,
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[1] / "support")},
    )
    assert dj.load_scan(tmp_path).to_table().equals(expected.to_table())


def test_no_more_crosses_to_the_host(monkeypatch):
    crossed = []
    to_host = engine.to_host

    def counting(values):
        crossed[-1] += sum(x.nbytes for x in jax.tree.leaves(values))
        return to_host(values)

    monkeypatch.setattr(engine, "to_host", counting)
    for options in ({"max_chi2": CUT}, {"keep": lambda row: row["chi2"] <= CUT}):
        crossed.append(0)
        run(points=10**5, **options)
    pilot = screening.PILOT_POINTS * 8 * (len(DATA) + 1)
    assert crossed[0] <= crossed[1] + pilot


@pytest.mark.parametrize(
    ("data", "cut", "message"),
    [(None, 9, "`data`"), (DATA, -1, "negative"), (DATA, np.nan, "finite"), (DATA, "9", "real")],
)
def test_bad_cuts(data, cut, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dj.scan(predict, SPACE, data, points=10, max_chi2=cut)


def test_shared_work_counts_once():
    def results(x):
        shared = jnp.sin(x)
        return jax.jit(lambda: (shared * x, shared + x, x * x))()

    costs = Costs(jax.make_jaxpr(results)(np.ones(5)).jaxpr)
    sine = costs.of([0]) - 5
    assert sine > 5
    assert (costs.of([2]), costs.of([0, 1]), costs.total) == (5, sine + 10, sine + 15)
