"""The same work in this version and in another, in turns, each in its own process.

python benchmarks/baseline.py /path/to/the/other/environment/bin/python
"""

import json
import subprocess
import sys
import time

import jax.numpy as jnp
import s4_by_hand
import scan_models as models
from kernels import batch_for, gaussian
from timing import compiled, header, race, row, start

import diagon_jax as dj


def seconds(call):
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def scan(predict, space, data, cut, points):
    """A scan of a tenth of the size stands for the time that compiling takes."""
    options = {"keep": lambda row: row["chi2"] < cut, "columns": [*data, "chi2"]}
    _, short, long = (
        seconds(lambda count=count: dj.scan(predict, space, data, points=count, **options))
        for count in (points // 10, points // 10, points)
    )
    return 1e9 * (long - short) / (0.9 * points)


def kernel(function, *matrices):
    return 1e9 * race([compiled(function, *map(jnp.asarray, matrices))[0]], 4)[0] / len(matrices[0])


def measure():
    figures = {}
    model = (s4_by_hand.predict, s4_by_hand.SPACE, s4_by_hand.DATA)
    for seed, call in enumerate(("first", "second")):
        figures[f"S4' fit of 512 starts, {call} call (s)"] = seconds(
            lambda seed=seed: dj.fit(*model, starts=512, seed=seed)
        )
    quarks = models.froggatt_nielsen, models.QUARK_SPACE, models.QUARK_DATA, 30
    figures["Froggatt-Nielsen scan (ns a point)"] = scan(*quarks, 10**7)
    figures["6x6 seesaw scan (ns a point)"] = scan(
        models.anarchy, models.ANARCHY_SPACE, models.ANARCHY_DATA, 10, 5 * 10**6
    )
    for function in (dj.quark_observables, dj.lepton_observables):
        figures[f"`{function.__name__}` (ns a point)"] = kernel(
            function, gaussian(10**5, 3), gaussian(10**5, 3)
        )
    for n in (3, 16):
        figures[f"`diagonalize_hermitian`, n = {n} (ns)"] = kernel(
            dj.diagonalize_hermitian, gaussian(batch_for(n), n)
        )
    return figures


if __name__ == "__main__":
    start()
    if sys.argv[1] == "--measure":
        print(json.dumps(measure()))
        sys.exit()
    runs = [
        json.loads(subprocess.check_output([python, __file__, "--measure"]).splitlines()[-1])
        for python in [sys.executable, sys.argv[1]] * 2
    ]
    header("Beside another version; the better of two turns", "Work", "This", "The other", "Ratio")
    for name in runs[0]:
        ours, theirs = (min(run[name] for run in runs[k::2]) for k in (0, 1))
        row(name, f"{ours:,.1f}", f"{theirs:,.1f}", f"{theirs / ours:.2f}")
