"""Which engine runs a model, and that both give the same answers for real ones."""

import importlib
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import so10
from back_ends import require_native
from numpy.testing import assert_allclose
from processes import run_python

import diagon_jax as dj
from diagon_jax.fitting.engines import tape
from diagon_jax.fitting.engines.choice import engine_for
from diagon_jax.model.model import Model
from diagon_jax.model.parameters.constants import Given

SPACE = {"x": dj.Uniform(1, 9)}
DATA = {"y": dj.Gaussian(2, 0.1)}
ENGINE_OF_EXAMPLE = {
    "charges_by_evidence": "tape",
    "four_zero": "tape",
    "froggatt_nielsen": "tape",
    "littlest_seesaw": "xla",
    "maass_leptons": "tape",
    "minimal_seesaw": "tape",
    "minimal_so10": "tape",
    "modular_a4": "tape",
    "modular_s4": "tape",
    "modular_s4_seesaw": "tape",
    "natural_charges": "scan",
    "nine_link": "tape",
    "so10": "tape",
    "so10_running": "xla",
    "two_zero": "tape",
    "vector_like": "tape",
}


@pytest.fixture(autouse=True)
def by_default(monkeypatch):
    require_native()
    monkeypatch.delenv("DIAGON_JAX_ENGINE", raising=False)


def test_every_example_with_a_model_is_listed():
    examples = Path(so10.__file__).parent.glob("*.py")
    assert {x.stem for x in examples if "def predict" in x.read_text()} == set(ENGINE_OF_EXAMPLE)


@pytest.mark.parametrize("name", [x for x, engine in ENGINE_OF_EXAMPLE.items() if engine != "scan"])
def test_the_engine_of_each_example(name, monkeypatch):
    """On the tape, an example's pulls and their slopes are those of its own function."""
    example = importlib.import_module(name)
    if name == "two_zero":
        assert example.fit_textures(["A1"], "normal", starts=1)[0].engine == "tape"
        return
    constants = {"fields": Given([0, 1, 3])} if name == "modular_a4" else {}
    if name == "charges_by_evidence":
        constants = example.as_constants((3, 2, 0), (4, 2, 0), (4, 3, 3))
    space = example.TEXTURES[0] if name == "nine_link" else example.SPACE
    model = Model(example.predict, space | constants, example.DATA)
    if ENGINE_OF_EXAMPLE[name] == "xla":
        with pytest.raises(tape.Unsupported, match="long loops"):
            tape.require_small(model)
        return

    engine = engine_for(model, starts=1)
    assert engine.name == "tape"
    rng = np.random.default_rng(0)
    t = model.space.centred(rng.uniform(0.3, 0.7, (3, model.space.size)))
    direction = rng.normal(size=model.space.size) * ~model.space.discrete
    pulls, jacobian = engine.linearise(t)
    for i, point in enumerate(t):
        assert_allclose(pulls[i], model.residuals(model.settings, point), rtol=1e-7, atol=1e-7)
        up, down = (model.residuals(model.settings, point + h * direction) for h in (1e-6, -1e-6))
        slopes = (up - down) / 2e-6
        assert_allclose(jacobian[i] @ direction, slopes, rtol=1e-3, atol=1e-5 * abs(slopes).max())


def test_a_texture_that_is_scattered_to_places_which_vary():
    def predict(p):
        m = jnp.zeros((2, 2)).at[p["rows"], p["columns"]].set(p["y"])
        return dict(zip(("light", "heavy"), dj.masses(m), strict=True))

    space = {"y": dj.Matrix(dj.Uniform(0.5, 4), 2)}
    data = {"light": dj.Gaussian(1, 0.1), "heavy": dj.Gaussian(3, 0.1)}
    over = {"rows": [[0, 1], [0, 0]], "columns": [[1, 0], [0, 1]]}
    fits = dj.fit_each(predict, space, data, over, starts=8)
    assert [best.engine for best in fits] == ["tape", "tape"]
    assert_allclose([best.chi2 for best in fits], [0, 100], atol=1e-6)


def test_a_normal_prior_made_with_ndtri():
    def predict(p):
        return {"y": jax.scipy.special.ndtri(p["u"])}

    best = dj.fit(predict, {"u": dj.Uniform(0, 1)}, DATA)
    assert best.engine == "tape"
    assert_allclose(best.params["u"], 0.9772498680518208)


def with_gamma(p):
    return {"y": jax.scipy.special.gamma(p["x"])}


def test_what_the_tape_cannot_run_goes_to_xla_or_is_named(monkeypatch):
    best = dj.fit(with_gamma, {"x": dj.Uniform(2, 9)}, DATA, starts=8)
    assert best.engine == "xla"
    assert_allclose(best.params["x"], 3)
    monkeypatch.setenv("DIAGON_JAX_ENGINE", "tape")
    with pytest.raises(ValueError, match=r"cannot run the operation \w+gamma"):
        dj.fit(with_gamma, SPACE, DATA)
    with pytest.raises(ValueError, match="cannot run an optax optimiser"):
        dj.fit(lambda p: {"y": p["x"]}, SPACE, DATA, optimizer=optax.adam(0.1))


def test_a_model_that_is_too_long_is_passed_on_before_any_graph_is_made(monkeypatch):
    monkeypatch.setenv("DIAGON_JAX_ENGINE", "tape")
    monkeypatch.setattr(tape, "Graph", pytest.fail)
    with pytest.raises(ValueError, match="200 parameters"):
        dj.fit(lambda p: {"y": p["x"].sum()}, {"x": dj.Matrix(dj.Uniform(0, 1), 200)}, DATA)
    with pytest.raises(ValueError, match="long loops"):
        dj.fit(
            lambda p: {"y": jax.lax.fori_loop(0, 10**9, lambda _, x: x / 2, p["x"])}, SPACE, DATA
        )


def test_the_variable_picks_an_engine(monkeypatch):
    for name in ("tape", "xla"):
        monkeypatch.setenv("DIAGON_JAX_ENGINE", name)
        assert dj.fit(lambda p: {"y": p["x"]}, SPACE, DATA, starts=1).engine == name
    monkeypatch.setenv("DIAGON_JAX_ENGINE", "XLA")
    with pytest.raises(ValueError, match="unset it, or use one of"):
        dj.fit(lambda p: {"y": p["x"]}, SPACE, DATA)


def test_without_the_native_library_a_fit_runs_on_xla():
    printed = run_python("""
        from diagon_jax.common import native_library
        native_library._built = list
        import diagon_jax as dj
        predict = lambda p: {"y": dj.masses(p["x"][None, None])[0]}
        best = dj.fit(predict, {"x": dj.Uniform(1, 9)}, {"y": dj.Gaussian(2, 0.1)}, starts=1)
        print(best.engine, *(f"{end:.3f}" for end in best.ranges("y")[0]))
    """)
    assert printed == "xla 1.900 2.100\n"
