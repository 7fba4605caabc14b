"""Random programs, composed of the functions that test_rules.py tries one at a time."""

import functools
import operator

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from back_ends import require_native
from random_programs import STEPS, composed
from taping import jacobian_on_tape, on_tape

from diagon_jax.tape.rules import complex_functions, elementwise, indexing

SIZE = 6
ALLOWED = 1e-9
POINTS = np.random.default_rng(0).uniform(-1, 1, (11, SIZE))


@pytest.fixture(autouse=True)
def with_the_library():
    require_native()


def random_programs(seed):
    """Deal all steps out to four programs, and give each step two earlier results at random."""
    rng = np.random.default_rng(seed)
    hands = np.array_split(rng.permutation(sorted(STEPS)), 4)
    return [tuple((name, *rng.integers(99, size=2)) for name in hand) for hand in hands]


@functools.cache
def on_xla(steps):
    function = composed(steps)
    return jax.jit(jax.vmap(lambda x: (function(x), jax.jacfwd(function)(x))))(POINTS)


def agree(steps):
    """Compare the values and the Jacobians of all the steps' results, on the tape and on XLA."""
    function = composed(steps)
    actual = *on_tape(function, POINTS), jacobian_on_tape(function, POINTS)
    pairs = zip(actual, on_xla(steps), strict=True)
    return all(np.allclose(a, b, ALLOWED, ALLOWED) for a, b in pairs)


@pytest.mark.parametrize("seed", range(3))
def test_the_engines_agree(seed):
    assert [steps for steps in random_programs(seed) if not agree(steps)] == []


@pytest.mark.parametrize(
    ("table", "name", "wrong"),
    [
        (elementwise._OPERATORS, "max", lambda a, b: a.minimum(b)),
        (elementwise._OPERATORS, "xor", operator.or_),
        (elementwise._OPERATORS, "add_any", operator.sub),  # which only derivatives use
        (elementwise._ALSO_COMPLEX, "log", lambda z: complex_functions.log(z).conj()),
        (indexing._COMBINATIONS, "scatter-add", operator.sub),
    ],
    ids=["max", "xor", "add_any", "complex log", "scatter-add"],
)
def test_a_planted_wrong_rule_is_found(monkeypatch, table, name, wrong):
    monkeypatch.setitem(table, name, wrong)
    assert not all(map(agree, random_programs(0)))


def test_a_slope_that_is_zero_by_construction_stays_zero():
    """Under `jacfwd`, the infinite slope of the root makes its whole row NaN."""

    def function(x):
        return jnp.stack([jnp.sqrt(x[0]) + x[1], 0 * jnp.log(x[0])])

    x = np.array([[0.0, 1.0]])
    assert jacobian_on_tape(function, x).tolist() == [[[np.inf, 1], [0, 0]]]
    np.testing.assert_equal(on_tape(function, x)[0], [[1, np.nan]])
