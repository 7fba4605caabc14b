"""Plain calls on one matrix beside the same under `jit`, and a batched gradient beside its value.

    taskset -c 0 python benchmarks/calls.py [plain] [gradients]

To time another release, put the folder that it is unpacked in on PYTHONPATH.
"""

import functools
import sys
import time
from pathlib import Path

import jax
import numpy as np
from kernels import gaussian
from timing import compiled, header, race, row, start

import diagon_jax as dj

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from public_calls import public_calls

POINTS = 4096


def plain():
    columns = "Function", "Plain (us)", "Under jit (us)", "First call (s)", "Largest difference"
    header("One point, given as NumPy arrays", *columns)
    for name, (function, *arguments) in public_calls().items():
        began = time.perf_counter()
        result = jax.block_until_ready(function(*arguments))
        first = time.perf_counter() - began
        jitted = jax.jit(lambda *arguments, function=function: function(*arguments))
        pairs = zip(jax.tree.leaves(result), jax.tree.leaves(jitted(*arguments)), strict=True)
        difference = max(
            abs(1.0 * a - b).max(initial=0) / (1 + abs(b).max(initial=0)) for a, b in pairs
        )
        times = race([functools.partial(f, *arguments) for f in (function, jitted)], rounds=2)
        row(name, *(f"{1e6 * x:,.0f}" for x in times), f"{first:.2f}", f"{difference:.0e}")


def gradients():
    columns = "Sector", "Value (ns)", "Gradient (ns)", "Values", "Compile (s)", "Off a difference"
    header(f"chi^2 of {POINTS} pairs of complex matrices, for each pair", *columns)
    quark_data = dj.data.running_masses("M_Z").without("m_e", "m_mu", "m_tau") | dj.data.ckm_fit()
    sectors = {
        "Quarks": (dj.quark_observables, quark_data),
        "Leptons": (dj.lepton_observables, dj.data.nufit()),
    }
    first, second, direction = np.split(gaussian(3 * POINTS, 3), 3)
    for name, (observables, data) in sectors.items():

        def chi2(first, second, observables=observables, data=data):
            return data.chi2(observables(first, second))

        arguments = jax.device_put((first, second))
        value, _ = compiled(chi2, *arguments)
        gradient, seconds = compiled(jax.grad(lambda *m, f=chi2: f(*m).sum(), (0, 1)), *arguments)
        times = np.array(race([value, gradient])) / POINTS
        slopes = (gradient()[1] * direction).real.sum((1, 2))
        above, below = (jax.jit(chi2)(first, second + x * direction) for x in (1e-6, -1e-6))
        error = np.median(abs((above - below) / 2e-6 / slopes - 1))
        ratio = f"{times[1] / times[0]:.1f}"
        row(name, *(f"{1e9 * x:,.0f}" for x in times), ratio, f"{seconds:.1f}", f"{error:.0e}")


if __name__ == "__main__":
    start()
    for part in (plain, gradients):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
