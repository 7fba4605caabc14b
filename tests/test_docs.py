"""The README, the manual, the docstrings and the notebooks, run as a reader would run them."""

import doctest
import importlib
import inspect
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import diagon_jax as dj

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_blocks_run(page, tmp_path, monkeypatch, capsys):
    """A comment of the form `# -> text` is what its line must print."""
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(page, "python"))
    exec(compile(code, page.name, "exec"), {"__name__": "reader"})
    printed = capsys.readouterr().out
    assert all(claim in printed for claim in re.findall(r"# -> (.*)", code)), printed


def test_command_lines_run(tmp_path):
    script = "\n".join(block for page in PAGES for block in blocks(page, "bash"))
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=os.environ | path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "ckm_theta12" in done.stdout


def test_the_cluster_example_on_one_host(tmp_path):
    subprocess.run([sys.executable, ROOT / "examples/cluster_scan.py", tmp_path, "2e3"], check=True)
    assert len(dj.load_scan(tmp_path)) == 1000


def test_docstring_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [
        module.name
        for module in pkgutil.walk_packages(dj.__path__, "diagon_jax.")
        if "libdiagon" not in module.name
    ]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 20
    assert not any(result.failed for result in results)


def public_names():
    for name in dj.__all__:
        found = getattr(dj, name)
        if inspect.ismodule(found):
            yield from ((f"{name}.{inner}", getattr(found, inner)) for inner in found.__all__)
        else:
            yield name, found


def test_every_public_name_has_an_example():
    assert [name for name, found in public_names() if ">>>" not in found.__doc__] == []


def test_the_reference_lists_exactly_the_public_names():
    public = dict(public_names())
    listed = re.findall(r"^\| `([\w.]+)", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(public)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.name)
@pytest.mark.slow
def test_notebooks_run(path, tmp_path, monkeypatch):
    def plots():
        return sum(
            "image/png" in out.get("data", {})
            for cell in notebook.cells
            for out in cell.get("outputs", [])
        )

    monkeypatch.setenv("DIAGON_JAX_SMALL", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, 4)
    stored = plots()
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=300)
    assert plots() == stored > 0
