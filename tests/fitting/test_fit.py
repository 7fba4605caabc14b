import json
import sys
import types

import iminuit
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from processes import run_python

import diagon_jax as dj
from diagon_jax.fitting.significant_digits import with_errors
from diagon_jax.model.runtime import progress_bar

TIMES = np.linspace(0, 3, 6)
COUNTS = np.array([10.1, 5.0, 3.7, 3.1, 1.5, 0.7])
SPACE = {"size": dj.LogUniform(1, 100), "rate": dj.Uniform(0, 3), "eta": dj.Phase(), "depth": 0.2}
DATA = {f"n{i}": dj.Gaussian(count, 0.2) for i, count in enumerate(COUNTS)}


def decay(p):
    counts = (
        p["size"] * jnp.exp(-p["rate"] * TIMES) * (1 + p["depth"] * jnp.cos(3 * TIMES + p["eta"]))
    )
    extras = {
        "life": 1 / p["rate"],
        "all": counts,
        "z": jnp.exp(1j * p["eta"]),
        "fast": p["rate"] > 1,
    }
    return dict(zip(DATA, counts, strict=True)) | extras


@pytest.fixture(scope="module")
def best():
    return dj.fit(decay, SPACE, DATA, starts=48)


@pytest.fixture(scope="module")
def minuit():
    def chi2(size, rate, eta):
        counts = size * np.exp(-rate * TIMES) * (1 + 0.2 * np.cos(3 * TIMES + eta))
        return np.sum(((counts - COUNTS) / 0.2) ** 2)

    m = iminuit.Minuit(chi2, size=8, rate=0.7, eta=0.3)
    m.tol, m.strategy = 1e-6, 2
    return m.migrad().hesse().minos()


def test_errors_agree_with_iminuit(best, minuit):
    assert best.converged
    assert (best.dof, best.errors_from) == (3, "hessian")
    assert_allclose(best.chi2, minuit.fval, rtol=1e-7)
    assert_allclose(best.chi2, sum(pull**2 for pull in best.pulls.values()))
    assert_allclose(
        list(best.coordinates.values()), np.array(minuit.values) % [99, 99, 2 * np.pi], rtol=1e-4
    )
    assert_allclose(list(best.errors.values()), minuit.errors, rtol=1e-3)
    assert_allclose(best.covariance, np.array(minuit.covariance), rtol=5e-3)
    assert_allclose(
        best.observable_errors["life"], minuit.errors[1] / minuit.values[1] ** 2, rtol=1e-3
    )


def test_profiles_agree_with_iminuit(best, minuit):
    profile = best.profile("rate")
    _, expected, _ = minuit.mnprofile("rate", grid=profile.values)
    assert_allclose(profile.delta_chi2, expected - minuit.fval, atol=1e-3)
    ends = minuit.values["rate"] + np.array(
        [minuit.merrors["rate"].lower, minuit.merrors["rate"].upper]
    )
    assert_allclose(profile.interval(), ends, rtol=2e-4)
    assert_allclose(best.profile("life").interval(), 1 / ends[::-1], rtol=2e-4)
    with pytest.raises(KeyError, match="'rate'"):
        best.profile("rat")


def test_the_same_seed_gives_the_same_result(best):
    again, other = (dj.fit(decay, SPACE, DATA, starts=48, seed=seed) for seed in (0, 1))
    assert again.params == best.params
    assert np.array_equal(again.starts.chi2, best.starts.chi2)
    assert not np.array_equal(other.starts.steps, best.starts.steps)


@pytest.mark.parametrize(
    "optimizer", [optax.lbfgs(), optax.adam(optax.cosine_decay_schedule(0.05, 2000))]
)
def test_optax_optimisers(best, optimizer):
    found = dj.fit(decay, SPACE, DATA, starts=8, optimizer=optimizer)
    assert found.converged
    assert_allclose(found.chi2, best.chi2, atol=1e-4)
    assert_allclose(found.errors["rate"], best.errors["rate"], rtol=1e-2)


@pytest.mark.parametrize(
    "options", [{"max_steps": 2}, {"optimizer": optax.sgd(1e-15), "max_steps": 300}]
)
def test_an_unfinished_fit_says_so(options):
    found = dj.fit(decay, SPACE, DATA, starts=2, **options)
    assert not found.converged
    assert str(found).startswith("NOT converged")


def test_own_starting_points(best):
    points = [best.params, {"size": [5, 50], "rate": 1, "eta": [-1, 9]}]
    found = dj.fit(decay, SPACE, DATA, starts=points)
    assert len(found.starts.chi2) == 3
    assert_allclose(found.chi2, best.chi2)


