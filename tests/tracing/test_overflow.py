"""Integers in a model never overflow in silence."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import diagon_jax as dj

DATA = {"y": dj.Gaussian(0.01, 0.001)}
LARGE = dj.Choice([10**10, 10**14])

WRONG = {
    "a negative power of ten": (lambda n: 10**n, dj.Integer(-2, 1)),
    "a negative power that does not overflow": (lambda n: 2**n, dj.Choice([-2, 1])),
    "an exponent of seven bits": (lambda n: 10**n, dj.Choice([3, 70])),
    "a square": (lambda n: n**2, LARGE),
    "an inverse square": (lambda n: 1 / jnp.square(n), LARGE),
    "a product with a constant": (lambda n: 10**12 * n, dj.Integer(0, 10**8)),
    "a sum": (lambda n: n + n, dj.Choice([1, 2**62])),
    "a shift": (lambda n: 1 << n, dj.Integer(0, 70)),
    "a product of entries": (jnp.prod, dj.Matrix(dj.Integer(1, 1000), (3, 3))),
    "a matrix product": (lambda n: (n @ n @ n)[0, 0], dj.Matrix(dj.Integer(0, 10**7), (2, 2))),
    "under jit": (jax.jit(lambda n: n * n), LARGE),
    "in a loop": (lambda n: jax.lax.fori_loop(0, 4, lambda _, x: x * n, n), dj.Integer(1, 10**5)),
    "in a branch": (lambda n: jax.lax.cond(n > 1, lambda: n * n, lambda: n), LARGE),
}
RIGHT = {
    "a float base": (lambda n: 10.0**n, range(-2, 2)),
    "a power that fits": (lambda n: 10**n, range(19)),
    "a sign": (lambda n: (-1) ** n, range(-3, 4)),
    "an index": (lambda n: jnp.arange(50.0)[n * n + 1], range(7)),
    "a discarded branch": (lambda n: jnp.where(n >= 0, 10**n, 1 / 10**-n), range(-3, 4)),
}


def model(function):
    return lambda p: {"y": 1.0 * function(p["n"])}


@pytest.mark.parametrize("name", WRONG)
def test_an_overflow_is_refused(name):
    function, parameter = WRONG[name]
    with pytest.raises(OverflowError, match=r"At n = .*'y'.*astype\(float\)"):
        dj.fit(model(function), {"n": parameter}, DATA)


def test_every_way_in_is_checked():
    square = model(lambda n: n**2)
    calls = [
        lambda: dj.scan(square, {"n": LARGE}, points=10),
        lambda: dj.scan(square, {"n": LARGE}, points=dj.Grid(2)),
        lambda: dj.scan(square, {}, points={"n": np.where(np.arange(9999) == 77, -(10**10), 1)}),
        lambda: dj.fit_each(square, {"x": dj.Phase()}, DATA, over={"n": [1] * 300 + [10**10]}),
        lambda: dj.LogDensity(square, {"n": LARGE}, DATA),
        lambda: dj.Choice(np.array([1, 10**19], np.uint64)),
    ]
    for call in calls:
        with pytest.raises(OverflowError, match="float"):
            call()


@pytest.mark.parametrize("name", RIGHT)
def test_sound_integer_arithmetic_is_accepted(name):
    function, values = RIGHT[name]
    rows = dj.scan(model(function), {"n": dj.Integer(values[0], values[-1])}, points=dj.Grid(1))
    assert_allclose(rows["y"], [float(function(n)) for n in values], rtol=1e-15)
