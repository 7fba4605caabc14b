import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import diagon_jax as dj

PRIORS = [
    (dj.Normal(-2, 0.5), stats.norm(-2, 0.5)),
    (dj.LogNormal(2e-9, 1.5), stats.lognorm(1.5, scale=2e-9)),
]


@pytest.mark.parametrize(("prior", "exact"), PRIORS)
def test_scans_grids_and_folders(tmp_path, prior, exact):
    space = {"x": prior, "u": dj.Uniform(0, 1), "z": dj.Matrix(dj.Complex(real=prior, imag=1), 2)}
    dj.scan(lambda p: {}, pickle.loads(pickle.dumps(space)), points=10**5, out=tmp_path)
    rows = dj.load_scan(tmp_path)
    for name, cdf in [("x", exact.cdf), ("re(z[1])", exact.cdf), ("u", stats.uniform.cdf)]:
        assert stats.kstest(rows[name], cdf).pvalue > 1e-3
    grid = dj.scan(lambda p: {}, {"x": prior}, points=dj.Grid(5))
    assert_allclose(grid["x"], exact.ppf([0.1, 0.3, 0.5, 0.7, 0.9]), rtol=1e-12)


@pytest.mark.parametrize(("prior", "exact"), PRIORS)
def test_a_fit_starts_from_the_prior_and_adds_nothing_to_chi2(engine, tmp_path, prior, exact):
    far = exact.isf(stats.norm.sf(6))
    error = far / 100
    best = dj.fit(dict, {"x": prior}, {"x": dj.Gaussian(far, error)})
    best.save(tmp_path / "fit.json")
    assert_allclose(best.ranges("x"), [(far - error, far + error)], rtol=1e-4)
    assert_allclose(dj.load_fit(tmp_path / "fit.json").errors["x"], error, rtol=1e-5)
    assert best.chi2 < 1e-9

    # After one step, chi^2 still shows where each start began.
    options = {"starts": 2000, "max_steps": 1, "generations": 0}
    low = exact.ppf(1e-12)
    starts = dj.fit(dict, {"x": prior}, {"x": dj.Gaussian(low, error)}, **options).starts
    assert stats.kstest(low + error * np.sqrt(starts.chi2), exact.cdf).pvalue > 1e-3


@pytest.mark.parametrize(("prior", "exact"), PRIORS)
def test_the_log_density_has_the_prior(prior, exact):
    model = lambda p: {"y": 0 * p["x"]}  # noqa: E731
    density = dj.LogDensity(model, {"x": prior}, {"y": dj.Gaussian(0, 1)})
    z = jnp.linspace(-2, 2, 9)[:, None]
    slopes = jax.vmap(jax.grad(lambda z: density.params(z)["x"]))(z)[:, 0]
    expected = exact.logpdf(density.params(z)["x"]) + np.log(slopes)
    assert_allclose(jax.vmap(density)(z), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("kind", "numbers"),
    [
        (dj.Normal, (0, 0)),
        (dj.Normal, (np.nan, 1)),
        (dj.Normal, (1e20, 1)),
        (dj.LogNormal, (-1, 1)),
        (dj.LogNormal, (174, 100)),
    ],
)
def test_bad_priors(kind, numbers):
    with pytest.raises(ValueError, match="Normal"):
        kind(*numbers)
