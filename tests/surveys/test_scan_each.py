import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from survey_models import DATA, OVER, SPACE, predict, scans

import diagon_jax as dj
from diagon_jax.surveys import scans as scanning


@pytest.mark.parametrize(
    "points", [1, 700, 20_000, dj.Grid(5), {"x": np.linspace(-3, 3, 30).reshape(10, 3)}]
)
def test_the_counts_are_those_of_single_scans(monkeypatch, points):
    monkeypatch.setattr(scanning, "CHUNKS_A_PART", 3)
    table = scans(points=points, seed=5, max_chi2=90).to_table().to_pylist()
    for i in (1, 6):
        space = SPACE | {name: x[i] for name, x in OVER.items()}
        rows = dj.scan(predict, space, DATA, points=points, seed=5)
        low = (rows["ripples"] < 1) & (rows["chi2"] <= 90)
        right = (rows["x[0]"] > OVER["k"][i]) & (rows["chi2"] <= 90)
        assert table[i] == {
            "index": i,
            "k": OVER["k"][i],
            "scanned": len(rows),
            "failed": 0,
            "kept": (low & right).sum(),
            "chi2": pytest.approx(rows["chi2"].min(), rel=1e-12),
            "low": low.sum(),
            "right": right.sum(),
        }


def test_points_of_nan_are_counted_and_a_bad_entry_stops_no_other():
    def model(p):
        return {"y": jnp.sqrt(p["x"] - p["k"])}

    space, data = {"x": dj.Uniform(0, 9)}, {"y": dj.Gaussian(0, 1)}
    with pytest.warns(RuntimeWarning, match="13 points gave NaN"):
        result = dj.scan_each(model, space, data, over={"k": [-1, 2.5, np.nan]}, points=dj.Grid(10))
    table = result.to_table()
    assert (table["failed"].to_pylist(), table["kept"].to_pylist()) == ([0, 3, 10], [10, 7, 0])
    assert_allclose(table["chi2"], [1, 0.5, np.inf])
    assert repr(result).startswith("Scans of 3 entries, 30 points: 17 kept, 13 gave NaN.")


def test_textures_reach_the_model_and_the_tests():
    found = dj.textures({"m": "hermitian"}, zeros=2, size=dj.LogNormal(1, 0.5), relabel=False)
    tests = {
        "corner": lambda row: row["m"][0, 0] != 0,
        "negative": lambda row: row["m"][2, 2].real < 0,
        "violates": lambda row: abs(row["loop"]) > 1e-12,
    }

    def model(p):
        (m,) = p.values()
        return {"loop": (m[0, 1] * m[1, 2] * m[2, 0]).imag}

    table = dj.scan_each(model, {}, over=found, points=1000, keep=tests).to_table()
    assert "chi2" not in table.column_names
    assert_allclose(table["corner"], 1000 * found.masks["m"][:, 0, 0])
    assert_allclose(table["negative"], 500 * found.masks["m"][:, 2, 2], rtol=0.12)
    assert_allclose(table["violates"], 1000 * found.phases)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": {"kept": True}}, "cannot be called 'kept'"),
        ({"keep": {"low": 3}}, "must be a function"),
        ({"keep": lambda row: row["ripple"] < 1}, "nearest are 'ripples'"),
        ({"over": {"x": [1, 2]}}, "both a parameter"),
        ({"over": {"k": ["a", "b"]}}, "must hold numbers"),
        ({"over": [1, 2]}, "dict of arrays"),
        ({"data": None, "max_chi2": 3}, "pass `data`"),
    ],
)
def test_bad_calls(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        scans(**options)


def test_an_integer_that_overflows_in_one_entry():
    with pytest.raises(OverflowError):
        dj.scan_each(
            lambda p: {"y": p["n"] ** 2}, SPACE, over={"n": [1] * 999 + [10**10]}, points=2
        )
