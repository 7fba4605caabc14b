"""Runs a function of one point on a tape and on XLA, for a batch of points."""

import jax
import numpy as np

import diagon_jax  # noqa: F401, as it registers the rules
from diagon_jax.tape.graph import Graph
from diagon_jax.tape.interpreter import evaluate
from diagon_jax.tape.program import Tape
from diagon_jax.tape.symbols import leaves
from diagon_jax.tape.words import from_rows, to_rows

NOTHING_SHARED = np.zeros(0, np.int64)


def one_point(batch):
    return jax.ShapeDtypeStruct(batch.shape[1:], batch.dtype)


def run(graph, inputs, outputs, batches):
    return from_rows(Tape(graph, inputs, outputs)(NOTHING_SHARED, to_rows(batches)), outputs)


def on_tape(function, *batches):
    """Return the leaves of the function's result, each with a row for each point."""
    shapes = [one_point(batch) for batch in batches]
    graph = Graph()
    inputs = [leaves(graph, "input", shape) for shape in shapes]
    return run(graph, inputs, evaluate(graph, jax.make_jaxpr(function)(*shapes), *inputs), batches)


def on_xla(function, *batches):
    return [np.asarray(x) for x in jax.tree.leaves(jax.jit(jax.vmap(function))(*batches))]


def jacobian_on_tape(function, batch):
    """Return the Jacobian of a function from one real vector to another, as a fit finds it."""
    shape = one_point(batch)
    traced = jax.make_jaxpr(lambda x, dx: jax.jvp(function, (x,), (dx,))[1])(shape, shape)
    graph = Graph()
    x = leaves(graph, "input", shape)
    (change,) = evaluate(graph, traced, x, leaves(graph, "direction", shape))
    return run(graph, [x], [x.with_nodes(graph.columns(change.nodes))], [batch])[0]
