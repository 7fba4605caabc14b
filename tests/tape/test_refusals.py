"""The tape runs only what it knows, so a later JAX can make it slower, but never wrong."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from back_ends import require_native
from jax import lax
from jax.extend.core import ClosedJaxpr
from taping import jacobian_on_tape, on_tape

import diagon_jax as dj
from diagon_jax.tape import graph
from diagon_jax.tape.interpreter import evaluate
from diagon_jax.tape.library import Unsupported
from diagon_jax.tape.symbols import leaves

X = np.ones((1, 4))


@pytest.fixture(autouse=True)
def with_the_library():
    require_native()


def doubled_until_large(x):
    return lax.while_loop(lambda x: x < 9, lambda x: 2 * x, x)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (jax.scipy.special.gammaln, "operation lgamma"),
        (lambda x: jnp.linalg.eigh(x.reshape(2, 2)), "operation eigh"),
        (lambda x: x.astype(np.float32), "type float32"),
        (lambda x: x.astype(np.uint64), "type uint64"),
        (lambda x: jnp.tanh(x + 0j), "tanh on the type complex128"),
        (lambda x: jax.random.normal(jax.random.key(0)) * x, "type key|operation random"),
        (lambda x: x.at[0].apply(jnp.sin), "applies a function"),
        (lambda x: jax.debug.print("{}", x), "side effect"),
        (lambda x: dj.masses(x.reshape(2, 2), backend="portable"), "portable"),
        (jax.vmap(doubled_until_large), "under vmap"),
        (lambda x: lax.cond(x[0] > 0, doubled_until_large, abs, x[0]), "within a branch"),
        (lambda x: lax.exp(x, accuracy=lax.Tolerance(ulps=9)), "exp with accuracy="),
        (lambda x: jnp.outer(jnp.tile(x, 999), jnp.tile(x, 999)), "more than 1,500,000"),
    ],
)
def test_what_it_does_not_know(function, reason):
    with pytest.raises(Unsupported, match=reason):
        on_tape(function, X)


def test_a_loop_with_derivatives():
    with pytest.raises(Unsupported, match="loop that has derivatives"):
        jacobian_on_tape(lambda x: doubled_until_large(x[0])[None], X)


def test_a_graph_that_fills_up_within_one_rule(monkeypatch):
    monkeypatch.setattr(graph, "MAX_SIZE", 60)
    with pytest.raises(Unsupported, match="more than 60"):
        on_tape(lambda x: jnp.sqrt(x + 0j), X)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda params: params | {"wraps": True}, "with the parameter wraps"),
        (lambda params: {"axis": params["axis"]}, "without the parameter reverse"),
    ],
)
def test_a_primitive_whose_parameters_have_changed(change, reason):
    traced = jax.make_jaxpr(lax.cumsum)(X[0]).jaxpr
    (equation,) = traced.eqns
    later = traced.replace(eqns=[equation.replace(params=change(equation.params))])
    own = graph.Graph()
    with pytest.raises(Unsupported, match=reason):
        evaluate(own, ClosedJaxpr(later, ()), leaves(own, "input", X[0]))


def test_a_primitive_whose_result_has_changed():
    traced = jax.make_jaxpr(lambda x: lax.transpose(x, (1, 0)))(X).jaxpr
    (equation,) = traced.eqns
    later = traced.replace(eqns=[equation.replace(params={"permutation": (0, 1)})])
    own = graph.Graph()
    with pytest.raises(Unsupported, match="transpose with the results"):
        evaluate(own, ClosedJaxpr(later, ()), leaves(own, "input", X))
