"""Both kinds of survey last: through interrupts, full disks, damage and several processes."""

import errno
import os
import socket
from pathlib import Path

import pandas as pd
import pytest
import survey_models
from processes import finish, run_python, start_python
from survey_models import DATA, OVER, predict

import diagon_jax as dj
from diagon_jax.scanning import part
from diagon_jax.surveys import fits, scans, sharing

ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(survey_models.__file__).parent)}
SURVEYS = {"fits": fits.FitSurvey, "scans": scans.ScanSurvey}


@pytest.fixture(autouse=True)
def one_entry_a_part(monkeypatch):
    monkeypatch.setattr(fits, "STARTS_A_CORE", 0)
    monkeypatch.setattr(scans, "MAX_ENTRIES_A_PART", 1)


@pytest.fixture(scope="module", params=SURVEYS)
def run(request):
    return getattr(survey_models, request.param)


@pytest.fixture(scope="module")
def expected(run):
    return run().to_table()


def failing(patch, owner, name, error, after):
    """Let a function raise, once it has been called so many times."""
    function = getattr(owner, name)
    calls = []

    def counted(*args):
        if len(calls) == after:
            raise error
        calls.append(1)
        return function(*args)

    patch.setattr(owner, name, counted)
    return calls


def test_a_folder_resumes_after_an_interrupt_a_full_disk_and_damage(tmp_path, run, expected):
    survey = SURVEYS[run.__name__]
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        failing(patch, survey, "rows", KeyboardInterrupt, after=2)
        run(out=tmp_path)
    with pytest.warns(UserWarning, match="only 2 of 7 entries"):
        assert dj.load_survey(tmp_path).equals(expected.slice(0, 2))
    with pytest.MonkeyPatch.context() as patch, pytest.raises(OSError, match="same call resumes"):
        failing(patch, part, "_packed", OSError(errno.ENOSPC, "No space left"), after=2)
        run(out=tmp_path)
    first = min(tmp_path.glob("part-*"))
    first.write_bytes(first.read_bytes()[:-9])
    with pytest.MonkeyPatch.context() as patch, pytest.warns(UserWarning, match="makes it again"):
        calls = failing(patch, survey, "rows", AssertionError, after=4)
        assert run(out=tmp_path).to_table().equals(expected)
    assert len(calls) == 4
    assert dj.load_survey(tmp_path).equals(expected)
    assert pd.read_parquet(tmp_path)["k"].tolist() == OVER["k"].tolist()


def test_without_a_folder_an_interrupt_keeps_the_finished_entries(monkeypatch, run, expected):
    failing(monkeypatch, SURVEYS[run.__name__], "rows", KeyboardInterrupt, after=3)
    with pytest.raises(KeyboardInterrupt, match="3 entries were finished") as caught:
        run()
    assert caught.value.finished.to_table().equals(expected.slice(0, 3))


def test_an_interrupt_in_a_search_leaves_no_thread_waiting(monkeypatch):
    monkeypatch.setattr(fits, "STARTS_A_CORE", 1024)
    failing(monkeypatch, sharing, "_answer", KeyboardInterrupt, after=1)
    with pytest.raises(KeyboardInterrupt) as caught:
        survey_models.fits(generations=5)
    assert len(caught.value.finished) == 0


def test_another_survey_is_refused(tmp_path, run):
    run(out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    changes = {
        "has changed": {"model": lambda p: predict(p) | {"first": p["x"][1]}},
        "has changed, as": {"data": DATA | {"first": dj.Gaussian(0, 2.001)}},
        "differs in over": {"over": OVER | {"k": OVER["k"][::-1]}},
        "differs in source": {"seed": 1},
    }
    for message, change in changes.items():
        with pytest.raises(FileExistsError, match=f"different survey.*{message}"):
            run(out=tmp_path, **change)
    with pytest.raises(FileExistsError, match="holds a survey"):
        dj.scan(dict, {"x": dj.Phase()}, points=3, out=tmp_path)
    with pytest.raises(ValueError, match="load_survey"):
        dj.load_scan(tmp_path)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_results_from_a_folder_are_whole(tmp_path):
    survey_models.fits(out=tmp_path)
    assert str(survey_models.fits(out=tmp_path)[4]) == str(survey_models.fits()[4])


def test_the_patterns_of_textures_are_stored(tmp_path):
    found = dj.textures({"m": "symmetric"}, zeros=3, size=dj.Uniform(1, 2))
    dj.scan_each(lambda p: {}, {}, over=found, points=3, out=tmp_path)
    assert dj.load_survey(tmp_path)["m"].to_pylist() == [repr(texture["m"]) for texture in found]


def test_there_is_one_bar(capsys, run):
    run(progress=True)
    printed = capsys.readouterr().err
    assert "7/7" in printed
    assert printed.count("\n") == 1


def test_several_devices_give_the_same_rows(tmp_path, monkeypatch):
    monkeypatch.setenv("DIAGON_JAX_ENGINE", "xla")
    code = """
        import sys, jax, survey_models
        jax.config.update("jax_num_cpu_devices", 3)
        for name in ("fits", "scans"):
            getattr(survey_models, name)(out=f"{sys.argv[1]}/{name}")
        """
    run_python(code, tmp_path, env=ENVIRONMENT | {"DIAGON_JAX_ENGINE": "xla"})
    for name in SURVEYS:
        assert dj.load_survey(tmp_path / name).equals(getattr(survey_models, name)().to_table())


def test_two_processes_share_the_entries(tmp_path):
    with socket.socket() as free:
        free.bind(("localhost", 0))
        port = free.getsockname()[1]
    code = """
        import sys, jax, survey_models
        jax.distributed.initialize(f"localhost:{sys.argv[1]}", 2, int(sys.argv[2]))
        for name in ("fits", "scans"):
            run = getattr(survey_models, name)
            assert run().to_table().equals(run(out=f"{sys.argv[3]}/{name}").to_table())
        print([best.chi2 for best in survey_models.fits()])
        """
    processes = [start_python(code, port, i, tmp_path, env=ENVIRONMENT) for i in range(2)]
    printed = {finish(process).splitlines()[-1] for process in processes}
    assert printed == {str([best.chi2 for best in survey_models.fits()])}
    for name in SURVEYS:
        assert len(list((tmp_path / name).glob("part-*"))) > 1
        assert dj.load_survey(tmp_path / name).equals(getattr(survey_models, name)().to_table())
