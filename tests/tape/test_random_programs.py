"""Random programs, composed of the functions that test_rules.py tries one at a time."""

import operator

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from back_ends import require_native
from hypothesis import Phase, example, find, given, settings
from hypothesis import strategies as st
from random_programs import STEPS, composed
from taping import jacobian_on_tape, on_tape

from diagon_jax.tape.rules import elementwise, indexing

SIZE = 6
PROGRAMS = st.lists(
    st.tuples(st.sampled_from(sorted(STEPS)), st.integers(0, 99), st.integers(0, 99)),
    min_size=6,
    max_size=12,
)


@pytest.fixture(autouse=True)
def with_the_library():
    require_native()


def largest_difference(steps):
    """Compare the values and the Jacobians of all the steps' results, on the tape and on XLA."""
    function = composed(steps)
    x = np.random.default_rng(len(steps)).uniform(-1, 1, (11, SIZE))
    expected = jax.jit(jax.vmap(lambda x: (function(x), jax.jacfwd(function)(x))))(x)
    actual = *on_tape(function, x), jacobian_on_tape(function, x)
    assert all(np.isfinite(part).all() for part in expected)
    return np.max(
        [np.max(abs(a - b) / (1 + abs(b))) for a, b in zip(actual, expected, strict=True)]
    )


@settings(max_examples=12)
@given(PROGRAMS)
@example([(name, 7 * i + 3, i) for i, name in enumerate(STEPS)])
def test_the_engines_agree(steps):
    assert largest_difference(steps) < 1e-9


@pytest.mark.parametrize(
    ("table", "name", "wrong"),
    [
        (elementwise._OPERATORS, "max", lambda a, b: a.minimum(b)),
        (indexing._COMBINATIONS, "scatter-add", operator.sub),
    ],
    ids=["max", "scatter-add"],
)
def test_a_planted_wrong_rule_is_found(monkeypatch, table, name, wrong):
    monkeypatch.setitem(table, name, wrong)
    search = settings(max_examples=60, phases=[Phase.generate])
    steps = find(PROGRAMS, lambda steps: largest_difference(steps) > 1e-3, settings=search)
    monkeypatch.undo()
    assert largest_difference(steps) < 1e-9


def test_a_slope_that_is_zero_by_construction_stays_zero():
    """Under `jacfwd`, the infinite slope of the root makes its whole row NaN."""

    def function(x):
        return jnp.stack([jnp.sqrt(x[0]) + x[1], 0 * jnp.log(x[0])])

    x = np.array([[0.0, 1.0]])
    assert jacobian_on_tape(function, x).tolist() == [[[np.inf, 1], [0, 0]]]
    np.testing.assert_equal(on_tape(function, x)[0], [[1, np.nan]])
