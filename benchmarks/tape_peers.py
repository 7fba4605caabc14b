"""Our tape's virtual machine beside those of CasADi and NumExpr, on one core.

    pip install casadi numexpr; python benchmarks/tape_peers.py

The work is like that of a fit: ten thousand multiply-adds on scalars, for 256 points.
"""

import casadi
import numexpr
import numpy as np
from timing import header, race, row, start

from diagon_jax.tape import program
from diagon_jax.tape.graph import Graph
from diagon_jax.tape.symbols import leaves
from diagon_jax.tape.words import to_rows

POINTS = 256
WIDTH = 100
DEPTH = 100


def network(values, multiply_add):
    """Each layer mixes neighbouring values, so every result is used three times."""
    for _ in range(DEPTH):
        values = [multiply_add(values[i], values[i - 1], values[i - 2]) for i in range(WIDTH)]
    return values


def plainly(a, b, c):
    return a * b - c


def ours(x):
    graph = Graph()
    inputs = leaves(graph, "input", x[0])
    tape = program.Tape(graph, [inputs], network([inputs[i] for i in range(WIDTH)], plainly))
    program.core_count = lambda: 1
    return lambda: tape(np.zeros(0), to_rows([x])).view(float)


def with_casadi(x):
    inputs = casadi.SX.sym("x", WIDTH)
    outputs = casadi.vertcat(*network(casadi.vertsplit(inputs), plainly))
    function = casadi.Function("f", [inputs], [outputs]).map(POINTS)
    given = casadi.DM(x.T)
    return lambda: function(given).full().T


def with_numexpr(x):
    numexpr.set_num_threads(1)
    columns = list(x.T.copy())
    return lambda: np.transpose(network(columns, numexpr.NumExpr("a * b - c")))


if __name__ == "__main__":
    start()
    points = np.random.default_rng(0).uniform(-1e-3, 1e-3, (POINTS, WIDTH))
    calls = {"Ours": ours(points), "CasADi": with_casadi(points), "NumExpr": with_numexpr(points)}
    expected = np.transpose(network(list(points.T), plainly))
    times = race(list(calls.values()))
    header("Virtual machines", "Machine", "ns a multiply-add", "Over ours", "Error")
    for (name, call), seconds in zip(calls.items(), times, strict=True):
        nanoseconds = 1e9 * seconds / (POINTS * WIDTH * DEPTH)
        error = abs(call() - expected).max() / abs(expected).max()
        row(name, f"{nanoseconds:.2f}", f"{seconds / times[0]:.1f}", f"{error:.0e}")
