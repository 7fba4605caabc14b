import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import diagon_jax as dj

TURN = 2 * np.pi
TABLES = [
    *(
        dj.data.nufit(o, sk=sk, angles=a)
        for o in ("normal", "inverted")
        for sk in (True, False)
        for a in ("sin2", "radians")
    ),
    *(dj.data.ckm_fit(form) for form in ("standard", "wolfenstein", "moduli")),
    *(dj.data.running_masses(scale) for scale in ("M_Z", "1e12 GeV")),
]


def centres(data):
    return {name: item.summary().value for name, item in data.items()}


@pytest.mark.parametrize("data", TABLES)
def test_published_tables(data):
    known = dj.quark_observables(np.eye(3), np.eye(3)) | dj.lepton_observables(np.eye(3), np.eye(3))
    assert data.keys() <= known.keys()
    assert data.chi2(centres(data)) == 0
    assert all(data.sources[0])
    for item in data.values():
        value, plus, minus, *_ = item.summary()
        assert_allclose(item.pull(np.array([value - minus, value + plus])), [-1, 1], rtol=1e-8)
        if getattr(item, "three_sigma", None):
            assert_allclose(item.chi2(np.array(item.three_sigma)), 9, rtol=1e-8)


def test_the_forms_of_a_table_agree():
    observables = dj.ckm_parameters(dj.mixing_matrix(*centres(dj.data.ckm_fit()).values()))
    assert dj.data.ckm_fit("wolfenstein").chi2(observables) < 0.01
    assert dj.data.ckm_fit("moduli").chi2(observables) < 0.05
    angles, sines = (centres(dj.data.nufit(angles=form)) for form in ("radians", "sin2"))
    assert_allclose(np.sin(angles["pmns_theta23"]) ** 2, sines["pmns_sin2_theta23"], rtol=1e-3)
    assert sines["dm2_21"] == 7.537e-5


def test_phases_wrap():
    assert_allclose(dj.Gaussian(6.2, 0.1, period=TURN).pull(0.1), (0.1 + TURN - 6.2) / 0.1)
    delta = dj.data.nufit()["pmns_delta"]
    assert_allclose(delta.pull(np.radians(5)), 3)  # the 3 sigma edge is at 365 degrees
    assert abs(np.diff(delta.chi2(np.linspace(-7, 7, 20001)))).max() < 0.03


def test_upper_limits():
    assert_allclose(dj.UpperLimit(0.12, 0.95).chi2(np.array([-1, 0.12])), [0, 3.841459], rtol=1e-6)
    assert_allclose(dj.UpperLimit(2, width=0.5).pull(np.array([1.9, 3])), [0, 2])


def test_correlated_sets_across_magnitudes():
    sizes = np.array([1e-9, 1, 1e12])
    correlation = np.array([[1, 0.8, 0], [0.8, 1, -0.3], [0, -0.3, 1]])
    data = dj.Dataset({("a", "b", "c"): dj.Correlated(sizes, correlation * np.outer(sizes, sizes))})
    offset = np.array([0.5, -1, 2])
    actual = dict(zip("abc", sizes * (1 + offset), strict=True))
    assert_allclose(data.chi2(actual), offset @ np.linalg.solve(correlation, offset))
    assert_allclose(data.select("a", "c").chi2(actual), 4.25)
    assert_allclose(data.with_error_floor(2).chi2(actual), data.chi2(actual) / 4)


def test_a_curve_keeps_a_parabola_and_rises_beyond_its_table():
    x = np.array([-1, 0.5, 0.9, 2, 2.2, 5])
    curve = dj.Chi2Curve(x[::-1], 7 + (x[::-1] - 2) ** 2 / 0.25)
    at = np.linspace(-4, 9, 50)
    assert_allclose(curve.pull(at), (at - 2) / 0.5, atol=1e-12)
    assert_allclose(jax.grad(curve.pull)(2.0), 2)
    assert_allclose([curve.offset, *curve.summary()[:3]], [7, 2, 0.5, 0.5])
    assert_allclose(curve.with_error_floor(0.5).summary()[:3], [2, 1, 1])


def test_a_periodic_curve_with_two_minima():
    def exact(x):
        return 4 * np.sin(x - 3) ** 2 + 2 * np.sin((x - 3) / 2) ** 2

    x = 3 + np.linspace(-TURN, 0, 145)
    at = np.linspace(-9, 9, 200)
    assert_allclose(dj.Chi2Curve(x, exact(x), period=TURN).chi2(at), exact(at), atol=2e-3)


