"""The script behind `./run gpu`. CI also runs the whole of it, on the CPU."""

import os
import subprocess
import sys
import time
from pathlib import Path

import gpu_report
import pytest

ROOT = Path(__file__).parents[1]


def test_without_a_gpu_it_says_so_and_fails(tmp_path):
    environment = os.environ | {"PYTHON": sys.executable, "JAX_PLATFORMS": "cpu"}
    command = [ROOT / "run", "gpu", "--out", tmp_path / "report.md"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 1
    assert "no NVIDIA GPU" in done.stderr
    assert not (tmp_path / "report.md").exists()


@pytest.fixture
def report():
    return gpu_report.Report(time.time(), on_cpu=True)


def test_a_step_that_hangs_is_stopped_and_its_output_kept(report, monkeypatch):
    monkeypatch.setattr(gpu_report, "GRACE_SECONDS", 0.5)
    deaf = "trap '' INT; echo began; sleep 600"
    outcome = report.run(["sh", "-c", deaf], seconds=1)
    assert outcome.was_stopped
    assert outcome.lines == ["began"]


def test_a_failed_test_fails_the_report(report, tmp_path, monkeypatch):
    monkeypatch.setattr(gpu_report, "MAX_WORKERS", 1)
    (tmp_path / "conftest.py").write_text(
        "def pytest_addoption(parser): parser.addoption('--one-kernel', action='store_true')"
    )
    (tmp_path / "test_two.py").write_text("def test_good(): pass\ndef test_bad(): assert 1 == 2")
    monkeypatch.setattr(gpu_report, "ROOT", tmp_path)
    gpu_report.run_tests(report, "Some tests", ["test_two.py"], seconds=100)
    assert report.failures == ["some tests failed"]
    assert "| test_two | 1 | 1 |" in report.text
    assert any("assert 1 == 2" in line for line in report.text)
