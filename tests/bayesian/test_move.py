"""The move by itself leaves known distributions unchanged, and does move."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from tqdm import tqdm

import diagon_jax as dj
from diagon_jax.bayesian.constrained_hmc import move
from diagon_jax.bayesian.landscape import Landscape
from diagon_jax.bayesian.target import Anchors, Target
from diagon_jax.fitting.engines.choice import engine_for
from diagon_jax.model.model import Model

COUNT = 4000
UNIT = dj.Normal(0, 1)


def landscape_of(pulls, space):
    names = [f"y{i}" for i in range(len(pulls(dict.fromkeys(space, 0.5))))]
    model = Model(
        lambda p: dict(zip(names, pulls(p), strict=True)),
        space,
        dict.fromkeys(names, dj.Gaussian(0, 1)),
    )
    return Landscape(engine_for(model, COUNT), tqdm(disable=True))


def moved(landscape, x, rng, target=Target()):  # noqa: B008
    particles = landscape.particles(x)
    for _ in range(2):
        particles, _ = move(landscape, target, particles, 1.0, 15, rng)
    assert np.median(abs(particles.x - x).max(1)) > 0.3
    return particles.x


def assert_follow(*pairs):
    for values, distribution in pairs:
        assert stats.kstest(values, distribution.cdf).pvalue > 1e-3


@pytest.mark.parametrize("repeats", [1, 3], ids=["by normals", "by tangents"])
def test_a_funnel(rng, repeats):
    """Without the determinant, the particles would leave the wide end for the narrow one."""
    landscape = landscape_of(
        lambda p: [p["x"] * jnp.exp(p["y"]) * 10 / repeats**0.5] * repeats, {"x": UNIT, "y": UNIT}
    )
    grid = np.linspace(-7, 7, 4001)
    density = stats.norm.pdf(grid) / np.hypot(1, 10 * np.exp(grid))
    marginal = stats.rv_histogram((density[1:] + density[:-1], grid), density=True)
    y = marginal.ppf(rng.random(COUNT))
    x, y = moved(
        landscape, np.transpose([rng.normal(size=COUNT) / np.hypot(1, 10 * np.exp(y)), y]), rng
    ).T
    assert_follow((y, marginal), (x * np.hypot(1, 10 * np.exp(y)), stats.norm))


def test_a_thin_curve_that_winds_round_a_phase(rng):
    space = {"x": dj.Normal(0, 1), "angle": dj.Phase()}
    landscape = landscape_of(lambda p: [(p["x"] - 1e-3 * jnp.sin(3 * p["angle"])) / 1e-7], space)
    angle = rng.uniform(0, 2 * np.pi, COUNT)
    x, angle = moved(
        landscape,
        np.transpose([1e-3 * np.sin(3 * angle) + 1e-7 * rng.normal(size=COUNT), angle]),
        rng,
    ).T
    assert_follow(
        (angle / (2 * np.pi) % 1, stats.uniform),
        ((x - 1e-3 * np.sin(3 * angle)) / 1e-7, stats.norm),
    )


def test_a_tempered_target_on_a_spring_beside_nan(rng):
    landscape = landscape_of(lambda p: [2 * p["x"] + 0 * jnp.sqrt(p["y"])], {"x": UNIT, "y": UNIT})
    target = Target(0.5, 1.0, Anchors(landscape, np.zeros((1, 2))))
    start = rng.normal(size=(COUNT, 2)) / np.sqrt([4, 2])
    x, y = moved(landscape, np.transpose([start[:, 0], abs(start[:, 1])]), rng, target).T
    assert_follow((2 * x, stats.norm), (2**0.5 * y, stats.halfnorm))


def test_steps_between_discrete_values(rng):
    landscape = landscape_of(lambda p: [0.5 * p["n"]], {"n": dj.Integer(0, 3)})
    shares = stats.norm.pdf(0.5 * np.arange(4))
    exact = stats.rv_histogram((shares, np.linspace(0, 1, 5)), density=True)
    x = moved(landscape, landscape.from_cube(exact.ppf(rng.random((COUNT, 1)))), rng)
    assert_follow((landscape.to_cube(x)[:, 0], exact))
