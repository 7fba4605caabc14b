import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from processes import run_python

import diagon_jax as dj
from diagon_jax.model.parameters.space import Space
from diagon_jax.scanning import engine, memory
from diagon_jax.scanning.engine import Engine
from diagon_jax.scanning.points import RandomPoints
from diagon_jax.scanning.rows import RowFunction

SPACE = {"m": dj.Matrix(dj.Complex(dj.LogUniform(0.1, 10)), (2, 2)), "x": dj.Uniform(-1, 1), "k": 2}
DATA = {"light": dj.Gaussian(1, 0.5)}
EDGES = np.linspace(0, 4, 9), np.geomspace(0.1, 30, 6)


def predict(p):
    light, heavy = dj.masses(p["m"])
    return {"light": light, "heavy": heavy, "wave": jnp.exp(1j * p["k"] * p["x"])}


def run(**options):
    return dj.scan(predict, SPACE, DATA, **{"points": 5000, "seed": 3} | options)


@pytest.fixture(scope="module")
def everything():
    return run()


def test_rows_hold_what_the_model_gives(everything):
    assert everything["index"].tolist() == list(range(5000))
    entries = [
        everything[f"abs(m[{i},{j}])"] * np.exp(1j * everything[f"arg(m[{i},{j}])"])
        for i, j in np.ndindex(2, 2)
    ]
    masses = np.linalg.svdvals(np.stack(entries, -1).reshape(-1, 2, 2))
    assert_allclose(everything["light"], masses[:, 1], atol=1e-13)
    assert_allclose(everything["chi2"], 4 * (masses[:, 1] - 1) ** 2, atol=1e-11)
    assert_allclose(everything["im(wave)"], np.sin(2 * everything["x"]), atol=1e-15)


@pytest.mark.parametrize(
    "options",
    [{"chunk": 1}, {"chunk": 1500, "points": 4001}, {"points": 7}, {"block": 100}, {"block": 8}],
)
def test_a_point_depends_only_on_seed_and_index(everything, options):
    scanned = run(**options).to_table()
    assert scanned.equals(everything.to_table().slice(0, len(scanned)))


def test_indices_past_32_bits():
    recipe = RowFunction(
        lambda p: {}, RandomPoints(Space({"x": dj.Uniform(0, 1)}), 2**40, 0), None, True, None, {}
    )
    spans = [range(512), range(2**32 - 512, 2**32 + 512), range(2**32, 2**32 + 512)]
    first, across, after = (piece.rows for piece in Engine(recipe, 1024).run(spans))
    assert across["index"].to_pylist() == list(spans[1])
    assert across.slice(512).equals(after)
    assert not set(first["x"].to_pylist()) & set(after["x"].to_pylist())


def test_keep_columns_best_and_histograms(everything):
    histograms = {"light": EDGES[0], ("light", "heavy"): EDGES}
    scanned = run(
        keep=lambda row: (row["x"] > 0) & (abs(row["m"][0, 0]) > 1),
        columns=["x"],
        histograms=histograms,
        chunk=1024,
    )
    wanted = (everything["x"] > 0) & (everything["abs(m[0,0])"] > 1)
    assert scanned.columns == ("index", "x")
    assert np.array_equal(scanned["index"], np.flatnonzero(wanted))
    assert np.array_equal(
        scanned.histograms["light"].counts, np.histogram(everything["light"], EDGES[0])[0]
    )
    expected = np.histogram2d(everything["light"], everything["heavy"], EDGES)[0]
    assert np.array_equal(scanned.histograms["light", "heavy"].counts, expected)
    assert np.array_equal(run(best=20, chunk=512)["index"], np.argsort(everything["chi2"])[:20])
    assert len(run(keep=False, histograms=histograms)) == 0


