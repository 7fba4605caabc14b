"""One scan, for this process and for others."""

import numpy as np

MODEL = """
import sys, warnings, jax, jax.numpy as jnp, numpy as np, diagon_jax as dj
def predict(p):
    return {"mass": dj.masses(p["m"])[0], "root": jnp.sqrt(p["x"])}
def run(out, **options):
    space = {"m": dj.Matrix(dj.Uniform(-1, 1), (2, 2)), "x": dj.Uniform(-0.01, 1)}
    options = {"points": 150_000, "chunk": 512, "keep": lambda row: row["mass"] > 0.3} | options
    return dj.scan(predict, space, out=out, histograms={"mass": np.linspace(0, 1, 5)}, **options)
"""
namespace = {}
exec(MODEL, namespace)  # the same model, here and in other processes
run = namespace["run"]


def assert_same(actual, expected):
    assert actual.to_table().equals(expected.to_table())
    assert (actual.scanned, actual.failed) == (expected.scanned, expected.failed)
    assert np.array_equal(actual.histograms["mass"].counts, expected.histograms["mass"].counts)


def snapshot(folder):
    return {
        path: (path.read_bytes(), path.stat().st_mtime_ns)
        for path in folder.rglob("*")
        if path.is_file()
    }
