"""Files as released versions wrote them. Never regenerate these; add new ones."""

from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

import diagon_jax as dj

STORED = Path(__file__).parent / "stored"


def test_fit_version_1():
    found = dj.load_fit(STORED / "fit-1.json")
    assert_allclose(found.params["z"], 1 + 2j, atol=1e-8)
    assert_allclose(list(found.errors.values()), [0.1, 0.2, np.inf])
    assert found.flat_directions == [{"unused": 1}]
    assert str(found).startswith("Converged")


def test_scan_version_1():
    found = dj.load_scan(STORED / "scan-1")
    assert (found.points, found.scanned, found.failed) == (6, 6, 1)
    assert found["index"].tolist() == [3, 4, 5]
    assert_allclose(found["root"], np.sqrt([2, 3, 4]))
    assert found.histograms["x"].counts.tolist() == [2, 3]


def test_fit_version_2():
    found = dj.load_fit(STORED / "fit-2.json")
    assert_allclose([found.params["x"], found.errors["x"]], [3, 0.1])
    assert (found.errors_from, found.agreeing, found.search.generations) == ("hessian", 2, 1)
    assert dj.load_fit(STORED / "fit-1.json").errors_from is None


def test_fit_version_3():
    result = dj.load_fit(STORED / "fit-3.json")
    assert result.on_kink == ("square",)
    assert_allclose(sorted(x.coordinates["x"] for x in result.solutions), [-2, 2])
    assert list(result.ambiguous) == ["odd"]
    assert dj.load_fit(STORED / "fit-2.json").solutions == ()


def test_scan_version_2():
    found = dj.load_scan(STORED / "scan-2")
    assert found.to_table().equals(dj.load_scan(STORED / "scan-1").to_table())
    assert (found.failed, found.histograms["x"].counts.tolist()) == (1, [2, 3])
