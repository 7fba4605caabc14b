"""The table of observables has every key that the package gives, and the right periods."""

import jax
import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser
from numpy.testing import assert_allclose

import diagon_jax as dj
from diagon_jax.common.observables import TABLE, observable, period_of, symbol, unit_of


def keys_of_the_package():
    def all_observables(m):
        seesaw = dj.seesaw_matrix(m[:3, :3], m[:3, :3])
        return {
            **dj.quark_observables(m, m),
            **dj.lepton_observables(m[:3, :3], seesaw, sterile=True, unit="eV"),
            **dj.radiative_decays(m[:3, :3], seesaw),
            **dj.leptogenesis(m[:3, :2], m[:2, :2], error=True),
        }

    return list(jax.eval_shape(all_observables, np.eye(5) + 0j))


def test_every_key_is_in_the_table_with_a_symbol_that_can_be_set():
    keys = keys_of_the_package()
    assert [key for key in keys if observable(key) is None] == []
    parser = MathTextParser("path")
    for tex in {symbol(key) for key in keys}:
        assert parser.parse(f"${tex}$").width > 0


@pytest.mark.parametrize(
    ("name", "tex", "unit"),
    [
        ("m_3", "m_{3}", r"\mathrm{eV}"),
        ("m_14", "m_{14}", None),
        ("V_T2B11", "|V_{T2 B11}|", None),
        ("U2_mu5", r"|U_{\mu 5}|^2", None),
        ("m_e/m_mu", r"m_{e}/m_{\mu}", None),
        *((name, None, None) for name in ("m_#", "mass_1", "ckm_theta14", "m_e/x", "")),
    ],
)
def test_symbols_and_units(name, tex, unit):
    assert (symbol(name), unit_of(name)) == (tex, unit)


PHASES = [name for name in TABLE if period_of(name)]


def test_the_keys_with_a_period_are_those_that_wrap():
    """Just beside a real matrix, a phase jumps by a turn, or lies at pi."""
    assert set(PHASES) == {
        *("ckm_delta", "ckm_alpha", "ckm_beta", "ckm_gamma"),
        *("pmns_delta", "alpha21", "alpha31"),
    }
    above, below = (dj.ckm_parameters(dj.mixing_matrix(0.2, 0.004, 0.04, x)) for x in (1e-6, -1e-6))
    jumping = {name for name in above if abs(above[name] - below[name]) > 1}
    assert {"ckm_delta", "ckm_gamma"} <= jumping <= set(PHASES)


@pytest.mark.parametrize("name", ["ckm_gamma", "pmns_delta"])
def test_the_range_of_a_phase_about_zero(name):
    def predict(p):
        return {"x": p["x"], name: p["x"] % (2 * np.pi)}

    best = dj.fit(predict, {"x": dj.Uniform(-1, 1)}, {"x": dj.Gaussian(0.05, 0.1)}, starts=8)
    assert_allclose(best.ranges(name), [(0, 0.15), (2 * np.pi - 0.05, 2 * np.pi)], atol=1e-4)


@pytest.mark.parametrize("name", ["ckm_gamma", "pmns_delta"])
def test_a_phase_in_degrees_does_not_wrap_at_two_pi(name):
    best = dj.fit(dict, {name: dj.Uniform(0, 360)}, {name: dj.Gaussian(66, 5)}, starts=8)
    assert best.period(name) is None
    best = dj.fit(
        lambda p: {name: p["x"]}, {"x": dj.Uniform(0, 360)}, {name: dj.Gaussian(66, 5)}, starts=8
    )
    assert_allclose(best.ranges(name, 2), [(56, 76)], rtol=1e-5)
