"""The CPU time of whole fits on the tape and on XLA, each in a new process.

    python benchmarks/engines.py                     # the tape beside XLA
    python benchmarks/engines.py /path/to/package    # also beside the release unpacked there

Add the names of some cases to run only those. The processes take turns, and each figure is the
median of three. Times include tracing and compiling, as that is what a user waits for.
"""

import json
import os
import resource
import statistics
import subprocess
import sys
import time
from pathlib import Path

import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from timing import header, row, start

import diagon_jax as dj

sys.path.append(str(Path(__file__).parents[1] / "examples"))
TURNS = int(os.environ.get("TURNS", "3"))


def timed(call):
    began = time.process_time()
    result = call()
    return result, time.process_time() - began


def first_and_later(predict, space, data, **options):
    best, first = timed(lambda: dj.fit(predict, space, data, **options))
    _, later = timed(lambda: dj.fit(predict, space, data, seed=1, **options))
    return {"first fit (s)": first, "later fit (s)": later, "chi2": best.chi2}


def readme():
    def predict(p):
        return dj.lepton_observables(jnp.diag(jnp.array([0.000511, 0.1057, 1.777])), p["m"])

    size = dj.LogUniform(1e-3, 0.3)
    texture = [[0, 0, size], [0, size, dj.Complex(size)], [0, 0, size]]
    space = {"m": dj.Matrix(texture, symmetry="symmetric")}
    data = dj.data.nufit(correlated=True)
    best, first = timed(lambda: dj.fit(predict, space, data))
    best.ranges("m_sum", sigma=3)
    whole = time.process_time()  # since the process began
    _, later = timed(lambda: dj.fit(predict, space, data, seed=1))
    return {
        "first fit (s)": first,
        "with imports and ranges (s)": whole,
        "later fit (s)": later,
        "chi2": best.chi2,
    }


def example(name, **options):
    def case():
        model = __import__(name)
        return first_and_later(model.predict, model.SPACE, model.DATA, **options)

    return case


def unknown_operation():
    """The tape has no rule for the gamma function, and finds that out only at the model's end."""
    import four_zero

    def predict(p):
        observables = four_zero.predict(p)
        return observables | {"gamma": jax.scipy.special.gammaln(observables["m_t"])}

    return first_and_later(predict, four_zero.SPACE, four_zero.DATA)


def many_measurements():
    x = np.linspace(0, 1, 1000)
    data = {f"y{i}": dj.Gaussian(y, 0.1) for i, y in enumerate(2 * np.exp(-3 * x))}

    def predict(p):
        curve = p["a"] * jnp.exp(-p["b"] * x)
        return {name: curve[i] for i, name in enumerate(data)}

    return first_and_later(predict, {"a": dj.Uniform(0, 9), "b": dj.Uniform(0, 9)}, data)


def many_parameters(size):
    def case():
        mixing = np.eye(size) + np.random.default_rng(0).normal(size=(size, size)) / size
        data = {f"y{i}": dj.Gaussian(0.5, 0.01) for i in range(size)}

        def predict(p):
            return dict(zip(data, jnp.unstack(jnp.sin(mixing @ p["x"])), strict=True))

        return first_and_later(predict, {"x": dj.Matrix(dj.Uniform(0, 1), size)}, data, starts=8)

    return case


CASES = {
    "readme": readme,
    "minimal_so10": example("minimal_so10"),
    "four_zero": example("four_zero"),
    "modular_s4_seesaw": example("modular_s4_seesaw"),
    "froggatt_nielsen": example("froggatt_nielsen", generations=0),
    "littlest_seesaw": example("littlest_seesaw", starts=8),
    "unknown_operation": unknown_operation,
    "many_measurements": many_measurements,
    "50_parameters": many_parameters(50),
    "200_parameters": many_parameters(200),
}


def compare(name, contenders):
    runs = {label: [] for label in contenders}
    for _ in range(TURNS):
        for label, variables in contenders.items():
            command = [sys.executable, __file__, "--measure", name]
            printed = subprocess.check_output(command, env=os.environ | variables)
            runs[label].append(json.loads(printed.splitlines()[-1]))
    ours, *others = contenders
    header(name, "Figure", *contenders, *(f"Over {label}" for label in others))
    for figure in runs[ours][0]:
        medians = [statistics.median(run[figure] for run in runs[label]) for label in contenders]
        ratios = [f"{medians[0] / x:.2f}" if "(s)" in figure else "" for x in medians[1:]]
        row(figure, *(f"{median:.4g}" for median in medians), *ratios)


if __name__ == "__main__":
    start()
    if sys.argv[1:2] == ["--measure"]:
        figures = CASES[sys.argv[2]]()
        figures["peak MiB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        print(json.dumps(figures))
        sys.exit()
    contenders = {"Default": {"DIAGON_JAX_ENGINE": "auto"}, "XLA": {"DIAGON_JAX_ENGINE": "xla"}}
    for path in (word for word in sys.argv[1:] if word not in CASES):
        contenders[Path(path).name] = {"PYTHONPATH": path}
    for name in [word for word in sys.argv[1:] if word in CASES] or CASES:
        compare(name, contenders)
