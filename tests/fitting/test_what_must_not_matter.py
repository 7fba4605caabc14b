"""Units, precisions, constants in chi^2, seeds and the order of questions change no result."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import diagon_jax as dj

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def valley(p):
    """A curved valley with the branches x and -x, in the units that `p` gives."""
    x, y, z = p["x"] / p["units"][0], p["y"] / p["units"][1], p["z"] / p["units"][2]
    measured = {"floor": y - p["bend"] * x**2, "length": x**2, "z": z + jnp.sin(y)}
    scaled = {name: p["units"][3 + i] * q for i, (name, q) in enumerate(measured.items())}
    # Two measurements that contradict each other add a constant, although they have slopes.
    return scaled | {"one": p["w"], "other": p["w"], "sum": x + z}


def fit_valley(problem, *, units=(1,) * 6, constant=0.0, floor_error=0.02, seed=0):
    """Return a fit of the random problem of this number, and its true best point for x > 0."""
    bend, length, z = np.random.default_rng(problem).uniform([0.5, 1.5, -1], [1.5, 2.5, 1])
    space = {name: dj.Uniform(-9 * units[i], 9 * units[i]) for i, name in enumerate("xyz")}
    space |= {"w": dj.Uniform(-1, 1), "bend": bend, "units": np.array(units, float)}
    data = {
        "floor": dj.Gaussian(0, floor_error * units[3]),
        "length": dj.Gaussian(length * units[4], 0.1 * units[4]),
        "z": dj.Gaussian(z * units[5], 0.1 * units[5]),
        "one": dj.Gaussian((constant / 2) ** 0.5, 1),
        "other": dj.Gaussian(-((constant / 2) ** 0.5), 1),
    }
    best = dj.fit(valley, space, data, starts=32, seed=seed)
    return best, np.array([length**0.5, bend * length, z - np.sin(bend * length)])


def assert_right(best, truth, units=(1, 1, 1)):
    """The measurement of x^2 alone fixes the ranges of x."""
    point = np.array([abs(best.params["x"]), best.params["y"], best.params["z"]]) / units[:3]
    assert best.converged
    assert_allclose(point, truth, atol=1e-3)
    assert not best.flat_directions
    assert_allclose(best.errors["x"] / units[0], 0.1 / (2 * truth[0]), rtol=1e-2)
    low, high = np.sqrt(truth[0] ** 2 + np.array([-0.3, 0.3]))
    ranges = np.divide(best.ranges("x", 3), units[0])
    assert_allclose(ranges, [(-high, -low), (low, high)], atol=1e-4)


@pytest.mark.parametrize("problem", range(3))
def test_units(problem):
    units = 10 ** np.random.default_rng(problem).uniform(-25, 25, 6)
    best, truth = fit_valley(problem, units=units)
    assert_right(best, truth, units)
    assert_allclose(best.ranges("sum", 3), fit_valley(problem)[0].ranges("sum", 3), atol=1e-4)


@pytest.mark.parametrize(("problem", "constant"), [(0, 20), (1, 1e3), (2, 1e6), (3, 1e8)])
def test_a_constant_in_chi2(problem, constant):
    best, truth = fit_valley(problem, constant=constant)
    assert_right(best, truth)
    assert_allclose(best.chi2 - constant, 0, atol=1e-4)
    assert len([x for x in best.minima if x.chi2 < constant + 1]) == 2
    assert_allclose(best.ranges("sum", 3), fit_valley(problem)[0].ranges("sum", 3), atol=1e-4)


@pytest.mark.parametrize(("problem", "error"), [(0, 1e-5), (1, 1e-7), (2, 1e-10), (3, 1e-12)])
def test_a_precise_measurement_of_a_curved_combination(engine, problem, error):
    best, truth = fit_valley(problem, floor_error=error)
    assert_right(best, truth)
    assert len(best.minima) == 2
    relaxed, _ = fit_valley(problem, floor_error=1e-3)
    assert_allclose(best.ranges("sum", 3), relaxed.ranges("sum", 3), atol=1e-4)


def test_the_seed_and_the_order_of_questions():
    questions = [(name, sigma) for name in ("x", "z", "sum") for sigma in (1, 3)]
    answers = []
    for seed in range(3):
        best, _ = fit_valley(4, seed=seed)
        order = np.random.default_rng(seed).permutation(len(questions))
        by_number = {i: best.ranges(*questions[i]) for i in order}
        answers.append([by_number[i] for i in range(len(questions))])
    for first, *others in zip(*answers, strict=True):
        assert_allclose(others, [first] * len(others), atol=1e-4)


@pytest.mark.parametrize("seed", range(2))
def test_charged_leptons_with_their_true_errors(seed):
    """The masses fix three entries, and leave the fourth to a measurement of its own."""
    masses = np.array([0.51099895069e-3, 0.1056583755, 1.77693])

    def predict(p):
        matrix = jnp.array([[0, p["a"], 0], [p["a"], p["d"], p["b"]], [0, p["b"], p["c"]]])
        return dict(zip(["e", "mu", "tau"], dj.masses(matrix), strict=True)) | {"d": p["d"]}

    errors = [1.6e-13, 2.3e-9, 9e-5]
    data = dict(zip(["e", "mu", "tau"], map(dj.Gaussian, masses, errors), strict=True))
    space = {"a": dj.LogUniform(1e-3, 0.1), "d": dj.Uniform(0.15, 0.5)}
    space |= {"b": dj.LogUniform(0.01, 0.7), "c": dj.Uniform(1, 2)}
    best = dj.fit(predict, space, data | {"d": dj.Gaussian(0.3, 0.03)}, starts=32, seed=seed)
    assert best.chi2 < 1e-4
    assert_allclose(best.errors["d"], 0.03, rtol=1e-2)
    assert_allclose(best.ranges("d", 3), [(0.21, 0.39)], atol=1e-4)