def test_scales_limits_wrapping_mirror_minima_and_nan():
    def predict(p):
        return {
            "light": p["y"] ** 2 / p["M"],
            "M": p["M"],
            "x2": p["x"] ** 2 + jnp.where(p["x"] > 2.5, jnp.nan, 0),
            "edge": p["edge"],
            "eta": p["eta"],
        }

    space = {"y": dj.Uniform(1e-7, 1e-5), "M": dj.LogUniform(1e10, 1e16), "x": dj.Uniform(-3, 3)}
    space |= {"edge": dj.Uniform(0, 1), "eta": dj.Phase()}
    data = {
        "light": dj.Gaussian(4e-26, 1e-28),
        "M": dj.Gaussian(1e14, 1e12),
        "x2": dj.Gaussian(4, 0.1),
    }
    data |= {"edge": dj.Gaussian(1.2, 0.1), "eta": dj.Gaussian(-0.01, 0.1, period=2 * np.pi)}
    found = dj.fit(predict, space, data, starts=100)
    assert_allclose(
        [found.params[k] for k in ("y", "M", "edge", "eta")],
        [2e-6, 1e14, 1, 2 * np.pi - 0.01],
        rtol=1e-6,
    )
    assert found.at_limit == {"edge": "upper"}
    assert_allclose(found.chi2, 4)
    assert_allclose(sorted(minimum.params["x"] for minimum in found.minima), [-2, 2], rtol=1e-6)
    assert 0 < found.failed == 100 - sum(minimum.starts for minimum in found.minima)
    assert "gave NaN" in str(found)
    assert "edge (upper)" in str(found)


def test_flat_directions_are_named_and_not_inverted():
    def predict(p):
        product = p["a"] * p["b"]
        return {"ab": product, "again": product, "c": p["c"], "a+c": p["a"] + p["c"]}

    space = {name: dj.Uniform(0.5, 4) for name in ("a", "b", "c", "unused")}
    data = {"ab": dj.Gaussian(2.9, 0.1), "again": dj.Gaussian(3.1, 0.1), "c": dj.Gaussian(1, 0.2)}
    found = dj.fit(predict, space, data, starts=16)
    assert sorted(map(sorted, found.flat_directions)) == [["a", "b"], ["unused"]]
    assert found.errors == {"a": np.inf, "b": np.inf, "c": pytest.approx(0.2), "unused": np.inf}
    assert found.observable_errors["ab"] == pytest.approx(0.1 / np.sqrt(2))
    assert found.observable_errors["a+c"] == np.inf
    assert np.isfinite(found.covariance).all()
    assert (found.dof, len(found.minima)) == (1, 1)


def test_a_minimum_that_only_second_derivatives_hold_is_not_flat():
    found = dj.fit(
        lambda p: {"y": p["x"] ** 2}, {"x": dj.Uniform(-1, 2)}, {"y": dj.Gaussian(-2, 1)}, starts=4
    )
    assert not found.flat_directions
    assert_allclose(found.errors["x"], 0.5, rtol=1e-4)  # chi2 = 4 + 4 x^2 + x^4


def test_double_precision_without_x64():
    with jax.enable_x64(False):
        data = {"y": dj.Gaussian(1 + 1e-11, 1e-13)}
        found = dj.fit(lambda p: {"y": 1 + p["x"]}, {"x": dj.Uniform(0, 1e-9)}, data, starts=2)
        assert_allclose(found.params["x"], 1e-11, rtol=1e-3)
        assert jnp.ones(1).dtype == np.float32
        single = jnp.ones(2)
        with pytest.warns(UserWarning, match="single precision"):
            dj.fit(
                lambda p: {"y": (single * p["x"]).sum()}, {"x": dj.Uniform(0, 1)}, data, starts=2
            )


def test_starts_spread_over_devices():
    run_python("""
        import jax, numpy as np, diagon_jax as dj
        jax.config.update("jax_num_cpu_devices", 3)
        def predict(p):
            return {"y": dj.masses(p["x"] * np.eye(2))[0]}
        best = dj.fit(predict, {"x": dj.Uniform(0, 5)}, {"y": dj.Gaussian(2, 0.1)}, starts=10)
        assert best.minima[0].starts == 10 and abs(best.params["x"] - 2) < 1e-9
        from diagon_jax.model.runtime import Devices
        which = Devices().compile(
            lambda _: lambda _, x: x + jax.lax.axis_index("batch"), 1, (), np.zeros(3, "i4"))
        assert which((), np.zeros(3, "i4")).tolist() == [0, 1, 2]
    """)


