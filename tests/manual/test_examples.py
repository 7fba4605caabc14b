from pathlib import Path

import charges_by_evidence
import demo
import four_zero
import froggatt_nielsen
import maass_leptons
import minimal_seesaw
import minimal_so10
import modular_a4
import modular_s4
import natural_charges
import nine_link
import numpy as np
import pytest
import so10
import so10_running
import two_zero
import vector_like
from processes import run_python

import diagon_jax as dj


def test_demo(capsys):
    demo.speed(1000)
    demo.seesaw()
    demo.degenerate_gradient()
    printed = capsys.readouterr().out
    assert "0.000406526316793" in printed
    assert "[[0.5, 0.0], [0.0, -0.5]]" in printed.replace("-0.0", "0.0")


@pytest.mark.slow
def test_modular_s4_finds_the_papers_tau():
    best = dj.fit(
        modular_s4.predict, modular_s4.SPACE, modular_s4.data_at_the_papers_point(), starts=512
    )
    taus = [complex(abs(m.params["re_tau"]), m.params["im_tau"]) for m in best.minima if m.chi2 < 1]
    assert min(abs(tau - (0.029725 + 1.1181j)) for tau in taus) < 1e-6


@pytest.mark.slow
def test_so10_reaches_the_papers_chi2():
    assert dj.Dataset(so10.DATA).chi2(so10.predict(so10.PUBLISHED)) == pytest.approx(3.52, abs=0.01)
    best = dj.fit(so10.predict, so10.SPACE, so10.DATA, starts=16)
    assert best.chi2 == pytest.approx(2.995, abs=1e-3)


@pytest.mark.slow
def test_two_zero_textures():
    fits = two_zero.fit_textures(["A1", "F1", "B3"], "normal", starts=64)
    assert fits[0].chi2 == pytest.approx(0.97, abs=0.005)
    assert fits[1].chi2 > 2000
    assert fits[2].chi2 == pytest.approx(2.8, abs=0.05)


def test_a_nine_link_texture_has_the_papers_phases():
    patterns = [(repr(x["up"]), repr(x["down"])) for x in nine_link.TEXTURES]
    number = patterns.index(("x00/0x0/00x", "x0x/0cx/0xx"))
    (best,) = dj.fit_each(nine_link.predict, {}, nine_link.DATA, nine_link.TEXTURES[[number]])
    assert best.chi2 == pytest.approx(3.363, abs=1e-3)
    assert set(np.rint(np.array(nine_link.viable_phases(best)) / 22.5)) == {2, 3}


@pytest.mark.slow
def test_the_most_natural_charges_have_the_papers_share():
    assert len(natural_charges.all_charges()) == 167_125
    shares = natural_charges.shares([[3, 2, 0, -4, -2, 0, -3, -3, -3]], 10_000)
    assert shares["F_2"] == pytest.approx([0.027], abs=0.005)


@pytest.mark.slow
def test_minimal_so10_from_many_starts_and_by_the_search():
    model = minimal_so10
    fits = [dj.fit(model.predict, model.SPACE, model.DATA, seed=1, starts=n) for n in (256, 17)]
    fits.append(dj.fit(model.predict, model.SPACE, model.DATA, seed=4, starts=17, max_steps=120))
    assert "well established" in str(fits[0])
    assert (fits[0].starts.chi2 < 20).mean() > 0.25
    for best in fits:
        assert best.chi2 == pytest.approx(5.37, abs=0.005)
        assert best.errors_from == "hessian"
        assert best.errors["r"] == pytest.approx(7.5, rel=0.02)
        assert best.observable_errors["pmns_delta"] == pytest.approx(0.74, rel=0.02)
        assert best.observable_errors["m_betabeta"] == pytest.approx(1.07e-5, rel=0.02)
    # With few steps, no random start finds this minimum by itself.
    assert np.nanmin(fits[-1].starts.chi2) > fits[-1].chi2 + 1


@pytest.mark.slow
def test_so10_with_running_converges_from_the_published_point():
    model = so10_running
    best = dj.fit(model.predict, model.SPACE, model.DATA, starts=model.PUBLISHED, max_steps=100)
    assert best.converged
    assert best.chi2 == pytest.approx(23.395, abs=1e-3)


@pytest.mark.slow
def test_charges_and_coefficients_in_one_fit():
    model = froggatt_nielsen
    best = dj.fit(model.predict, model.SPACE, model.DATA)
    assert best.params["q"].dtype.kind == "i"
    assert model.DATA.chi2(model.predict(best.params)) < 1e-3


@pytest.mark.parametrize(("point", "sin2_theta23"), [(0, 0.459), (1, 0.470)])
def test_the_published_points_of_the_non_holomorphic_model(point, sin2_theta23):
    found = maass_leptons.predict(maass_leptons.PUBLISHED[point] | {"scale": 1.0})
    published = {"m_e/m_mu": 0.004737, "m_mu/m_tau": 0.05882, "pmns_sin2_theta23": sin2_theta23}
    published |= {"pmns_sin2_theta12": 0.308, "pmns_sin2_theta13": 0.02215}
    assert {name: float(found[name]) for name in published} == pytest.approx(published, rel=0.01)


@pytest.mark.slow
def test_the_evidence_prefers_the_usual_charges():
    usual = charges_by_evidence.evidence([(3, 2, 0), (4, 2, 0), (4, 3, 3)])
    other = charges_by_evidence.evidence([(4, 3, 0), (3, 1, 0), (3, 2, 2)])
    assert usual.log_evidence - other.log_evidence > 2.5


def test_a_quark_sector_alone():
    best = dj.fit(four_zero.predict, four_zero.SPACE, four_zero.DATA, starts=128)
    assert best.chi2 < 1e-6
    assert "m_e" not in best.observables


@pytest.mark.slow
def test_a_fit_on_xlas_default_code_generator(monkeypatch):
    """The suite, and `fit` itself, choose an older generator where XLA still has it."""
    monkeypatch.delenv("XLA_FLAGS", raising=False)
    printed = run_python(
        """
        import sys
        sys.path.append(sys.argv[1])
        import so10
        import diagon_jax as dj
        from diagon_jax.tracing import runtime
        runtime.quick_compiler_options = dict
        print(dj.fit(so10.predict, so10.SPACE, so10.DATA, starts=so10.PUBLISHED).chi2)
        """,
        Path(so10.__file__).parent,
    )
    assert float(printed) == pytest.approx(2.995, abs=1e-3)


@pytest.mark.slow
def test_a_vector_like_quark_takes_up_the_deficit():
    best = dj.fit(vector_like.predict, vector_like.SPACE, vector_like.DATA, starts=32)
    assert best.chi2 < 1e-6
    assert np.isfinite(list(best.observables.values())).all()  # the constant zeros too
    assert best.observables["deficit_u"] == pytest.approx(1 - 0.9737**2 - 0.2243**2, rel=0.2)


@pytest.mark.slow
def test_the_minimal_seesaw_obeys_its_known_bounds():
    rows, _ = minimal_seesaw.draw(3000)
    assert (rows["total U^2"] * rows["M"] * 1e9 > 0.98 * (0.00868 + 0.0501)).all()
    assert rows["e share"][abs(rows["im(z)"]) > 3].max() < 0.15


@pytest.mark.slow
def test_a4_assignments_are_ranked():
    fits = modular_a4.ranked(np.array([[0, 1, 2], [0, 1, 3]]), starts=32)
    assert fits[0].chi2 < fits[1].chi2
    assert modular_a4.DATA.chi2(modular_a4.predict(fits[0].params)) == pytest.approx(fits[0].chi2)