def test_ties_for_the_best_go_to_the_lower_index():
    scanned = dj.scan(
        lambda p: {"y": jnp.round(p["x"])},
        {"x": dj.Uniform(0, 1)},
        points=dj.Grid(4000),
        best=3,
        by="y",
        chunk=512,
    )
    assert scanned["index"].tolist() == [0, 1, 2]


def test_grid():
    space = {"a": dj.LogUniform(1, 100), "z": dj.Complex(dj.Uniform(1, 2))}
    scanned = dj.scan(
        lambda p: {"a": 2 * p["a"]}, space, points=dj.Grid({"a": 3, "z": 2, "arg(z)": 4})
    )
    expected = list(itertools.product([1, 10, 100], [1, 2], np.arange(4) * np.pi / 2))
    assert_allclose(
        np.transpose([scanned[name] for name in ("param(a)", "abs(z)", "arg(z)")]), expected
    )
    assert_allclose(scanned["a"], 2 * scanned["param(a)"])


def test_own_arrays_and_nan(rng):
    m = rng.normal(size=(700, 2, 2)).astype("f4")
    m[[5, 600], 0, 0] = np.nan
    with jax.enable_x64(False), pytest.warns(RuntimeWarning, match="2 of 700 points gave NaN"):
        scanned = run(points={"m": m, "x": np.arange(700)}, histograms={"x": [0, 699]}, chunk=512)
    assert (scanned.failed, len(scanned), scanned.histograms["x"].counts[0]) == (2, 698, 698)
    assert_allclose(
        scanned["heavy"], np.linalg.svdvals(m[scanned["index"]].astype(float))[:, 0], rtol=1e-14
    )


def test_refuses_before_memory_runs_out():
    with pytest.raises(MemoryError, match="`out`"):
        run(points=10**13)
    with pytest.raises(MemoryError, match="`out`"):
        run(points=2**62, keep=lambda row: row["x"] > 0)
    with pytest.raises(MemoryError, match="max_memory"):
        run(keep=lambda row: row["x"] > 0, max_memory=10**4)


