import demo
import four_zero
import modular_s4
import pytest
import so10
import two_zero

import diagon_jax as dj


def test_demo(capsys):
    demo.speed(1000)
    demo.seesaw()
    demo.degenerate_gradient()
    printed = capsys.readouterr().out
    assert "0.000406526316793" in printed
    assert "[[0.5, 0.0], [0.0, -0.5]]" in printed.replace("-0.0", "0.0")


def test_modular_s4_finds_the_papers_tau():
    best = dj.fit(
        modular_s4.predict, modular_s4.SPACE, modular_s4.data_at_the_papers_point(), starts=512
    )
    taus = [complex(abs(m.params["re_tau"]), m.params["im_tau"]) for m in best.minima if m.chi2 < 1]
    assert min(abs(tau - (0.029725 + 1.1181j)) for tau in taus) < 1e-6


def test_so10_reaches_the_papers_chi2():
    assert dj.Dataset(so10.DATA).chi2(so10.predict(so10.PUBLISHED)) == pytest.approx(3.52, abs=0.01)
    assert dj.fit(so10.predict, so10.SPACE, so10.DATA, starts=16).chi2 <= 3.6


@pytest.mark.parametrize(("name", "allowed"), [("A1", True), ("F1", False)])
def test_two_zero_textures(name, allowed):
    assert (two_zero.fit_texture(name, "normal", starts=32).chi2 < 9) == allowed


def test_a_quark_sector_alone():
    best = dj.fit(four_zero.predict, four_zero.SPACE, four_zero.DATA, starts=128)
    assert best.chi2 < 9
    assert "m_e" not in best.observables
