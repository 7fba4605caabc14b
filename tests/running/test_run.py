import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import unitary_group

import diagon_jax as dj

M_Z = 91.1876
GUT = 2e16
SUSY = dj.Susy(3e3, 10.0, -0.1, 0.05, 0.02)


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


@pytest.fixture(scope="module")
def high():
    rng = np.random.default_rng(3)
    heavy = gaussian(rng, 3, 3) * np.outer([1e5, 1e6, 1e7], [1e5, 1e6, 1e7])
    evolved = dj.run(dj.data.couplings(), M_Z, GUT, susy=SUSY)
    return evolved._replace(
        y_neutrino=gaussian(rng, 3, 3) * [0.003, 0.03, 0.3], m_heavy=heavy + heavy.T
    )


def same_observables(a, b, rtol):
    a, b = (x if isinstance(x, dict) else dj.yukawa_observables(x) for x in (a, b))
    for name, value in b.items():
        assert_allclose(a[name], value, rtol=rtol, err_msg=name)


@pytest.mark.slow
def test_against_wilson(rng):
    from wilson.run.smeft.rge import smeft_evolve
    from wilson.util import smeftutil

    low = dj.data.couplings()
    weinberg = gaussian(rng, 3, 3) * 1e-15
    low = low._replace(y_charged=gaussian(rng, 3, 3) / 9, weinberg=weinberg + weinberg.T)
    g1, g2, g3 = low.gauge
    names = {"Gu": low.y_up, "Gd": low.y_down, "Ge": low.y_charged, "llphiphi": low.weinberg.conj()}
    given = smeftutil.add_missing(
        names | {"gp": g1 * 0.6**0.5, "g": g2, "gs": g3, "Lambda": 2 * low.quartic, "m2": 0}
    )
    expected = smeft_evolve(given, M_Z, 1e10, method="DOP853", rtol=1e-10, atol=1e-13)
    evolved = dj.run(low, M_Z, 1e10, loops=1)
    for ours, name in zip((*evolved[:3], evolved.weinberg.conj()), names, strict=True):
        assert_allclose(ours, expected[name], rtol=1e-6)
    assert_allclose(
        [2 * evolved.quartic, evolved.gauge[2]],
        np.real([expected["Lambda"], expected["gs"]]),
        atol=1e-6,
    )


def test_up_then_down(high):
    low = dj.run(high._replace(y_neutrino=None, m_heavy=None), GUT, M_Z, susy=SUSY)
    measured = dj.data.couplings()
    same_observables(low, measured, 1e-7)
    assert_allclose([*low.gauge, low.quartic], [*measured.gauge, measured.quartic], rtol=1e-7)


def test_changes_of_basis_and_conventions(high):
    q, u, d, lepton, e = unitary_group.rvs(3, size=5, random_state=1)
    n = np.exp([1j, 2j, 3j]) * np.eye(3)[[2, 0, 1]]
    turned = high._replace(
        y_up=q @ high.y_up @ u, y_down=q @ high.y_down @ d, y_charged=lepton @ high.y_charged @ e,
        y_neutrino=lepton @ high.y_neutrino @ n, m_heavy=n.T @ high.m_heavy @ n,
    )  # fmt: skip
    expected = dj.run(high, GUT, M_Z, susy=SUSY)
    assert not expected.m_heavy.any()
    same_observables(dj.run(turned, GUT, M_Z, susy=SUSY), expected, 1e-9)
    for convention, write in (("RL", dj.adj), ("superpotential", jnp.conj)):
        given = dj.Couplings(*map(write, high[:5]), None, *high[6:])
        low = dj.run(given, GUT, M_Z, susy=SUSY, convention=convention)
        same_observables(dj.yukawa_observables(low, convention=convention), expected, 1e-12)


@pytest.mark.parametrize("stop", [1e13, 3e3, 500.0])
def test_a_stop_on_the_way_changes_nothing(high, stop):
    middle = dj.run(high, GUT, stop, susy=SUSY)
    low = dj.run(middle, stop, M_Z, susy=SUSY, start_theory="MSSM" if stop > 3e3 else "SM")
    same_observables(low, dj.run(high, GUT, M_Z, susy=SUSY), 2e-6)


