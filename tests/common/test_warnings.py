"""A warning points to the user's own line, however deep in the package it arises."""

import jax.numpy as jnp
import numpy as np
import pytest

import diagon_jax as dj

SPACE = {"x": dj.Uniform(-1, 1), "c": 2}
SINGLE = jnp.ones(2, np.float32)
DATA = {"x": dj.Gaussian(0, 1)}


@pytest.mark.parametrize(
    "call",
    [
        lambda: dj.Gaussian(230, 30, period=2 * np.pi),
        lambda: dj.fit(dict, SPACE, DATA, starts={"x": 0, "c": 3}),
        lambda: dj.scan(lambda p: {"y": jnp.sqrt(p["x"])}, SPACE, points=9),
        lambda: dj.LogDensity(lambda p: {"x": (p["x"] * SINGLE).sum()}, SPACE, DATA),
    ],
    ids=["a measurement", "a fit", "a scan", "a trace"],
)
def test_the_file_of_a_warning(call):
    with pytest.warns(Warning) as caught:
        call()
    assert {warning.filename for warning in caught} == {__file__}
