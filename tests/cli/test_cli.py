import collections
import json
import re
import subprocess
import sys

import jax
import matrices
import numpy as np
import pytest
from back_ends import require_native
from numpy.testing import assert_allclose

import diagon_jax as dj
from diagon_jax.cli import main, selftest
from diagon_jax.fitting.engines import cache
from diagon_jax.linalg import reference_cases
from diagon_jax.linalg.lowering import Backend
from diagon_jax.tape.rules import elementwise


@pytest.fixture
def diagon(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        assert main(command.split()) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


def test_the_input_is_printed_after_the_results_unless_it_is_large(diagon, rng):
    np.savetxt("m.txt", [[1.5, -2e-13], [1 / 3, 4]])
    results, shown = diagon("diagonalize m.txt").split("\ninput from m.txt\n")
    assert results.splitlines()[-1].startswith("unitarity_defect")
    assert_allclose(np.loadtxt(shown.splitlines()), np.loadtxt("m.txt"), rtol=1e-14)
    np.save("m.npy", matrices.gaussian(rng, 2, 3, 3))
    assert "input [1] from --down m.npy" in diagon("observables --up m.npy --down m.npy")
    np.save("m.npy", np.eye(13))
    assert diagon("diagonalize m.npy").endswith("13x13, too large to print\n")


def test_double_precision_in_a_fresh_process(tmp_path):
    np.savetxt(tmp_path / "m.txt", matrices.integer_seesaw().real)
    command = [
        sys.executable,
        "-m",
        "diagon_jax",
        "diagonalize",
        tmp_path / "m.txt",
        "--kind",
        "symmetric",
        "--json",
    ]
    printed = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert_allclose(printed["masses"][0], 4.06526316792645e-13, rtol=1e-13)
    assert printed["residual"] < 1e-15


@pytest.mark.parametrize("suffix", ["npz", "json", "m"])
def test_saved_output_diagonalises_the_input(diagon, rng, suffix):
    m = matrices.gaussian(rng, 12, 3, 3)
    np.save("m.npy", m)
    assert "and 2 more" in diagon(f"diagonalize m.npy -o out.{suffix}")
    u1, u2 = (dj.read_matrices(f"out.{suffix}", name) for name in ("u1", "u2"))
    assert_allclose(
        u1 @ m @ matrices.dagger(u2), np.eye(3) * np.linalg.svdvals(m)[:, None, ::-1], atol=1e-14
    )
    assert "--force" in diagon(f"diagonalize m.npy -o out.{suffix}", 1)
    assert "residual" in diagon(f"diagonalize m.npy -o out.{suffix} --force")


def test_observables_in_each_convention(diagon):
    v = dj.mixing_matrix(0.2, 0.004, 0.04, 1.1)
    down = dj.dirac_matrix([1, 2, 3], v, convention="RL")
    neutrino = dj.majorana_matrix([2, 3, 1], v, convention="RL")
    np.savez("m.npz", diagonal=np.diag([1, 2, 3]), down=down, neutrino=neutrino)
    files = (
        "--up m.npz:diagonal --down m.npz:down --charged m.npz:diagonal --neutrino m.npz:neutrino"
    )
    printed = json.loads(diagon(f"observables {files} --convention RL --ordering inverted --json"))
    assert_allclose([printed[name] for name in ("ckm_delta", "pmns_delta", "m_3")], [1.1, 1.1, 1])
    assert "m_betabeta" in diagon(f"observables {files}")
    assert "--dirac" in diagon("observables --charged m.npz:diagonal --neutrino m.npz:down", 1)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("diagonalize missing.txt", "missing.txt: No such file"),
        ("diagonalize .", "directory"),
        ("diagonalize seesaw.npy --kind symmetric", "row 1, column 4"),
        ("diagonalize seesaw.npy --kind hermitian", "not hermitian"),
        ("diagonalize nan.npy", "1 of 2 results are NaN"),
        ("diagonalize nan.npy -o out.xlsx", ".npz"),
        ("diagonalize nan.npy -o nowhere/out.npz", "does not exist"),
        ("observables --up nan.npy", "--down"),
        ("observables --up seesaw.npy --down seesaw.npy --doublets 7", "doublets"),
    ],
)
def test_errors(diagon, command, message):
    seesaw = matrices.integer_seesaw()
    seesaw[0, 3] = 0
    np.save("seesaw.npy", seesaw)
    np.save("nan.npy", [np.eye(3), np.full((3, 3), np.nan)])
    assert message in diagon(command, 1)


def test_info(diagon, backend, monkeypatch):
    monkeypatch.setenv("DIAGON_JAX_ISA", "baseline")
    printed = diagon("info")
    assert dj.__version__ in printed
    assert backend == "portable" or "instruction set  baseline" in printed


@pytest.mark.parametrize("allowed", [reference_cases.ALLOWED, 0])
@pytest.mark.slow
def test_selftest(monkeypatch, capsys, allowed):
    monkeypatch.setattr(selftest, "PROBLEMS", selftest.PROBLEMS[:1])
    monkeypatch.setattr(selftest, "TIMED_ON_CPU", reference_cases.COUNT + 3)
    monkeypatch.setattr(reference_cases, "ALLOWED", allowed)
    assert main(["selftest"]) == (not allowed)
    printed = capsys.readouterr().out
    assert re.search(r"portable +" + ("ok" if allowed else "FAILED") + ".* times svd", printed)
    assert re.search(r"tape +ok +\de-1\d from XLA", printed)
    assert ("biunitary transposed, n = 3" in printed) == (not allowed)


@pytest.mark.slow
def test_selftest_sees_a_wrong_rule_of_the_tape(monkeypatch, capsys):
    require_native()
    monkeypatch.setattr(cache, "_programs", collections.OrderedDict())
    monkeypatch.setitem(elementwise._OPERATORS, "add_any", lambda a, b: a + b * (1 + 1e-6))
    monkeypatch.setattr(selftest, "_report", lambda device: True)
    assert main(["selftest"]) == 1
    assert re.search("tape +FAILED", capsys.readouterr().out)


def test_selftest_gives_its_verdict_where_the_peer_fails(monkeypatch, capsys):
    def failing_svd(m):
        raise jax.errors.JaxRuntimeError("cuSOLVER failed")

    require_native()
    monkeypatch.setattr(jax.numpy.linalg, "svd", failing_svd)
    monkeypatch.setattr(selftest, "PROBLEMS", selftest.PROBLEMS[:1])
    monkeypatch.setattr(selftest, "engines_agree", lambda: True)
    monkeypatch.setattr(selftest, "_back_ends", lambda _: [("native", Backend("native", 0))])
    assert not main(["selftest"])
    printed = capsys.readouterr().out
    assert "could not be timed (cuSOLVER failed)" in printed
    assert re.search(r"native +ok +worst error \d+ eps; [\d,.]+ ns\n", printed)


def test_a_rectangle(tmp_path, capsys):
    (tmp_path / "m.txt").write_text("[[3, 0, 0], [0, 0, 2]]")
    assert main(["diagonalize", str(tmp_path / "m.txt"), "--json"]) in (0, None)
    printed = json.loads(capsys.readouterr().out)
    assert (printed["masses"], printed["u2"][-1]) == ([2, 3], [0, 1, 0])
