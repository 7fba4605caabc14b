"""A fit with many minima and a scan, each over a few entries, for the tests of surveys."""

import jax.numpy as jnp
import numpy as np

import diagon_jax as dj

SPACE = {"x": dj.Matrix(dj.Uniform(-5, 5), 3)}
DATA = {"ripples": dj.Gaussian(-0.5, 0.2), "sum": dj.Gaussian(1, 1), "first": dj.Gaussian(0, 2)}
OVER = {"k": np.linspace(0, 3, 7), "shift": np.outer(np.arange(7), [0.1, -0.2, 0.3])}


def predict(p):
    """The larger k is, the more minima there are."""
    x = p["x"] - p["shift"]
    return {"ripples": (jnp.sin(p["k"] * x) ** 2).sum(), "sum": x.sum(), "first": x[0]}


def fits(model=predict, data=DATA, over=OVER, **options):
    return dj.fit_each(model, SPACE, data, over, **{"starts": 12} | options)


def scans(model=predict, data=DATA, over=OVER, **options):
    tests = {"low": lambda row: row["ripples"] < 1, "right": lambda row: row["x"][0] > row["k"]}
    return dj.scan_each(model, SPACE, data, over=over, **{"points": 700, "keep": tests} | options)
