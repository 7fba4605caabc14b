"""Ranges add starts until each allowed minimum has been hit a few times, or else they warn."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import diagon_jax as dj
from diagon_jax.fitting.multistart.census import Census
from diagon_jax.fitting.profile.allowed_points import FRESH_STARTS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WELLS = 400


def comb(p):
    """A well at each integer. Six of them are allowed, each with pulls of its own."""
    well = jnp.round(p["x"])
    return {"offset": p["x"] - well, "depth": jnp.where(well % 67 == 5, (well - 5) / 120, 9)}


def fit_comb(seed):
    """Only the lowest well is known at first."""
    data = {"offset": dj.Gaussian(0, 0.01), "depth": dj.Gaussian(0, 1)}
    others = np.random.default_rng(seed).uniform(0, WELLS, 20)
    return dj.fit(comb, {"x": dj.Uniform(0, WELLS)}, data, starts={"x": np.append(5.0, others)})


@pytest.mark.parametrize("seed", range(3))
def test_branches_that_few_starts_find(seed):
    centres = np.mean(fit_comb(seed).ranges("x", 3), axis=1)
    assert_allclose(centres, np.arange(5, WELLS, 67), atol=1e-4)


def test_a_census_that_runs_out_of_time_warns_until_it_gets_more():
    best = fit_comb(0)
    with pytest.warns(UserWarning, match="may lack branches.*seconds="):
        assert len(best.ranges("x", 3, seconds=1e-9)) < 6
    assert len(best.ranges("x", 3, seconds=600)) == 6


def test_flat_directions_and_symmetric_copies_need_no_more_starts():
    def predict(p):
        return {"wave": jnp.sin(300 * p["x"]), "sum": p["y"] + p["z"]}

    data = {"wave": dj.Gaussian(0, 0.1), "sum": dj.Gaussian(1, 0.1)}
    best = dj.fit(predict, dict.fromkeys("xyz", dj.Uniform(0, 1)), data)
    assert_allclose(best.ranges("sum", 3), [(0.7, 1.3)], atol=1e-4)
    assert best._likelihood._allowed_points.fresh_starts == FRESH_STARTS


def test_the_order_of_the_ends_does_not_matter(rng):
    pulls = np.repeat([[0.0, 0], [1, 0], [0, 2], [3, 0]], [9, 3, 2, 1], axis=0)
    census = Census(2)
    for batch in np.split(rng.permutation(pulls + rng.normal(0, 0.01, pulls.shape)), 3):
        census.count(batch)
    assert [census.rare(level) for level in (2, 5, 10)] == [0, 1, 2]
