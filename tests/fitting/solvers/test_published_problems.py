"""From its published start, no problem stops short of a minimum without saying so."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from least_squares_problems import PROBLEMS, REGRESSIONS, as_fit
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import diagon_jax as dj

NIST = json.loads(Path(__file__).with_name("nist.json").read_text())
# Bennett5 has a long valley, and the errors of Lanczos1 are those of rounding.
MAY_RUN_OUT_OF_STEPS = ("Bennett5", "Lanczos1")


@pytest.mark.parametrize("number", PROBLEMS)
def test_more_garbow_and_hillstrom(number):
    residuals, start, minimum = PROBLEMS[number]
    limits = np.full(len(start), 1e7 if number == 4 else 100.0)
    best = dj.fit(*as_fit(residuals, -limits, limits), starts={"x": np.array(start, float)})
    assert best.converged
    assert best.chi2 < minimum * (1 + 1e-5) + 1e-6


@pytest.mark.parametrize("name", NIST)
def test_nists_regressions(name):
    certified = NIST[name]
    y = np.log(certified["y"]) if name == "Nelson" else np.array(certified["y"])

    def residuals(b):
        return (REGRESSIONS[name](b, np.array(certified["x"])) - y) / certified["deviation"]

    limits = 10 * np.abs([*certified["starts"], certified["values"]]).max(0)
    arguments = as_fit(residuals, -limits, limits)
    for number, start in enumerate(certified["starts"], 1):
        best = dj.fit(*arguments, starts={"x": np.array(start)})
        if not best.converged:
            assert name in MAY_RUN_OUT_OF_STEPS
            assert "NOT converged" in str(best)
        elif (name, number) == ("MGH17", 1):  # ends on a plateau, where both decays have died out
            peer = least_squares(jax.jit(residuals), best.params["x"], bounds=(-limits, limits))
            assert_allclose(2 * peer.cost, best.chi2, atol=1e-3)
            assert "a lower minimum may exist" in str(best)
        else:
            assert_allclose(best.chi2, len(y) - len(start), atol=1e-3)
