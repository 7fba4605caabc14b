"""NL2SOL on problems whose pulls stay large, at bounds and kinks, and where a model fails.

The first problems are numbers 16, 6 and 2 of Moré, Garbow and Hillstrom, ACM Trans. Math. Softw. 7
(1981) 17, with their starting points and their minima.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from least_squares_problems import as_fit, brown_dennis, freudenstein_roth, jennrich_sampson
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import diagon_jax as dj
from diagon_jax.fitting.engines.choice import engine_for
from diagon_jax.fitting.multistart.minimiser import Minimiser
from diagon_jax.fitting.solvers import nl2sol
from diagon_jax.fitting.solvers.cholesky import solve_each
from diagon_jax.model.model import Model
from diagon_jax.tracing import lapack

pytestmark = pytest.mark.usefixtures("engine")


def problem(residuals, size, low, high):
    return as_fit(residuals, [low] * size, [high] * size)


@pytest.mark.parametrize(
    ("residuals", "start", "bound", "minimum"),
    [
        (brown_dennis, [25, 5, -5, -1], 50, 85822.2),
        (jennrich_sampson, [0.3, 0.4], 1, 124.362),
        (freudenstein_roth, [0.5, -2], 30, 48.9842),
    ],
)
def test_large_residuals(residuals, start, bound, minimum):
    arguments = problem(residuals, len(start), -bound, bound)
    best = dj.fit(*arguments, starts={"x": np.array(start, float)})
    assert best.converged
    assert_allclose(best.chi2, minimum, rtol=3e-6)
    assert best.starts.steps[0] <= 50
    # The Jacobian is singular at the last two minima, so only the Hessian gives their errors.
    hessian = jax.hessian(lambda x: (residuals(x) ** 2).sum() / 2)(best.params["x"])
    assert_allclose(best.covariance, np.linalg.inv(hessian), rtol=5e-3)


@pytest.mark.parametrize(("low", "high"), [(-5, 5), (0, 20), (-20, -1)])
def test_minima_on_bounds_against_scipy(low, high):
    best = dj.fit(*problem(brown_dennis, 4, low, high), starts=8)
    peer = least_squares(
        brown_dennis, np.full(4, (low + high) / 2), bounds=(low, high), ftol=1e-14, max_nfev=10**4
    )
    assert best.at_limit
    assert best.starts.converged.all()
    assert_allclose(best.starts.chi2, 2 * peer.cost, rtol=1e-6)


def test_a_minimum_on_a_kink():
    def residuals(x):
        return jnp.stack([1 + abs(x[0] - 0.3), x[1] - x[0]])

    best = dj.fit(*problem(residuals, 2, -2, 2), starts=8)
    assert best.converged
    assert_allclose(best.starts.chi2, 1, atol=1e-4)
    assert_allclose(best.params["x"], 0.3, atol=1e-3)
    assert "ranges()" in str(best)


def steep_wall(x):
    wall = jnp.exp(jnp.minimum(300 * (x[0] + x[2] - 1), 150))
    return jnp.stack([x[0] - 3, 30 * (x[1] - jnp.sin(4 * x[0])), x[2] - x[1], wall])


def test_a_step_into_a_steep_wall_freezes_no_start(rng):
    starts = rng.uniform(-2, 0.4, (32, 3))
    best = dj.fit(*problem(steep_wall, 3, -2, 2), starts={"x": starts})
    assert best.starts.converged.all()
    for minimum in best.minima:
        peer = least_squares(steep_wall, minimum.params["x"], bounds=(-2, 2))
        assert_allclose(minimum.chi2, 2 * peer.cost, rtol=1e-6)


def test_nan_on_part_of_the_space_costs_only_those_starts():
    def residuals(x):
        return jnp.stack([jnp.sqrt(x[0]) - 0.1, jnp.log(x[1]) + 3, x[0] + x[1]])

    best = dj.fit(*problem(residuals, 2, -1, 1), starts=64)
    survivors = best.starts.chi2[np.isfinite(best.starts.chi2)]
    assert 8 <= len(survivors) <= 24
    assert_allclose(survivors, best.chi2, atol=1e-6)


@pytest.mark.parametrize("spoilt", [np.nan, np.inf, -1e300, 1e30])
def test_a_start_recovers_from_a_bad_curvature_estimate(spoilt):
    minimiser = Minimiser(engine_for(Model(*problem(jennrich_sampson, 2, -1, 1)), starts=1))
    state = minimiser.resume(minimiser.start(np.array([[0.65, 0.7]])), 3)
    secant = np.diag([spoilt, spoilt])[None]
    state = minimiser.resume(state._replace(secant=secant, trusts_secant=np.ones(1, bool)), 200)
    assert nl2sol.converged(state).all()
    assert_allclose(state.chi2, 124.362, rtol=3e-6)


@pytest.mark.parametrize(("starts", "size"), [(32, 3), (32, 16), (32, 19), (7, 30), (3, 40)])
def test_the_systems_of_all_starts_in_groups_that_lapack_does_not_split(rng, starts, size):
    roots = rng.normal(size=(starts, 2, size, 2 * size))
    matrices = roots @ roots.mT
    vectors = rng.normal(size=(starts, size))
    expected = np.linalg.solve(matrices, vectors[:, None, :, None])[..., 0]
    matrices[1, 1] *= -1
    expected[1, 1] = np.nan
    solve = jax.jit(jax.vmap(solve_each))
    assert_allclose(solve(matrices, vectors), expected, atol=1e-12)
    assert 0 < lapack.overload(solve.lower(matrices, vectors).as_text()) < 1


def test_ranges_profiles_and_the_report_compile_no_second_model(caplog):
    best = dj.fit(*problem(freudenstein_roth, 2, -30, 30), starts=8)
    with jax.log_compiles():
        str(best)
        best.ranges("r0")
        best.profile("x[0]")
        best.profile(("x[1]", "r1"), points=5)
        messages = [record.getMessage() for record in caplog.records]
        jax.jit(lambda x: x + 1)(1.0)
    assert len(caplog.records) > len(messages)
    assert [x for x in messages if x.startswith("Compiling") and "unit_points" not in x] == []
