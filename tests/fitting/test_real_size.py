"""Fits and scans of real size. Each runs in a child process, so that a hang is a failure."""

import os
import signal
import textwrap
import time

import pytest
from processes import run_python, start_python

pytestmark = pytest.mark.usefixtures("engine")

PRELUDE = """
import os, sys
if sys.argv[1] == "one core":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
import jax, jax.numpy as jnp, numpy as np, diagon_jax as dj
from numpy.testing import assert_allclose
"""
CORES = ["all cores", *(["one core"] if hasattr(os, "sched_setaffinity") else [])]


def run(code, cores="all cores"):
    run_python(PRELUDE + textwrap.dedent(code), cores, timeout=240)


@pytest.mark.parametrize("cores", CORES)
@pytest.mark.slow
def test_many_parameters_and_many_starts(cores):
    run(
        """
        for size, starts in (10, 10_000), (27, 256), (200, 1), (200, 70):
            space = {"x": dj.Matrix(dj.Uniform(0, 1), shape=size)}
            model = lambda p: {"y": (p["x"] ** 2).sum()}
            best = dj.fit(model, space, {"y": dj.Gaussian(5, 0.1)}, starts=starts)
            assert best.converged and best.chi2 < 1e-10, best
            assert_allclose((best.params["x"] ** 2).sum(), 5)
        """,
        cores,
    )


def test_two_general_complex_yukawa_matrices():
    run("""
        space = dict.fromkeys(["up", "down"], dj.Matrix(dj.Complex(dj.LogUniform(1e-4, 200))))
        data = dj.data.running_masses().without("m_e", "m_mu", "m_tau") | dj.data.ckm_fit()
        best = dj.fit(lambda p: dj.quark_observables(p["up"], p["down"]), space, data, starts=96)
        assert len(best.coordinates) == 36 and best.chi2 < 1e-6, best
    """)


@pytest.mark.parametrize("cores", CORES)
@pytest.mark.slow
def test_models_that_call_lapack(cores):
    run(
        """
        base = np.diag(np.arange(1.0, 25)) + 0.1 * np.cos(np.add.outer(range(24), range(24)))

        def predict(p, np=jnp):
            m = base + p["x"] * np.eye(24)
            return {
                "trace": np.trace(np.linalg.inv(m)),
                "lowest": np.linalg.eigvalsh(m + 1)[0],
                "largest": np.linalg.svdvals(2 * m)[0],
                "root": np.linalg.cholesky(3 * m)[-1, -1],
            }

        data = {name: dj.Gaussian(x, 0.01) for name, x in predict({"x": 0.7}, np).items()}
        space = {"x": dj.Uniform(0, 2)}
        assert_allclose(dj.fit(predict, space, data, starts=128).params["x"], 0.7, rtol=1e-6)
        rows = dj.scan(predict, space, points=8000, chunk=1000)
        assert_allclose(rows["trace"][-1], predict({"x": rows["x"][-1]}, np)["trace"])
        """,
        cores,
    )


def test_a_model_with_a_batch_of_its_own():
    run("""
        stack = np.arange(1, 301)[:, None, None] * np.eye(12)
        model = lambda p: {"y": jnp.linalg.inv(stack * p["x"]).sum()}
        data = {"y": dj.Gaussian(6 * (1 / np.arange(1, 301)).sum(), 0.1)}
        best = dj.fit(model, {"x": dj.Uniform(1, 3)}, data, starts=40)
        assert_allclose(best.params["x"], 2, rtol=1e-6)
    """)


def test_a_scan_with_nine_heavy_states():
    run("""
        entry = dj.Complex(dj.Uniform(0.5, 1))
        space = {"d": dj.Matrix(entry, (3, 9)), "m": dj.Matrix(entry, (9, 9), symmetry="symmetric")}
        model = lambda p: {"m3": dj.masses(dj.seesaw_light(p["d"], p["m"]))[2]}
        rows = dj.scan(model, space, points=100_000, columns=["m3"])
        assert len(rows) == 100_000 and (rows["m3"] > 0).all()
    """)


@pytest.mark.parametrize(
    "call",
    [
        'fit(model, space, {"y": dj.Gaussian(5, 0.1)}, starts=10**5',
        "scan(model, space, points=10**12, keep=False",
    ],
)
def test_ctrl_c_stops_it(call):
    code = f"""
space = {{"x": dj.Matrix(dj.Uniform(0, 1), shape=200)}}
model = lambda p: {{"y": (p["x"] ** 2).sum()}}
import signal; signal.signal(signal.SIGINT, signal.default_int_handler)
dj.{call}, progress=True)
"""
    process = start_python(PRELUDE + code, "all cores")
    try:
        while process.stderr.read(1) not in ("%", ""):  # the progress bar
            pass
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
    finally:
        process.kill()
