"""The search, discrete parameters, many fits, and programs that are used again."""

import collections
import itertools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import diagon_jax as dj
from diagon_jax.fitting.engines import cache

pytestmark = pytest.mark.usefixtures("engine")

X = {"x": dj.Uniform(0, 9)}
Y = {"y": dj.Gaussian(6, 0.2)}


def test_the_search_finds_what_no_start_does():
    """Rastrigin's function in 12 dimensions has 11^12 minima, and the lowest is 0."""

    def predict(p):
        pulls = jnp.concatenate([p["x"], 4.5 * jnp.sin(np.pi * p["x"])])
        return {f"r{i}": x for i, x in enumerate(pulls)}

    model = (
        predict,
        {"x": dj.Matrix(dj.Uniform(-5, 5.3), 12)},
        {f"r{i}": dj.Gaussian(0, 1) for i in range(24)},
    )
    plain = dj.fit(*model, generations=0)
    searched = dj.fit(*model)
    assert plain.search is None
    assert plain.chi2 > 2 > 1e-9 > searched.chi2
    assert "a lower minimum may exist" in str(plain)
    assert np.array_equal(plain.starts.chi2, searched.starts.chi2)
    assert dj.fit(*model, starts=[m.params for m in plain.minima[:40]]).search is None
    assert dj.fit(*model, generations=2).search.generations == 2


def test_no_search_where_many_starts_agree():
    best = dj.fit(lambda p: {"y": p["x"], "z": p["x"]}, X, Y | {"z": dj.Gaussian(5, 0.2)})
    assert (best.search, best.agreeing) == (None, 256)
    assert "well established" in str(best)


@pytest.mark.parametrize(
    ("agreeing", "count", "established"), [(3, 4, True), (3, 12, False), (8, 32, True)]
)
def test_a_few_starts_may_agree_by_chance(agreeing, count, established):
    def predict(p):
        return {"y": 6 + 3 * jnp.sin(p["x"]), "z": p["x"]}

    starts = {"x": np.where(np.arange(count) < agreeing, 3.0, 6.0)}
    best = dj.fit(predict, X, Y | {"z": dj.Gaussian(1, 1)}, starts=starts)
    assert best.agreeing == agreeing
    assert ("well established" in str(best)) == established


def test_discrete_parameters_against_all_their_values():
    vectors = np.array([[1, 1j], [2, 0], [1, -1]])

    def predict(p):
        power = 0.3 ** p["q"] * p["sign"]
        return {"a": power[0] * p["c"], "b": power[1] + p["v"][1].real, "c": p["c"]}

    space = {
        "q": dj.Matrix(dj.Integer(-1, 6), 2),
        "sign": dj.Choice([1, -1.5]),
        "v": dj.Choice(vectors),
    }
    data = {"a": dj.Gaussian(-0.01, 1e-3), "b": dj.Gaussian(-1.1, 0.02), "c": dj.Gaussian(1, 0.1)}
    best = dj.fit(predict, space | {"c": dj.Uniform(0.1, 3)}, data)
    least = min(
        (0.3**q * s + 0.01) ** 2 / (1e-6 + (0.03 * 0.3 ** (q - 1) * s) ** 2)
        + ((0.3**r * s + v + 1.1) / 0.02) ** 2
        for q, r, s, v in itertools.product(range(-1, 7), range(-1, 7), (1, -1.5), (0, -1))
    )
    assert_allclose(best.chi2, least)
    assert (best.params["q"].tolist(), best.params["sign"], best.coordinates["choice(v)"]) == (
        [4, 2],
        -1.5,
        2,
    )
    assert (best.flat_directions, best.at_limit, best.dof, best.errors["sign"]) == ([], {}, 2, 0)
    again = dj.fit(predict, space | {"c": dj.Uniform(0.1, 3)}, data, starts=best.params)
    assert_allclose(again.chi2, least)


def test_fit_each_agrees_with_single_fits_and_traces_once():
    calls = []

    def predict(p):
        calls.append(1)
        return {"y": (p["x"] * p["weights"])[p["k"]], "k": p["x"]}

    over = {"weights": [[1, 2], [3, 4], [0.5, 0.1]], "k": [1, 0, 0]}
    fits = dj.fit_each(predict, X, Y, over=over, starts=8)
    assert len(calls) == 1
    assert_allclose([best.params["x"] for best in fits], [3, 2, 9])
    table = pickle.loads(pickle.dumps(fits)).to_table().to_pydict()
    assert table["param(k)"] == [1, 0, 0]
    assert_allclose(table["chi2"], [0, 0, 7.5**2], atol=1e-9)
    assert_allclose(fits[1].ranges("x"), [(5.8 / 3, 6.2 / 3)], rtol=1e-5)
    for wrong, message in (({"k": [1], "weights": [1, 2]}, "one length"), ({"x": [1]}, "both")):
        with pytest.raises(ValueError, match=message):
            dj.fit_each(predict, X, Y, over=wrong)


