"""What NumPy makes of a traced function, against the compiled one."""

import jax
import numpy as np
import pytest
from programs import PROGRAMS

from diagon_jax.inference import replay
from diagon_jax.inference.interpreter import interpret
from diagon_jax.inference.sampling import unit_points

CASES = PROGRAMS | {
    f"slopes of {name}": jax.jacfwd(PROGRAMS[name]) for name in ("flavour", "loops", "shapes")
}


@pytest.mark.parametrize("name", CASES)
def test_it_agrees_with_the_compiled_function(name):
    compiled = jax.jit(CASES[name])
    for x in np.random.default_rng(2).uniform(0.1, 2, (3, 6)):
        found, expected = interpret(compiled, x), compiled(x)
        assert jax.tree.structure(found) == jax.tree.structure(expected)
        for a, b in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
            assert (type(a), a.dtype, a.shape) == (np.ndarray, b.dtype, b.shape)
            np.testing.assert_allclose(a, b, rtol=1e-10, atol=1e-12)


def test_random_points_keep_every_bit():
    def points(index):
        return unit_points(5, index, 7)

    index = np.array([0, 1, 2**31, 2**62])
    np.testing.assert_array_equal(interpret(points, index), jax.jit(points)(index))


def test_few_operations_of_a_flavour_model_are_left_to_jax(monkeypatch):
    left, as_traced = [], replay.as_traced
    monkeypatch.setattr(replay, "as_traced", lambda e, x: left.append(e) or as_traced(e, x))
    interpret(CASES["slopes of flavour"], np.linspace(0.2, 1.7, 6))
    assert 0 < len(left) < 30
