"""Input outside the reach of the equations gets a warning that names the cause."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import diagon_jax as dj

M_Z = 91.1876
GUT = 2e16
SUSY = dj.Susy(1e3, 5.0)
MEASURED = dj.data.couplings()
GAUGE = np.asarray(MEASURED.gauge)


def test_couplings_of_the_mssm_at_its_own_scale():
    """As an SLHA file has them. They must run as those just above that scale do."""
    just_above = 1e3 * (1 + 1e-9)
    at_scale = dj.run(MEASURED, M_Z, just_above, susy=SUSY)
    expected = dj.run(MEASURED, M_Z, GUT, susy=SUSY)
    with warnings.catch_warnings(action="error"):
        high = dj.run(at_scale, 1e3, GUT, susy=SUSY, start_theory="MSSM")
        low = dj.run(at_scale, 1e3, M_Z, susy=SUSY, start_theory="MSSM")
    assert_allclose(dj.masses(high.y_down), dj.masses(expected.y_down), rtol=1e-6)
    assert_allclose(dj.masses(high.y_down)[2], 0.027, atol=1e-3)
    assert_allclose(dj.masses(low.y_down), dj.masses(MEASURED.y_down), rtol=1e-6)


def test_couplings_at_the_susy_scale_are_the_standard_models_by_default():
    at_scale = dj.run(MEASURED, M_Z, 1e3, susy=SUSY)
    with pytest.warns(UserWarning, match="start_theory"):
        by_default = dj.run(at_scale, 1e3, GUT, susy=SUSY)
    with warnings.catch_warnings(action="error"):
        named = dj.run(at_scale, 1e3, GUT, susy=SUSY, start_theory="SM")
    assert_allclose(by_default.y_down, named.y_down, rtol=0)
    assert_allclose(named.y_up, dj.run(MEASURED, M_Z, GUT, susy=SUSY).y_up, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({}, {"end": 2}, "six flavours"),
        ({}, {"end": 1e21}, "Planck"),
        ({"gauge": GAUGE * [0.6**0.5, 1, 1]}, {}, "GUT normalisation"),
        ({"gauge": GAUGE**2 / (4 * np.pi)}, {}, "alphas"),
        ({"gauge": GAUGE[::-1]}, {"end": 200}, "order"),
        ({"quartic": 0.28}, {}, "divide it by 2"),
        ({"quartic": 1.5}, {"end": GUT}, "Landau pole: .*quartic"),
        ({"y_up": 174 * MEASURED.y_up}, {}, "Landau pole: y_up"),
        ({}, {"end": GUT, "susy": dj.Susy(1e3, 0.8)}, "Landau pole: y_up"),
        ({}, {"end": GUT, "susy": dj.Susy(1e3, 90.0)}, "Landau pole: .*y_down"),
        ({}, {"susy": SUSY, "start_theory": "MSSM"}, "is ignored"),
        ({"y_neutrino": np.eye(3) / 9, "m_heavy": 1e9 * np.eye(3)}, {}, "upwards from below"),
        ({"y_neutrino": np.eye(3) / 9, "m_heavy": 14 * np.eye(3)}, {}, "mixes with the light"),
    ],
)
def test_warnings(changes, options, cause):
    with pytest.warns(UserWarning, match=cause) as caught:
        dj.run(MEASURED._replace(**changes), **{"start": M_Z, "end": 1e4} | options)
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize("susy", [None, SUSY])
def test_sound_input_gets_no_warning(susy):
    with warnings.catch_warnings(action="error"):
        for scale in (M_Z, 173.0, 1e4, 1e10, GUT):
            there = dj.run(MEASURED, M_Z, scale, susy=susy)
            back = dj.run(there, scale, M_Z, susy=susy)
            assert_allclose(back.gauge, GAUGE, rtol=1e-6)


def test_a_start_theory_that_cannot_be():
    with pytest.raises(ValueError, match="needs susy"):
        dj.run(MEASURED, M_Z, GUT, start_theory="MSSM")
    with pytest.raises(ValueError, match="'MSSM'"):
        dj.run(MEASURED, M_Z, GUT, susy=SUSY, start_theory="mssm")
