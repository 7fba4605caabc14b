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


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_it_compiles(best, tmp_path):
    page = (
        rf"\documentclass{{article}}\begin{{document}}{best.to_latex(degrees=True)}\end{{document}}"
    )
    (tmp_path / "fit.tex").write_text(page, "utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "fit.tex"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert done.returncode == 0, done.stdout