def test_save_load_and_table(best, tmp_path):
    best.save(tmp_path / "fit.json")
    json.loads((tmp_path / "fit.json").read_text(), parse_constant=pytest.fail)
    loaded = dj.load_fit(tmp_path / "fit.json")
    assert str(loaded) == str(best)
    for name in (name for name in vars(best) if not name.startswith("_")):
        np.testing.assert_equal(getattr(loaded, name), getattr(best, name))
    table = loaded.to_table().to_pandas().set_index("name")
    assert table.loc["n2", "pull"] == best.pulls["n2"]
    assert table.loc["rate", "error"] == best.errors["rate"]
    with pytest.raises(ValueError, match="no model"):
        loaded.profile("rate")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": "diagon_jax.fit", "version": 99}', "Upgrade"),
        ('{"format": "diagon_jax.fit", "version": 1}', "damaged"),
        ('{"format": "diagon_jax.fit", "ver', "cut short"),
        ("[]", "not a fit result"),
    ],
)
def test_bad_result_files(tmp_path, text, message):
    (tmp_path / "fit.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        dj.load_fit(tmp_path / "fit.json")


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((0.827, 0.119), "0.83 +- 0.12"),
        ((0.827, 0.367), "0.8 +- 0.4"),
        ((0.827, 0.0962), "0.83 +- 0.10"),
        ((7.537e-5, 9.4e-7), "(7.54 +- 0.09)e-5"),
        ((1.234e14, 2e12), "(1.234 +- 0.020)e14"),
        ((0.47, 0.017, 0.014), "0.470 +0.017 -0.014"),
        ((2.5, np.inf), "2.5 (not constrained)"),
    ],
)
def test_pdg_rounding(numbers, text):
    assert str(with_errors(*numbers)) == text


def test_log_density_is_the_posterior():
    space = {"x": dj.LogUniform(1, 100), "eta": dj.Phase()}
    data = {"log": dj.Gaussian(2, 0.3), "eta": dj.Gaussian(0.1, 0.4, period=2 * np.pi)}
    density = dj.LogDensity(
        lambda p: {"log": jnp.log(p["x"]), "eta": p["eta"]}, space, data, around={"x": 5, "eta": 0}
    )
    z = np.stack(np.meshgrid(*[np.linspace(-4, 4, 201)] * 2), -1).reshape(-1, 2)
    weights, p = np.exp(jax.jit(jax.vmap(density))(z)), density.params(z)
    assert_allclose(np.average(np.log(p["x"]), weights=weights), 2, rtol=1e-6)
    assert_allclose(
        np.average(np.exp(1j * p["eta"]), weights=weights), np.exp(0.1j - 0.08), rtol=1e-6
    )
    assert_allclose(density.position(density.params(z[77])), z[77], rtol=1e-9)
    broken = dj.LogDensity(lambda p: {"log": jnp.log(-p["x"]), "eta": 0.0}, space, data)
    assert broken(np.zeros(2)) == -np.inf


def test_a_notebook_gets_a_progress_bar(monkeypatch):
    assert progress_bar(None).disable
    shell = types.SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    with progress_bar(None) as bar:
        assert not bar.disable


def test_progress_bar(capsys):
    for progress in (None, True):
        dj.fit(
            lambda p: p, {"x": dj.Phase()}, {"x": dj.Gaussian(1, 1)}, starts=3, progress=progress
        )
        assert ("3/3" in capsys.readouterr().err) == bool(progress)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": {"lief": dj.Gaussian(1, 1)}}, "does not predict 'lief'. The nearest are 'life'"),
        ({"data": {"z": dj.Gaussian(1, 1)}}, "one real number"),
        ({"data": {}}, "empty"),
        ({"space": {"x": 1}}, "no free parameter"),
        ({"predict": lambda p: [1]}, "must return a dict"),
        ({"predict": lambda p: {"n0": np.exp(p["rate"])}}, "jax.numpy"),
        ({"predict": lambda p: dict.fromkeys(DATA, jnp.log(-p["size"]))}, "not finite: n0"),
        ({"starts": 0}, "whole number"),
        ({"starts": {"size": 1e3, "rate": 1, "eta": 0}}, "outside its range"),
        ({"optimizer": "adam"}, "optax"),
    ],
)
def test_bad_fits(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dj.fit(**{"predict": decay, "space": SPACE, "data": DATA, "starts": 2} | changes)
