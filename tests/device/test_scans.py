"""A scan to a folder on JAX's default device, against NumPy."""

import numpy as np
from numpy.testing import assert_allclose

import diagon_jax as dj


def test_rows_and_histograms(tmp_path):
    def predict(p):
        return {"light": dj.masses(p["m"])[0]}

    space = {"m": dj.Matrix(dj.Uniform(-1, 1))}
    edges = np.linspace(0, 2, 9)
    everything = dj.scan(predict, space, points=20_000, histograms={"light": edges})
    entries = [everything[f"m[{i},{j}]"] for i, j in np.ndindex(3, 3)]
    expected = np.linalg.svdvals(np.transpose(entries).reshape(-1, 3, 3))[:, -1]
    assert_allclose(everything["light"], expected, atol=1e-13)
    assert np.array_equal(everything.histograms["light"].counts, np.histogram(expected, edges)[0])

    kept = dj.scan(predict, space, points=20_000, keep=lambda row: row["light"] > 0.7, out=tmp_path)
    assert np.array_equal(kept["index"], np.flatnonzero(expected > 0.7))
    assert dj.load_scan(tmp_path).to_table().equals(kept.to_table())