def test_light_couplings_keep_their_digits(high):
    tiny = np.array([1e-20, 1e-9, 1])
    first, second = (
        dj.masses(
            dj.run(
                high._replace(y_charged=(high.y_charged + 0.01) * x), GUT, M_Z, susy=SUSY
            ).y_charged
        )
        / x
        for x in (tiny, tiny * [1e-9, 1e-3, 1])
    )
    assert_allclose(first, second, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("susy", [None, dj.Susy(1e3, 30.0)])
def test_any_top_coupling_with_default_gauge_and_quartic(susy):
    measured = dj.data.couplings()
    high = dj.run(measured, M_Z, GUT, susy=susy)
    tops = np.array([1, 1e-3, 0.3, 2, 4, 7, 30])
    texture = dj.Couplings(high.y_up * tops[:, None, None], high.y_down, high.y_charged)
    with pytest.warns(UserWarning, match="1 of 7 points.*y_up"):
        low, error = dj.run(texture, GUT, M_Z, susy=susy, error=True)
    assert_allclose(low.gauge[0], measured.gauge, rtol=1e-5)
    assert_allclose(low.gauge[:-1], np.broadcast_to(measured.gauge, (6, 3)), rtol=0.05)
    assert_allclose(low.quartic[:-1], measured.quartic, rtol=1e-6)
    assert (error[:-1] < np.where(dj.masses(texture.y_up[:-1])[:, 2] < 2, 1e-6, 4e-6)).all()
    assert all(np.isnan(x[-1]).all() for x in jax.tree.leaves(low))


def test_a_landau_pole_on_the_way_up_and_the_error_estimate():
    low = dj.data.couplings()
    with pytest.warns(UserWarning, match="2 of 3 points"):
        evolved = dj.run(low, M_Z, GUT, susy=dj.Susy(1e3, np.array([0.8, 5, 90])))
    assert np.isnan(evolved.y_up).any((1, 2)).tolist() == [True, False, True]
    coarse, error = dj.run(low, M_Z, GUT, steps=8, error=True)
    actual = abs(coarse.y_up - dj.run(low, M_Z, GUT).y_up).max() / abs(coarse.y_up).max()
    assert actual / 2 < error < 10 * actual


def slopes(f, x, h=1e-4):
    return np.array([(f(x + h * e) - f(x - h * e)) / (2 * h) for e in np.eye(len(x))]).T


@pytest.mark.slow
def test_derivatives_in_scales_tan_beta_and_couplings(high):
    def f(x):
        start, end, scale, tan_beta, top = np.array([GUT, M_Z, 3e3, 10, 1]) * jnp.exp(x)
        texture = dj.Couplings(
            top * high.y_up, high.y_down, high.y_charged, weinberg=1e-15 * high.y_neutrino
        )
        low = dj.run(texture, start, end, susy=dj.Susy(scale, tan_beta), steps=8, loops=1)
        return jnp.log(abs(low.y_down[2, 2] * low.weinberg[0, 1] * low.y_up[2, 2]))

    x = np.zeros(5)
    assert_allclose(jax.jit(jax.grad(f))(x), slopes(jax.jit(f), x), rtol=1e-6)


@pytest.mark.slow
def test_second_derivatives_through_thresholds(high):
    def f(x):
        given = high._replace(
            y_neutrino=high.y_neutrino[:, 1:], m_heavy=high.m_heavy[1:, 1:] + 1e13 * x[0]
        )
        return abs(dj.run(given, GUT, 1e9 * jnp.exp(x[1]), steps=8, loops=1).weinberg[1, 2]) * 1e15

    both = jax.jit(lambda x: (jax.jacfwd(f)(x), jax.jacfwd(jax.grad(f))(x)))
    assert_allclose(both(np.zeros(2))[1], slopes(lambda x: both(x)[0], np.zeros(2)), rtol=1e-5)


@pytest.mark.parametrize("count", [2, 3])
def test_derivatives_at_equal_heavy_masses(rng, count):
    """Orthogonal couplings of one length keep the masses equal all the way down."""
    low = dj.data.couplings()
    push = gaussian(rng, count, count)
    yukawa = 0.7 * unitary_group.rvs(3, random_state=2)[:, :count]

    def f(x, start):
        heavy = 1e12 * (np.eye(count) + x[0] * (push + push.T))
        given = low._replace(
            y_up=low.y_up / 2,
            y_charged=0 * low.y_charged,
            y_neutrino=yukawa,
            m_heavy=heavy,
            gauge=(0.5, 0.5, 0.6),
        )
        evolved = dj.run(given, start, 1e9, steps=8, loops=1).weinberg.ravel() * 1e12
        return jnp.concatenate([evolved.real, evolved.imag])

    both = jax.jit(lambda x, start: jax.jvp(lambda x: f(x, start), (x,), (np.ones(1),)))
    for start in (1e11, 1e14):
        expected = slopes(lambda x, start=start: both(x, start)[0], np.zeros(1))[:, 0]
        assert_allclose(both(np.zeros(1), start)[1], expected, atol=2e-5 * abs(expected).max())


def test_neutrino_masses_of_each_kind(rng):
    low = dj.data.couplings()
    y = gaussian(rng, 3, 2) * 1e-6
    v = 246 / 2**0.5
    heavy = np.diag([10.0, 30])
    seesaw = dj.yukawa_observables(low._replace(y_neutrino=y, m_heavy=heavy))
    assert_allclose(seesaw["m_3"], 1e9 * np.linalg.norm(v**2 * y @ np.linalg.inv(heavy) @ y.T, 2))
    dirac = dj.yukawa_observables(low._replace(y_neutrino=y), tan_beta=1.0)
    assert_allclose([dirac["m_3"], dirac["m_betabeta"]], [1e9 * 123 * np.linalg.norm(y, 2), 0])


def test_the_data_at_other_scales():
    for name, scale in (("M_Z", M_Z), ("1e12 GeV", 1e12)):
        table = dj.data.running_masses(name)
        observables = dj.data.running_masses(scale)
        for key, row in table.items():
            assert abs(observables[key].value - row.value) < 0.5 * observables[key].error
            assert 0.75 * row.error < observables[key].error < 1.3 * row.error + 1e-3 * row.value
    for form in ("standard", "wolfenstein", "moduli"):
        for key, row in dj.data.ckm_fit(form, scale=M_Z).items():
            assert_allclose(row.summary()[:3], dj.data.ckm_fit(form)[key].summary()[:3], rtol=1e-9)


def test_the_data_are_those_of_the_running(high):
    data = dj.data.running_masses(GUT, SUSY) | dj.data.ckm_fit(scale=GUT, susy=SUSY)
    assert data.chi2(dj.yukawa_observables(high, tan_beta=SUSY.tan_beta)) < 1e-6
    assert "MSSM" in data.sources[0].scheme
    with pytest.raises(ValueError, match="Landau"):
        dj.data.running_masses(GUT, SUSY._replace(tan_beta=0.5))


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"y_up": np.eye(2)}, {}, "3x3"),
        ({"m_heavy": np.eye(2)}, {}, "needs `y_neutrino`"),
        ({"m_heavy": np.eye(2), "y_neutrino": np.ones((2, 3))}, {}, "transposing"),
        ({"gauge": (1, 2)}, {}, "g1, g2, g3"),
        ({"quartic": np.ones(2)}, {"end": np.ones(3)}, "broadcast"),
        ({}, {"loops": 3}, "1 to 2"),
        ({}, {"end": -1}, "GeV"),
        ({}, {"susy": (1e3, 10)}, "dj.Susy"),
        ({}, {"susy": dj.Susy(1e3, 10, -1)}, "above -1"),
    ],
)
def test_bad_input(changes, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dj.run(dj.data.couplings()._replace(**changes), **{"start": M_Z, "end": 1e3} | options)
