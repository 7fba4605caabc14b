import shutil
import subprocess

import numpy as np
import pytest

import diagon_jax as dj

NAMES = [r"\input{x}$_^&%#~", "[1]", "*a--b<c>|", "θ_Δ é 中\n\nx", "m_mu/m_tau"]


@pytest.fixture(scope="module")
def best():
    data = {name: dj.Gaussian(2e-5, 1e-6) for name in NAMES} | {"z": dj.UpperLimit(3e-3)}
    data["pmns_delta"] = dj.Asymmetric(np.pi, 0.5, 0.2, period=2 * np.pi)

    def predict(p):
        return dict.fromkeys(data, p[NAMES[0]]) | {"pmns_delta": p["eta"], "free": p["unused"]}

    space = {NAMES[0]: dj.LogUniform(1e-6, 1), "eta": dj.Phase(), "unused": dj.Uniform(1, 2)}
    return dj.fit(predict, space, data, starts=2)


def test_names_stay_text_and_observables_get_symbols(best):
    text = best.to_latex(degrees=True)
    assert r"\input" not in text
    assert r"$m_{\mu}/m_{\tau}$ & $(2.00 \pm 0.04) \times 10^{-5}$" in text
    assert r"$180^{+29}_{-11}$" in text


def test_the_table_of_a_paper():
    def predict(p):
        return {"square": p["x"] ** 2, "m_sum": 0.1 + 0.01 * p["x"], "pmns_delta": 2 + p["x"] / 2}

    data = {"square": dj.Gaussian(4, 0.4), "m_sum": dj.Gaussian(0.12, 0.1)}
    best = dj.fit(predict, {"x": dj.Uniform(-3, 3)}, data, starts=8)
    labels = {"m_sum": (r"$\Sigma$ [meV]", 1e3)}
    rows = ["m_sum", "pmns_delta"]
    lines = best.to_latex(rows=rows, ranges=[3], minima=2, labels=labels, degrees=True).split("\n")
    assert lines[2] == r" & Best fit & Minimum 2 & $3\sigma$ range \\"
    assert lines[4].startswith(r"{$\Sigma$ [meV]} & $120.0$ & $80.0$ & ")
    assert r"$77.2$ $\to$ $83.2$ \\ $116.7$ $\to$ $122.8$" in lines[4]
    assert lines[5].startswith(r"$\delta_\mathrm{CP}$ [$^\circ$] & $172$ & $57$")
    with pytest.raises(KeyError, match="m_sum"):
        best.to_latex(rows=["msum"])


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_it_compiles(best, tmp_path):
    tables = best.to_latex(degrees=True) + best.to_latex(rows=[NAMES[0], "pmns_delta"], minima=2)
    page = rf"\documentclass{{article}}\begin{{document}}{tables}\end{{document}}"
    (tmp_path / "fit.tex").write_text(page, "utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "fit.tex"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert done.returncode == 0, done.stdout
