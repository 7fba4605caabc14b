import json
import os
import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pyarrow.dataset
import pytest
from processes import run_python, start_python
from scan_model import MODEL, assert_same, run, snapshot

import diagon_jax as dj

pytestmark = pytest.mark.filterwarnings("ignore:.*gave NaN", "ignore:.*holds only")


@pytest.fixture(scope="module")
def unbroken():
    return run(None)


def test_other_tools_open_the_folder(tmp_path, unbroken):
    assert unbroken.failed > 0
    assert_same(run(tmp_path / "a" / "b", chunk=50_000), unbroken)
    assert_same(dj.load_scan(tmp_path / "a" / "b"), unbroken)
    assert pyarrow.dataset.dataset(tmp_path / "a" / "b").to_table().equals(unbroken.to_table())
    assert pd.read_parquet(tmp_path / "a" / "b").equals(unbroken.to_table().to_pandas())


@pytest.mark.parametrize("options", [{"best": 9, "by": "root"}, {"keep": False}])
def test_the_best_rows_or_none_on_disk(tmp_path, options):
    expected = run(None, **options)
    for _ in range(2):
        assert_same(run(tmp_path, chunk=50_000, **options), expected)
        assert pd.read_parquet(tmp_path)["index"].tolist() == expected["index"].tolist()


@pytest.mark.slow
def test_resumes_after_kill(tmp_path, unbroken):
    for files in (1, 40, 120):
        process = start_python(MODEL + "run(sys.argv[1])", tmp_path)
        while len(os.listdir(tmp_path)) < files and process.poll() is None:
            time.sleep(0.001)
        process.kill()
        assert process.wait() == -9, process.stderr.read()
    partial = dj.load_scan(tmp_path)
    assert 0 < partial.scanned < partial.points
    assert len(pd.read_parquet(tmp_path)) == len(partial)
    before = {
        path: state for path, state in snapshot(tmp_path).items() if path.suffix == ".parquet"
    }
    assert_same(run(tmp_path, chunk=2048), unbroken)
    assert before.items() <= snapshot(tmp_path).items()
    assert not list(tmp_path.glob(".*"))


def test_resumes_after_a_full_disk(tmp_path, unbroken):
    """The system refuses writes past a size, first within the manifest and then within a part."""
    code = """
import errno, resource, signal, pytest
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
for size in (100, 20_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
    with pytest.raises(OSError, match="the same call resumes"):
        run(sys.argv[1], chunk=50_000)
"""
    run_python(MODEL + code, tmp_path)
    assert os.listdir(tmp_path) == ["_manifest.json"]
    assert_same(run(tmp_path), unbroken)


def test_several_devices(tmp_path, unbroken):
    run_python(
        MODEL + "jax.config.update('jax_num_cpu_devices', 3)\nrun(sys.argv[1], chunk=9000)",
        tmp_path,
    )
    assert_same(dj.load_scan(tmp_path), unbroken)
    assert_same(run(tmp_path), unbroken)


def model(weights=(1.0, 2.0), cut=1e-9, f=jnp.sin, power=2):
    @jax.jit
    def inner(x):
        return jnp.where(x < cut, 0, f(x * np.array(weights)).sum() ** power)

    return lambda p: {"y": inner(p["x"])}


@pytest.mark.parametrize(
    "change",
    [
        {"predict": model(weights=(1.0, 2.0 + 1e-7))},
        {"predict": model(cut=0.1)},
        {"predict": model(f=jnp.cos)},
        {"predict": model(power=3)},
        {"space": {"x": dj.Uniform(0, 2)}},
        {"data": {"y": dj.Gaussian(1, 0.2)}},
        {"keep": lambda row: row["y"] < 1},
        {"seed": 1},
        {"points": 101},
        {"columns": ["y"]},
    ],
)
def test_a_different_scan_is_refused_and_left_alone(tmp_path, change):
    def call(**changes):
        options = {
            "predict": model(),
            "space": {"x": dj.Uniform(0, 1)},
            "data": {"y": dj.Gaussian(1, 0.1)},
        }
        return dj.scan(
            **options | {"points": 100, "keep": lambda row: row["y"] < 100} | changes, out=tmp_path
        )

    call()
    before = snapshot(tmp_path)
    with pytest.raises(FileExistsError, match="different scan"):
        call(**change)
    assert len(call()) == 100
    assert snapshot(tmp_path) == before


def test_other_arrays_are_a_different_scan(tmp_path):
    for _ in range(2):
        assert len(dj.scan(model(), {}, points={"x": [0.1, 0.2]}, out=tmp_path)) == 2
    with pytest.raises(FileExistsError, match="differs in source"):
        dj.scan(model(), {}, points={"x": [0.1, 0.3]}, out=tmp_path)


def test_other_files_damage_and_later_versions(tmp_path):
    def call():
        return dj.scan(model(), {"x": dj.Uniform(0, 1)}, points=100, out=tmp_path)

    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(FileExistsError, match=r"notes\.txt"):
        call()
    assert os.listdir(tmp_path) == ["notes.txt"]
    with pytest.raises(FileNotFoundError, match="holds no scan"):
        dj.load_scan(tmp_path)
    (tmp_path / "notes.txt").unlink()

    call()
    next(tmp_path.glob("part*")).write_bytes(b"PAR1")
    with pytest.warns(UserWarning, match="part-0+.parquet is damaged"):
        assert len(call()) == 100
    manifest = tmp_path / "_manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"version": 99}))
    with pytest.raises(ValueError, match="Upgrade"):
        dj.load_scan(tmp_path)


def test_a_second_writer_is_kept_out(tmp_path):
    from diagon_jax.scanning.folder import Folder

    run(tmp_path, points=10)
    with Folder.open(tmp_path).claimed(), pytest.raises(FileExistsError, match="Another run"):
        run(tmp_path, points=10)