def test_an_entry_that_is_never_finite_loses_no_other_fit(tmp_path):
    def predict(p):
        return {"y": p["x"] * jnp.sqrt(p["k"]), "both": jnp.array([p["x"], 1j])}

    with pytest.warns(UserWarning, match=r"entries \[1\].*not finite: y"):
        fits = dj.fit_each(predict, X, Y, over={"k": [4.0, -1.0, 9.0]}, starts=8)
    assert_allclose(fits.to_table()["chi2"], [0, np.inf, 0], atol=1e-9)
    assert_allclose([fits[0].params["x"], fits[2].params["x"]], [3, 2])
    fits[1].save(tmp_path / "fit.json")
    again = dj.load_fit(tmp_path / "fit.json")
    assert (again.chi2, again.converged, again.failed) == (np.inf, False, 8)
    assert "not finite: y" in str(again)
    assert r"\infty" in again.to_latex()
    with pytest.raises(ValueError, match="nothing is allowed"):
        fits[1].ranges("x")
    with pytest.raises(ValueError, match="Every start"):
        dj.fit_each(predict, X, Y, over={"k": [-4.0, -1.0]}, starts=8)


@pytest.fixture
def compilations():
    seen = []

    def listen(event, *_, **__):
        if "jaxpr_to_mlir" in event:
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.mark.parametrize("optimizer", [None, optax.adam])
def test_other_numbers_compile_nothing(compilations, optimizer, monkeypatch):
    programs = collections.OrderedDict()
    monkeypatch.setattr(cache, "_programs", programs)

    def attempt(k):
        def predict(p):
            y = dj.masses(p["x"] * p["c"] * np.eye(2))[0]
            return dict.fromkeys("yabcde", y)

        data = {
            "y": dj.Gaussian(k, 0.1 * k),
            "a": dj.Asymmetric(k, 0.1, 0.2, three_sigma=(0, 2 * k)),
        }
        data |= {
            ("b", "c"): dj.Correlated([k, k], [[k, 0.1], [0.1, k]]),
            "d": dj.UpperLimit(2 * k, width=k),
        }
        data["e"] = dj.Chi2Curve([0, k, 2 * k], [k, 0, k])
        space = {"x": dj.LogUniform(0.1 / k, 9 * k), "c": k**2}
        best = dj.fit(
            predict,
            space,
            data,
            seed=k,
            starts=32 + (0 if optimizer else k),
            optimizer=optimizer and optimizer(0.05),
        )
        assert_allclose(best.params["x"], 1 / k, rtol=1e-4)
        return best

    first = attempt(1)
    made = dict(programs)
    assert made
    assert bool(compilations) == (first.engine == "xla")
    compilations.clear()
    attempt(3)
    assert not compilations
    assert programs == made


def test_a_changed_closure_is_never_stale():
    array = np.ones(1)
    state = {"scalar": 1.0, "slope": 1.0, "hidden": 1.0}

    def model():
        hidden = state["hidden"]

        @jax.custom_jvp
        def outside(x):
            return jax.pure_callback(lambda x: x * hidden, x, x, vmap_method="expand_dims")

        @jax.custom_jvp
        def same(x):
            return x

        outside.defjvp(lambda x, dx: (outside(x[0]), dx[0]))
        same.defjvp(lambda x, dx: (x[0], state["slope"] * dx[0]))
        return lambda p: {
            "y": (p["x"] * array).sum() * state["scalar"],
            "z": (outside if hidden > 1 else same)(p["x"]),
        }

    def outcome():
        best = dj.fit(model(), X, Y, starts=1)
        return [best.params["x"], best.observables["z"], best.observable_errors["z"]]

    assert_allclose(outcome(), [6, 6, 0.2])
    array[0] = 2
    assert_allclose(outcome(), [3, 3, 0.1])
    state["scalar"] = 3.0
    assert_allclose(outcome(), [1, 1, 0.1 / 3])
    state["slope"] = 6.0
    assert_allclose(outcome(), [1, 1, 0.2])
    for state["hidden"] in (2.0, 5.0):
        assert_allclose(outcome()[1], state["hidden"])


def test_hints():
    with pytest.warns(UserWarning, match="degrees"):
        dj.Gaussian(212, 30, period=2 * np.pi)
    with pytest.warns(UserWarning, match="'v' is a constant"):
        dj.fit(lambda p: {"y": p["x"]}, X | {"v": 1}, Y, starts={"x": 1, "v": 2})
    for name, measured, hint in (
        ("pmns_theta13", dj.Gaussian(8.6, 0.1), "degrees"),
        ("dm2_3l", dj.data.nufit("inverted")["dm2_3l"], 'ordering="inverted"'),
    ):
        with pytest.warns(UserWarning, match=hint):
            best = dj.fit(lambda p, name=name: {name: p["x"] / 9}, X, {name: measured}, starts=1)
        assert hint in str(best)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dj.Integer(0.5, 2), "whole"),
        (lambda: dj.Integer(3, 2), "low <= high"),
        (lambda: dj.Choice(["a", "b"]), "numbers"),
        (lambda: dj.Choice([1, 1]), "once"),
        (lambda: dj.Choice([[1], [1, 2]]), "one shape"),
        (lambda: dj.Matrix(dj.Choice([[1, 2], [3, 4]])), "scalar"),
        (lambda: dj.fit(lambda p: p, {"y": dj.Integer(0, 9)}, Y, starts={"y": 1.5}), "form|whole"),
    ],
)
def test_bad_discrete_parameters(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
