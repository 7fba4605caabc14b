"""Damage, changed models and harmless changes."""

import shutil
import threading
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import io_callback
from scan_model import assert_same, run, snapshot

import diagon_jax as dj

pytestmark = pytest.mark.filterwarnings("ignore:.*gave NaN")
SPACE = {"x": dj.Uniform(0, 1)}


@pytest.mark.parametrize("options", [{}, {"best": 2000, "by": "root"}])
@pytest.mark.parametrize("damage", ["zeros", "one bit", "other seed", "renamed", "cut", "lost"])
@pytest.mark.slow
def test_damage_is_named_and_redone(tmp_path, damage, options):
    options = options | {"points": 20_000, "chunk": 5000}
    whole = run(None, **options)
    out = tmp_path / "run"
    run(out, **options)
    first, part, *_ = sorted(out.rglob("part-*"))
    content = bytearray(part.read_bytes())
    if damage == "other seed":
        run(tmp_path / "other", seed=1, **options)
        content = (tmp_path / "other" / part.relative_to(out)).read_bytes()
    elif damage == "zeros":
        content[9000:13096] = bytes(4096)
    elif damage == "one bit":
        content[9000] ^= 1
    part.write_bytes({"renamed": first.read_bytes(), "cut": content[:-9]}.get(damage, content))
    if damage == "lost":
        part.unlink()
        with pytest.warns(UserWarning, match="missing"):
            dj.load_scan(out)
    else:
        with pytest.raises(ValueError, match=part.name):
            dj.load_scan(out).to_table()
    with pytest.warns((UserWarning, RuntimeWarning)):
        assert_same(run(out, **options), whole)


def half(out, predict, **options):
    options = {"points": dj.Grid(4096), "chunk": 512, "out": out} | options
    dj.scan(predict, SPACE, **options)
    for part in sorted(out.rglob("part-*"))[6:]:
        part.unlink()
    return lambda predict, **more: dj.scan(predict, SPACE, **options | more)


@pytest.mark.parametrize("way", ["pure_callback", "io_callback", "ref"])
@pytest.mark.parametrize("keep", [True, False, lambda row: row["x"] < 0.1])
@pytest.mark.slow
def test_hidden_changes_are_refused(tmp_path, way, keep):
    factor = np.ones(1)
    ref = jax.new_ref(jnp.ones(()))

    def outside(x):
        return np.where(x > 0.5, factor[0] * x, x)

    def predict(p):
        x = p["x"]
        if way == "ref":
            return {"y": jnp.where(x > 0.5, ref[...] * x, x)}
        if way == "io_callback":
            return {"y": io_callback(outside, x, x)}
        return {"y": jax.pure_callback(outside, x, x, vmap_method="expand_dims")}

    again = half(tmp_path, predict, keep=keep, histograms={"y": [0, 9]})
    before = snapshot(tmp_path)
    factor[0] = ref[...] = 1 + 1e-6
    with pytest.raises(FileExistsError, match="'y' was"):
        again(predict)
    assert snapshot(tmp_path) == before


def test_harmless_changes_resume_with_a_warning(tmp_path):
    def before(p):
        return {"y": 2 * p["x"], "noise": (p["x"] * 3) / 3 - p["x"], "z": jnp.exp(2 * p["x"])}

    def after(p):
        return {"y": p["x"] * 2, "noise": (p["x"] * 3) / 3 - p["x"], "z": jnp.exp(p["x"]) ** 2}

    with pytest.warns(UserWarning, match="sample of its points comes out the same"):
        actual = half(tmp_path, before)(after)
    np.testing.assert_allclose(actual["z"], np.exp(np.linspace(0, 2, 4096)))


def test_a_looser_keep_is_refused(tmp_path):
    again = half(tmp_path, lambda p: {}, keep=lambda row: row["x"] < 0.1)
    with pytest.raises(FileExistsError, match="kept"):
        again(lambda p: {}, keep=lambda row: row["x"] < 0.11)


def test_a_folder_of_version_1_resumes_or_is_refused(tmp_path):
    out = shutil.copytree(Path(__file__).parents[1] / "stored" / "scan-1", tmp_path / "run")
    options = {"points": dj.Grid(6), "keep": lambda row: row["x"] > 1.5, "out": out}
    options["histograms"] = {"x": dj.load_scan(out).histograms["x"].edges[0]}
    with pytest.raises(FileExistsError, match="'root' was"):
        dj.scan(lambda p: {"root": 2 * jnp.sqrt(p["x"])}, {"x": dj.Uniform(-1, 4)}, **options)
    with pytest.warns(UserWarning, match="resumes"):
        assert (
            len(dj.scan(lambda p: {"root": jnp.sqrt(p["x"])}, {"x": dj.Uniform(-1, 4)}, **options))
            == 3
        )


def test_the_home_folder_and_stray_files(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / ".nfs0001").touch()
    for _ in range(2):
        assert len(dj.scan(lambda p: {}, SPACE, points=5, out="~/run")) == len(
            dj.load_scan("~/run")
        )
    assert (tmp_path / "run" / "_manifest.json").exists()


def test_runs_that_start_at_once_on_a_new_folder(tmp_path):
    from diagon_jax.scanning.folder import Folder

    def start(out, seed, gates, outcomes):
        gates.wait()
        try:
            with Folder.prepare(out, {"columns": {}, "best": None, "seed": seed}, 1, {}).claimed():
                Folder.open(out).tidy()
                outcomes.append("mine")
                gates.wait()
        except OSError as error:
            outcomes.append(str(error)[:22])
            gates.wait()

    for attempt in range(30):
        gates = threading.Barrier(4, timeout=60)
        outcomes = []
        threads = [
            threading.Thread(target=start, args=(tmp_path / str(attempt), k, gates, outcomes))
            for k in range(4)
        ]
        for method in ("start", "join"):
            for thread in threads:
                getattr(thread, method)()
        assert sorted(outcomes) == ["Another run is writing"] * 3 + ["mine"]
