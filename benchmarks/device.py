"""Decompositions, a gradient, a scan and a fit on JAX's default device, beside jnp.linalg.svd.

    python benchmarks/device.py [--small]

Each measurement is printed as a line of JSON as soon as it is known. `./run gpu` runs this on the
GPU and on the CPU, and joins the two.
"""

import json
import sys
import time
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import scan_models as models
from kernels import difference, error, gaussian, gradient_through
from timing import compiled, race, start

import diagon_jax as dj
from diagon_jax.tracing.runtime import Devices

SHRINK = 64 if "--small" in sys.argv else 1


def report(work, unit, ours, peer=None, compiling=None, accuracy=""):
    figures = {"ours": ours, "svd": peer, "compile": compiling, "error": accuracy}
    print(json.dumps({"work": work, "unit": unit, **figures}), flush=True)


def beside_svd(work, ours, peer, m, check):
    """Time both on one batch. If the peer fails, as cuSOLVER may, ours is still reported."""
    m = jnp.asarray(m)
    call, compiling = compiled(ours, m)
    (seconds,) = race([call], 2)
    try:
        peer_call, _ = compiled(peer, m)
        peer_time = 1e9 * race([peer_call], 1)[0] / len(m)
        accuracy = check(m, call(), peer_call())
    except jax.errors.JaxRuntimeError as failure:
        print(f"jnp.linalg.svd failed: {failure}", file=sys.stderr)
        peer_time = None
        accuracy = ""
    report(work, "ns a matrix", 1e9 * seconds / len(m), peer_time, compiling, accuracy)


def decompositions(count):
    for n in (3, 6, 9):
        beside_svd(
            f"`diagonalize`, n = {n}",
            dj.diagonalize,
            jnp.linalg.svd,
            gaussian(count * 9 // n**2, n),
            lambda m, ours, _: error(m, ours),
        )
    beside_svd(
        "Gradient of masses and mixing, n = 3",
        gradient_through(lambda m: dj.diagonalize(m)[:2]),
        gradient_through(lambda m: jnp.linalg.svd(m)[1::-1]),
        gaussian(count, 3),
        lambda _, ours, peer: difference(ours, peer),
    )


def timed_scan(predict, points):
    """Return the nanoseconds a point, the seconds before the first point, and the best chi^2."""
    ready = []
    compile_once = Devices.compile

    def noting(*args, **options):
        program = compile_once(*args, **options)
        ready.append(time.perf_counter())
        return program

    began = time.perf_counter()
    with mock.patch.object(Devices, "compile", noting):
        rows = dj.scan(predict, models.QUARK_SPACE, models.QUARK_DATA, points=points, best=1)
    return 1e9 * (time.perf_counter() - ready[0]) / points, ready[0] - began, rows


def scan(points):
    ours, compiling, best = timed_scan(models.froggatt_nielsen, points)
    try:
        peer, _, _ = timed_scan(models.froggatt_nielsen_on_svd, points // 32)
    except jax.errors.JaxRuntimeError as failure:
        print(f"jnp.linalg.svd failed: {failure}", file=sys.stderr)
        peer = None
    report(
        "Froggatt-Nielsen scan", "ns a point", ours, peer, compiling, f"chi2 {best['chi2'][0]:.3g}"
    )


def fit(starts):
    """Fit the README's texture twice. The second time nothing is compiled."""
    size = dj.LogUniform(1e-3, 0.3)
    texture = [[0, 0, size], [0, size, dj.Complex(size)], [0, 0, size]]
    space = {"m": dj.Matrix(texture, symmetry="symmetric")}
    data = dj.data.nufit(correlated=True)

    def predict(p):
        return dj.lepton_observables(np.diag([0.000511, 0.1057, 1.777]), p["m"])

    seconds = []
    for seed in (0, 1):
        began = time.perf_counter()
        best = dj.fit(predict, space, data, starts=starts, seed=seed)
        seconds.append(time.perf_counter() - began)
    first, second = seconds
    work = f"The README's fit, {starts} starts"
    report(work, "s", second, None, max(first - second, 0), f"chi2 {best.chi2:.3g}")


if __name__ == "__main__":
    start()
    on_cpu = jax.default_backend() == "cpu"
    decompositions((2**16 if on_cpu else 2**18) // SHRINK)
    scan((2**21 if on_cpu else 2**26) // SHRINK)
    fit(4096 // SHRINK)