def test_the_model_is_traced_once_and_the_bar_is_quiet(capsys):
    calls = []
    for progress in (None, True):
        dj.scan(
            lambda p: calls.append(1) or p,
            {"x": dj.Phase()},
            points=3000,
            chunk=512,
            progress=progress,
        )
        assert ("3,000 kept" in capsys.readouterr().err) == bool(progress)
    assert len(calls) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points": 0}, "whole number"),
        ({"points": 2.5}, "whole number"),
        ({"seed": -1}, "whole number"),
        ({"columns": ["ligth"]}, "nearest are 'light'"),
        ({"keep": lambda row: row["ligth"] > 0}, "nearest are 'light'"),
        ({"keep": lambda row: row["x"]}, "True or False"),
        ({"keep": lambda row: 0 < row["x"] < 1}, "Join conditions"),
        ({"histograms": {"x": 50}}, "bin edges"),
        ({"histograms": {"x": [1, 0]}}, "bin edges"),
        ({"best": 3, "by": "y"}, "no column 'y'"),
        ({"points": dj.Grid({"x": 3})}, "no number of steps"),
        ({"points": dj.Grid(1000)}, "at random"),
        ({"points": {"x": [1, 2]}}, "no array for 'm'"),
        ({"points": {"x": [1, 2], "m": np.ones((3, 2, 2))}}, "same non-zero length"),
    ],
)
def test_bad_scans(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(**options)


@pytest.mark.parametrize("options", [{"keep": lambda row: row["x"] > 0.9998}, {"best": 20}])
def test_only_kept_rows_cross_to_the_host(monkeypatch, options):
    crossed = []
    to_host = engine.to_host

    def counting(values):
        crossed.extend(x.nbytes for x in jax.tree.leaves(values))
        return to_host(values)

    monkeypatch.setattr(engine, "to_host", counting)
    scanned = run(points=10**6, histograms={"light": EDGES[0]}, **options)
    assert 20 <= len(scanned) < 200
    assert scanned.to_table().nbytes < sum(crossed) < 0.1 * 10**6


def test_blocks_shrink_to_the_devices_memory(monkeypatch, everything):
    sizes = []
    monkeypatch.setattr(memory, "on_device", lambda _: 200_000)
    monkeypatch.setattr(
        engine.CompiledFunction,
        "memory",
        lambda p, old=engine.CompiledFunction.memory: sizes.append(old(p)) or sizes[-1],
    )
    assert run().to_table().equals(everything.to_table())
    assert sizes[0] > 200_000 > 3 * sizes[-1]


@pytest.mark.parametrize("count", [1, 700, 4000, 10**4])
def test_the_best_of_any_number(everything, count):
    assert np.array_equal(
        run(best=count, chunk=1024)["index"], np.argsort(everything["chi2"])[:count]
    )


def test_large_constants_and_observables():
    table = np.arange(10.0**6)
    scanned = dj.scan(
        lambda p: {"y": p["table"][p["k"]] * jnp.arange(1000)},
        {"table": table, "k": dj.Integer(0, 10**6 - 1)},
        points=1000,
        keep=lambda row: row["y[999]"] > row["table"][-1],
        max_memory=10**7,
    )
    assert len(scanned) > 990
    assert np.array_equal(scanned["y[7]"], 7 * scanned["k"])


def test_discrete_parameters():
    space = {"q": dj.Integer(-1, 1), "v": dj.Choice([[1, 2], [3, 4]]), "s": dj.Choice([0.5, -2])}
    scanned = dj.scan(lambda p: {"y": p["v"][1]}, space, points=dj.Grid(9))
    assert list(zip(scanned["q"], scanned["y"], scanned["s"], strict=True)) == list(
        itertools.product([-1, 0, 1], [2, 4], [-2, 0.5])
    )
    values, counts = np.unique(dj.scan(lambda p: {}, space, points=30_000)["q"], return_counts=True)
    assert (values.tolist(), values.dtype) == ([-1, 0, 1], np.int64)
    assert_allclose(counts, 10_000, atol=300)


@pytest.mark.parametrize("name", ["re(z)", "y[0]", "index", "param(x)"])
def test_no_column_overwrites_another(name):
    def clashing(p):
        return {"z": 1j * p["x"], "y": p["x"][None], "x": p["x"], name: 1.0}

    with pytest.raises(ValueError, match="rename"):
        dj.scan(clashing, {"x": dj.Phase()}, points=2)


def test_fits_and_scans_respect_the_default_device():
    run_python("""
        import jax, diagon_jax as dj
        from diagon_jax.tracing import runtime
        jax.config.update("jax_num_cpu_devices", 3)
        seen, call = set(), runtime.CompiledFunction.__call__
        def spy(*args):
            results = call(*args)
            seen.update(d for x in jax.tree.leaves(results) for d in x.devices())
            return results
        runtime.CompiledFunction.__call__ = spy
        model = lambda p: {"y": p["x"]}, {"x": dj.Uniform(0, 1)}, {"y": dj.Gaussian(0.5, 1)}
        for device in jax.devices()[1:]:
            with jax.default_device(device):
                dj.fit(*model), dj.scan(*model, points=9, best=1, histograms={"x": [0, 1]})
            assert seen == {device}
            seen.clear()
    """)


def test_a_grid_of_round_steps_has_round_values_and_exact_ends():
    space = {"a": dj.Uniform(0, 10), "b": dj.Uniform(-7, 14), "c": dj.LogUniform(0.003, 70)}
    scanned = dj.scan(lambda p: {}, space, points=dj.Grid({"a": 6, "b": 22, "c": 2}))
    assert np.unique(scanned["a"]).tolist() == [0, 2, 4, 6, 8, 10]
    assert np.unique(scanned["b"]).tolist() == list(range(-7, 15))
    assert np.unique(scanned["c"]).tolist() == [0.003, 70]
