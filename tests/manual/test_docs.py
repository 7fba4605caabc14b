"""The README, the manual, the docstrings and the notebooks, run as a reader would run them."""

import ast
import collections
import doctest
import importlib
import inspect
import io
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

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def with_code():
    for page in PAGES:
        if blocks(page, "python"):
            marks = () if page.name == "README.md" else pytest.mark.slow
            yield pytest.param(page, id=page.name, marks=marks)


def broken_claims(code, name):
    """Run the code, and return each claim `# -> text` that its own statement did not print."""
    printed = collections.defaultdict(io.StringIO)

    def print_by_line(*args, **options):
        print(*args, **options, file=printed[inspect.currentframe().f_back.f_lineno])

    exec(compile(code, name, "exec"), {"__name__": "reader", "print": print_by_line})
    calls = [node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Expr)]
    broken = []
    for number, line in enumerate(code.splitlines(), 1):
        _, arrow, claim = line.partition("# -> ")
        spans = [range(call.lineno, call.end_lineno + 1) for call in calls]
        output = "".join(printed[i].getvalue() for span in spans if number in span for i in span)
        if arrow and claim not in output:
            broken.append((claim, output))
    return broken


@pytest.mark.parametrize("page", list(with_code()))
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert broken_claims("\n".join(blocks(page, "python")), page.name) == []


def test_a_claim_holds_only_for_its_own_line():
    code = "print(1)  # -> 2\nprint(2)  # -> 2\nx = 1  # -> 1\nprint(\n    3\n)  # -> 3"
    assert broken_claims(code, "page") == [("2", "1\n"), ("1", "")]


@pytest.mark.slow
def test_command_lines_run(tmp_path):
    script = "\n".join(block for page in PAGES for block in blocks(page, "bash"))
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=os.environ | path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "ckm_theta12" in done.stdout


@pytest.mark.slow
def test_the_cluster_example_on_one_host(tmp_path):
    subprocess.run([sys.executable, ROOT / "examples/cluster_scan.py", tmp_path, "2e3"], check=True)
    assert len(dj.load_scan(tmp_path)) == 1000


@pytest.mark.slow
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
        member = getattr(dj, name)
        if inspect.ismodule(member):
            yield from ((f"{name}.{inner}", getattr(member, inner)) for inner in member.__all__)
        else:
            yield name, member


def test_every_public_name_has_an_example():
    assert [name for name, member in public_names() if ">>>" not in member.__doc__] == []


def test_the_reference_lists_exactly_the_public_names():
    listed = re.findall(
        r"^   ~diagon_jax\.([\w.]+)$", (ROOT / "docs/api.rst").read_text("utf-8"), re.M
    )
    assert sorted(listed) == sorted(dict(public_names()))


def test_every_public_function_says_what_it_takes_and_returns():
    for name, function in public_names():
        if inspect.isfunction(function):
            text = inspect.getdoc(function)
            arguments = inspect.signature(function).parameters
            assert [x for x in arguments if not re.search(rf"^ +\**{x}:", text, re.M)] == [], name
            assert "\nReturns:" in text, name


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_map_of_the_code_is_true():
    """It names every folder, and every file that it names exists."""
    text = (ROOT / "docs/contributing.md").read_text("utf-8")
    package = ROOT / "diagon_jax"
    folders = [path.parent.name for path in package.glob("*/**/__init__.py")]
    assert [name for name in folders if f"{name}/" not in text] == []
    sources = [
        *ROOT.iterdir(),
        *ROOT.glob("scripts/*"),
        *ROOT.glob("tests/**/*"),
        *package.rglob("*"),
    ]
    for name in re.findall(r"`([\w/]+(?:\.py|\.h|\.c[cu]|/))`", text):
        assert any(path.match(name) for path in sources), name


@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("[0-9]*.ipynb")), ids=lambda p: p.name
)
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


@pytest.mark.slow
def test_the_report_for_a_gpu_runs_on_the_cpu(tmp_path):
    """pip may replace NumPy under the running notebook, which must therefore not need it."""
    notebook = nbformat.read(ROOT / "notebooks/gpu_report.ipynb", 4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell("import sys; sys.modules['numpy'] = None"))
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=300)
    report = "".join(output["text"] for output in notebook.cells[-1].outputs)
    assert "Every back end matches the known answers." in report
    assert "n = 9: diagonalize" in report
