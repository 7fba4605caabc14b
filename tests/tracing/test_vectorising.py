"""Scalar results that are joined into vector operations keep their values and derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from diagon_jax.tracing.slicing import equation_count
from diagon_jax.tracing.snapshot import Snapshot
from diagon_jax.tracing.vectorising import MANY_RESULTS

COUNT = MANY_RESULTS + 32
GRID = np.linspace(0.1, 1, COUNT)
X = np.array([0.3, 0.7, 1.1])
# Each gives the result of this number from the parameters, an array, and the result before.
FORMULAS = [
    lambda i, x, table, last: table[i % 8, i % 20],
    lambda i, x, table, last: jnp.unstack(table[i % 2])[i % 5] * x[i % 3],
    lambda i, x, table, last: jnp.where(x[0] > GRID[i], jnp.exp(GRID[i] * x[1]), x[2] ** (i % 2)),
    lambda i, x, table, last: abs((x + 1j * GRID[i]).sum()) + jax.nn.relu(x[0] - GRID[i]),
    lambda i, x, table, last: jnp.interp(x[0], np.array([0, 1.0]), table[i % 8, :2]),
    lambda i, x, table, last: 0.9 * last + x[1],
    lambda i, x, table, last: x[0],
    lambda i, x, table, last: float(i),
]


def model(choices):
    def predict(p):
        table = jnp.sin(p["x"][0] * GRID).reshape(8, 20)
        results = [p["x"][2]]
        for i in range(COUNT):
            results.append(FORMULAS[choices[i % len(choices)]](i, p["x"], table, results[-1]))
        return {f"y{i}": jnp.asarray(result) for i, result in enumerate(results)}

    return Snapshot(predict, {"x": X})


@settings(max_examples=6)
@given(st.lists(st.integers(0, len(FORMULAS) - 1), min_size=1, max_size=5), st.randoms())
def test_values_and_derivatives_in_any_order(choices, random):
    snapshot = model(choices)
    names = random.sample(list(snapshot.shapes), COUNT - 9)
    actual = jax.jvp(lambda x: snapshot.results({"x": x}).stacked(names), (X,), (X**2,))
    expected = jax.jvp(lambda x: [*map(snapshot({"x": x}).get, names)], (X,), (X**2,))
    assert_allclose(actual, np.array(expected), rtol=1e-13, atol=1e-15)


def test_each_formula_alone_and_all_together():
    for choices in [*([i] for i in range(len(FORMULAS))), range(len(FORMULAS))]:
        snapshot = model(choices)
        names = list(snapshot.shapes)
        assert_allclose(
            snapshot.results({"x": X}).stacked(names), [*snapshot({"x": X}).values()], 1e-13
        )


def test_a_few_formulas_become_a_few_operations():
    snapshot = model([0, 6, 7])
    traced = jax.make_jaxpr(lambda x: snapshot.results({"x": x}).stacked(list(snapshot.shapes)))(X)
    assert equation_count(traced.jaxpr) < 50
