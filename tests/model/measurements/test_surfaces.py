"""Tables of chi^2 in two observables, NuFIT's among them, and the fundamental domain."""

import json
import pickle
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import diagon_jax as dj

PAIR = ("pmns_sin2_theta23", "pmns_delta")
SPOT_CHECKS = json.loads((Path(__file__).parent / "nufit_spot_checks.json").read_text())
CASES = [(ordering, sk) for ordering in ("normal", "inverted") for sk in (True, False)]


def paraboloid(a, b):
    return ((a - 0.3) / 0.5) ** 2 + ((b - 2 * a + 0.1) / 0.7) ** 2


@pytest.fixture(scope="module")
def tabulated():
    x = np.linspace(-3, 3, 9)
    y = np.linspace(-7, 7, 12)
    return dj.Dataset({("a", "b"): dj.Chi2Surface(x, y, 4 + paraboloid(x[:, None], y))})


def test_a_paraboloid_is_reproduced_with_its_hessian(tabulated, rng):
    a, b = rng.uniform(-3, 3, (2, 200))
    assert_allclose(tabulated.chi2({"a": a, "b": b}), paraboloid(a, b), atol=1e-9)
    for point in ([0.3, 0.5], [0.3, 1.0], [1.0, 1.9]):
        hessian = jax.hessian(lambda p: tabulated.chi2({"a": p[0], "b": p[1]}))(jnp.array(point))
        assert_allclose(hessian, jax.hessian(lambda p: paraboloid(*p))(jnp.array(point)), rtol=1e-5)


def test_a_fit_finds_its_minimum_errors_and_ranges(tabulated):
    best = dj.fit(dict, dict.fromkeys("ab", dj.Uniform(-20, 20)), tabulated, starts=8)
    assert best.starts.converged.all()
    assert_allclose(best.starts.chi2, 0, atol=1e-9)
    assert_allclose(list(best.errors.values()), [0.5, np.hypot(1, 0.7)], rtol=1e-5)
    assert_allclose(best.ranges("a", 2), [(-0.7, 1.3)], atol=1e-4)


def test_one_observable_alone_has_the_profile(tabulated):
    assert_allclose(tabulated.without("b").chi2({"a": 1.3}), 4, atol=0.02)
    assert pickle.loads(pickle.dumps(tabulated)).chi2({"a": 1, "b": 1}) == tabulated.chi2(
        {"a": 1, "b": 1}
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((range(4), range(5), np.eye(5, 4)), "transposing"),
        (([0, 1, 1, 2], range(4), np.eye(4)), "once"),
        ((range(4), range(4), np.full((4, 4), np.nan)), "finite"),
        ((range(4), range(0, 360, 90), np.eye(4), (None, 2 * np.pi)), "unit"),
    ],
)
def test_bad_tables(arguments, message):
    with pytest.raises(ValueError, match=message):
        dj.Chi2Surface(*arguments)


@pytest.mark.parametrize(("ordering", "sk"), CASES)
def test_nufits_table_between_the_shipped_nodes(ordering, sk):
    data = dj.data.nufit(ordering, sk=sk, correlated=True).select(*PAIR)
    x, degrees, chi2 = np.transpose(SPOT_CHECKS[f"{'with' if sk else 'without'}_SK/{ordering}"])
    for turns in (-1, 0, 2):
        point = dict(zip(PAIR, (x, np.radians(degrees + 360 * turns)), strict=True))
        assert_allclose(data.chi2(point) + data[PAIR].offset, chi2, atol=0.05)


def test_the_correlation_disfavours_the_upper_octant_at_maximal_cp_violation():
    point = dict(zip(PAIR, (0.55, 1.5 * np.pi), strict=True))
    correlated = dj.data.nufit(correlated=True)
    assert_allclose(correlated.select(*PAIR).chi2(point), 9.87, atol=0.05)
    curve = dj.data.nufit(curves=True)[PAIR[0]]
    x = np.linspace(0.43, 0.59, 30)
    assert_allclose(correlated.without("pmns_delta")[PAIR[0]].chi2(x), curve.chi2(x), atol=0.05)


@pytest.mark.parametrize(("ordering", "sk"), CASES)
def test_fits_converge_on_nufits_table(ordering, sk):
    data = dj.data.nufit(ordering, sk=sk, correlated=True).select(*PAIR)
    best = dj.fit(dict, {PAIR[0]: dj.Uniform(0.1, 0.9), PAIR[1]: dj.Phase()}, data, starts=32)
    assert best.starts.converged.all()
    assert best.chi2 < 1e-6
    published = dj.data.nufit(ordering, sk=sk)
    assert all(abs(published[name].pull(best.params[name])) < 0.25 for name in PAIR)


def test_the_fundamental_domain_in_a_scan_a_fit_and_a_prior():
    space = {"tau": dj.FundamentalDomain(im_max=3)}

    def predict(p):
        return {"re": p["tau"].real, "im": p["tau"].imag}

    rows = dj.scan(predict, space, points=2000)
    tau = rows["re"] + 1j * rows["im"]
    assert_allclose(tau, rows["re(tau)"] + 1j * rows["im(tau)"])
    assert abs(tau.real).max() <= 0.5
    assert 1 <= abs(tau).min() < 1.01
    assert 2.99 < tau.imag.max() <= 3

    # The data lie inside the circle, so the fit ends on it.
    data = {"re": dj.Gaussian(0.18, 0.1), "im": dj.Gaussian(0.8, 0.1)}
    best = dj.fit(predict, space, data, starts=8)
    assert_allclose(best.params["tau"], (0.18 + 0.8j) / 0.82, atol=1e-5)
    assert best.at_limit == {"im(tau)": "lower"}
    assert_allclose(dj.fit(predict, space, data, starts=best.params).chi2, 1.8**2)

    data = {"re": dj.Gaussian(0.3, 0.01), "im": dj.Gaussian(1.5, 0.02)}
    best = dj.fit(predict, space, data, starts=8)
    assert_allclose(best.covariance, np.diag([0.01, 0.02]) ** 2, atol=1e-10)
    assert_allclose(best.ranges("im(tau)"), [(1.48, 1.52)], atol=1e-5)

    density = dj.LogDensity(predict, space, data)
    position = density.position({"tau": 0.3 + 1.5j})
    assert_allclose(density.params(position)["tau"], 0.3 + 1.5j)
    assert np.isfinite(jax.grad(density)(position)).all()


@pytest.mark.parametrize("filler", [999, 1e6])
@pytest.mark.parametrize("where", ["one node", "far out", "inside", "an edge"])
def test_a_table_with_a_filler_is_right_within_three_sigma_or_refused(where, filler):
    x = np.linspace(-6, 6, 25)
    a, b = np.meshgrid(x, x, indexing="ij")
    table = a**2 + b**2
    filled = {
        "one node": (a == 4) & (b == 4),
        "far out": table > 25,
        "inside": (a == 1) & (b == -2),
        "an edge": b == 6,
    }[where]
    with pytest.raises(ValueError, match=r"jumps from .* at x = "):
        dj.Chi2Surface(x, x, np.where(filled, filler, table))


def test_a_capped_table_keeps_its_values_within_three_sigma(rng):
    x = np.linspace(-6, 6, 25)
    capped = dj.Chi2Surface(x, x, np.minimum(x[:, None] ** 2 + x**2, 25))
    a, b = rng.uniform(-2.4, 2.4, (2, 100))
    chi2 = dj.Dataset({("a", "b"): capped}).chi2({"a": a, "b": b})
    assert_allclose(chi2, a**2 + b**2, atol=0.03)