@pytest.mark.parametrize("last_shape", [(50,), ()])
def test_curves_of_unlike_lengths_do_not_mix(rng, last_shape):
    """Their tables are joined for one search. Each is a parabola, also beyond its ends."""
    data = {}
    predictions = {}
    expected = []
    for i, length in enumerate([3, 17, 4, 64, 9]):
        x = i + np.append(0, rng.uniform(-3, 3, length - 1))
        data[f"c{i}"] = dj.Chi2Curve(x, ((x - i) * (i + 1)) ** 2)
        at = np.append(rng.uniform(-9, 9, 47), [x.min(), x.max(), x[1]])
        predictions[f"c{i}"] = at[0] if i == 4 and not last_shape else at
        expected.append((predictions[f"c{i}"] - i) * (i + 1))
    for actual, pull in zip(dj.Dataset(data).residuals(predictions), expected, strict=True):
        assert_allclose(actual, pull, atol=1e-11, strict=True)


def test_subsets_floors_and_merging():
    data = (
        {"x": dj.Gaussian(1, 1)} | dj.data.running_masses().select("m_u", "m_tau") | dj.data.nufit()
    )
    floored = data.without("x").with_error_floor(0.05)
    assert floored["m_u"].error == 0.00021
    assert floored["m_tau"].error == pytest.approx(0.05 * 1.72856)
    assert floored["dm2_21"].pull(7.537e-5 * 1.15) == pytest.approx(3)
    assert len(floored.sources) == 2
    with pytest.raises(KeyError, match="'m_tau'"):
        data.select("mtau")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dj.Gaussian(1, 0), "positive"),
        (lambda: dj.Gaussian(np.nan, 1), "finite"),
        (lambda: dj.Gaussian("1", 1), "real number"),
        (lambda: dj.Asymmetric(1, 0.1, -0.1), "positive"),
        (lambda: dj.Asymmetric(1, 0.1, 0.1, three_sigma=(0.95, 2)), "enclose"),
        (lambda: dj.UpperLimit(1, 95), "fraction"),
        (lambda: dj.Correlated([1, 2], [[1, 2], [2, 1]]), "positive definite"),
        (lambda: dj.Correlated([1, 2], [[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: dj.Chi2Curve([1, 1, 2], [1, 0, 1]), "each x once"),
        (lambda: dj.Chi2Curve([0, 90, 180], [1, 0, 1], period=TURN), "unit"),
        (lambda: dj.Dataset({"a": (1, 0.1)}), "Gaussian"),
        (lambda: dj.Dataset({"a": dj.Correlated([1], [[1]])}), "tuple"),
        (lambda: dj.Dataset({"a": dj.Gaussian(1, 1), ("a",): dj.Correlated([1], [[1]])}), "twice"),
        (lambda: dj.data.nufit("NO"), "'normal'"),
    ],
)
def test_bad_measurements(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize("sk", [True, False])
@pytest.mark.parametrize("ordering", ["normal", "inverted"])
@pytest.mark.parametrize("angles", ["sin2", "radians"])
def test_nufits_curves_meet_its_table(ordering, sk, angles):
    table, curves = (dj.data.nufit(ordering, sk=sk, angles=angles, curves=c) for c in (False, True))
    assert list(table) == list(curves)
    for name, row in table.items():
        edges = np.array([row.value + row.plus, row.value - row.minus, *row.three_sigma])
        assert_allclose(abs(curves[name].pull(edges)), [1, 1, 3, 3], atol=0.12)
        if not row.period:
            far = row.value + np.outer([10, 100, 1000], [row.plus, -row.minus])
            assert (curves[name].chi2(far) > 16).all()


def test_the_second_octant():
    assert_allclose(dj.data.nufit(curves=True)["pmns_sin2_theta23"].chi2(0.55), 0.76, atol=0.01)


def test_each_limit_on_the_neutrino_masses_lies_at_its_confidence_level():
    for options, name, limit, confidence in [
        ({}, "m_beta", 0.45, 0.9),
        ({}, "m_betabeta", 0.122, 0.9),
        ({"matrix_element": "largest"}, "m_betabeta", 0.028, 0.9),
        ({}, "m_sum", 0.12, 0.95),
        ({"cosmology": "DESI"}, "m_sum", 0.0642, 0.95),
    ]:
        chi2 = dj.data.mass_limits(**options).select(name).chi2({name: limit})
        assert math.erf(math.sqrt(chi2 / 2)) == pytest.approx(confidence)
    assert "m_sum" not in dj.data.mass_limits(cosmology=None)
    with pytest.raises(ValueError, match="Planck"):
        dj.data.mass_limits(cosmology="WMAP")
