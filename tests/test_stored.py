"""Files as released versions wrote them. Never regenerate these; add new ones."""

import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from processes import run_python

import diagon_jax as dj

STORED = Path(__file__).parent / "stored"


def test_fit_version_1():
    fitted = dj.load_fit(STORED / "fit-1.json")
    assert_allclose(fitted.params["z"], 1 + 2j, atol=1e-8)
    assert_allclose(list(fitted.errors.values()), [0.1, 0.2, np.inf])
    assert fitted.flat_directions == [{"unused": 1}]
    assert str(fitted).startswith("Converged")


def test_scan_version_1():
    scanned = dj.load_scan(STORED / "scan-1")
    assert (scanned.points, scanned.scanned, scanned.failed) == (6, 6, 1)
    assert scanned["index"].tolist() == [3, 4, 5]
    assert_allclose(scanned["root"], np.sqrt([2, 3, 4]))
    assert scanned.histograms["x"].counts.tolist() == [2, 3]


def test_fit_version_2():
    fitted = dj.load_fit(STORED / "fit-2.json")
    assert_allclose([fitted.params["x"], fitted.errors["x"]], [3, 0.1])
    assert (fitted.errors_from, fitted.agreeing, fitted.search.generations) == ("hessian", 2, 1)
    assert dj.load_fit(STORED / "fit-1.json").errors_from is None


def test_fit_version_3():
    result = dj.load_fit(STORED / "fit-3.json")
    assert result.on_kink == ("square",)
    assert_allclose(sorted(x.coordinates["x"] for x in result.solutions), [-2, 2])
    assert list(result.ambiguous) == ["odd"]
    assert dj.load_fit(STORED / "fit-2.json").solutions == ()


def test_fit_version_4():
    result = dj.load_fit(STORED / "fit-4.json")
    assert (result.beside_nan, result.degenerate) == (("y",), ("x",))
    assert dj.load_fit(STORED / "fit-3.json").degenerate == ()


def test_scan_version_2():
    scanned = dj.load_scan(STORED / "scan-2")
    assert scanned.to_table().equals(dj.load_scan(STORED / "scan-1").to_table())
    assert (scanned.failed, scanned.histograms["x"].counts.tolist()) == (1, [2, 3])


def test_posterior_version_1():
    found = dj.load_posterior(STORED / "posterior-1.json")
    exact = np.log(0.1 * np.sqrt(2 * np.pi) / 9)
    assert abs(found.log_evidence - exact) < 3 * found.log_evidence_error < 0.3
    assert_allclose(found.samples["chi2"], ((found.samples["x"] - 3) / 0.1) ** 2, atol=1e-9)
    assert (found.reliable, found.discrete) == (True, ("param(n)", "n"))
    assert found.periods == {"param(phase)": 2 * np.pi}


def test_survey_version_1(tmp_path):
    table = dj.load_survey(STORED / "survey-1")
    assert_allclose(table["x"], [3, 2])
    assert (table["k"].to_pylist(), table["established"].to_pylist()) == ([2, 3], [True, True])

    shutil.copytree(STORED / "survey-1", tmp_path, dirs_exist_ok=True)
    space, data = {"x": dj.Uniform(0, 9)}, {"y": dj.Gaussian(6, 0.2)}
    with warnings.catch_warnings(action="ignore"):  # another JAX traces to another program
        fits = dj.fit_each(
            lambda p: {"y": p["k"] * p["x"]}, space, data, {"k": [2, 3]}, out=tmp_path
        )
    assert_allclose(fits[1].errors["x"], 0.2 / 3)


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.3.0"])
def test_the_pickles_of_each_release(release):
    """Each holds every class that its release could pickle, and each object must still work."""
    items = pickle.loads((STORED / f"release-{release}.pickle").read_bytes())
    best = dj.fit(dict, items["space"], items["data"], starts=2)
    assert_allclose([best.params["a"], best.params["b"], best.params["c"]], [1, 2, 2], rtol=1e-6)
    assert_allclose(items["profile"].delta_chi2, [1, 0, 4], atol=1e-4)
    assert_allclose(items["profile"].interval(), [np.nan, 1.1], atol=1e-4)
    assert_allclose([items["limit"].chi2(3), items["curve"].chi2(1.5)], [4, 2.25])
    assert_allclose(items["correlated"].residuals(np.array([2.0, 4])), [1, 1])
    assert items["published"].sources == dj.data.ckm_fit().sources
    assert items["scan"]["y"].tolist() == [-6, 0, 6]
    assert items["scan"].histograms["y"].counts.tolist() == [2, 1]
    assert items["decomposition"].masses.tolist() == [1, 2]

    space = {
        name: items[name] for name in ("matrix", "integer", "choice", "domain") if name in items
    }
    rows = dj.scan(lambda p: {"y": abs(p["matrix"][1])}, space, points=items["grid"])
    assert_allclose(np.unique(rows["y"].round(9)), [1, 1.5, 2])
    if release == "0.1.0":  # it could not pickle a fit
        return
    with warnings.catch_warnings(action="ignore"):  # of the other version
        assert_allclose(items["fit"].ranges("b"), [(1.9, 2.2)], rtol=1e-4)
    assert_allclose(items["plane"].delta_chi2, [[1, 2], [0, 1]], atol=1e-4)
    assert items["fits"].to_table()["c"].to_pylist() == [1, 2]
    if "surface" in items:
        assert_allclose((items["surface"].residuals(np.array([1.0, 2])) ** 2).sum(), 5)


def test_a_pickle_loads_before_the_package_is_imported():
    code = "import pickle, sys; print(len(pickle.load(open(sys.argv[1], 'rb'))['data']))"
    for release in ("0.1.0", "0.3.0"):
        assert run_python(code, STORED / f"release-{release}.pickle") == "2\n"
