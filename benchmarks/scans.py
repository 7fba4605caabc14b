"""Scans from sampling to chi^2. Each runs in its own process, for its peak memory.

python benchmarks/scans.py [--billion]
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import jax
import numpy as np
import scan_models as models
from timing import header, row, start

import diagon_jax as dj
from diagon_jax.scanning import engine
from diagon_jax.tracing.runtime import Devices

QUARKS = (models.QUARK_SPACE, models.QUARK_DATA, 30)
MODELS = {
    "Froggatt-Nielsen": (models.froggatt_nielsen, *QUARKS),
    "Froggatt-Nielsen on `svd`": (models.froggatt_nielsen_on_svd, *QUARKS),
    "6x6 seesaw anarchy": (models.anarchy, models.ANARCHY_SPACE, models.ANARCHY_DATA, 10),
}


def measure(name, points, screened=False):
    predict, space, data, cut = MODELS[name]
    compile_once = Devices.compile
    ready = []
    to_host = engine.to_host
    crossed = [0]
    started = []
    run = engine.Engine.run

    def running(*args):
        started.append(True)
        return run(*args)

    def counting(values):
        crossed[0] += sum(x.nbytes for x in jax.tree.leaves(values))
        return to_host(values)

    def noting(*args, **options):
        result = compile_once(*args, **options)
        if not started:  # the small programs that select rows count as the scan's own time
            ready.append(time.perf_counter())
        return result

    engine.to_host = counting
    engine.Engine.run = running
    with tempfile.TemporaryDirectory() as out, mock.patch.object(Devices, "compile", noting):
        began = time.perf_counter()
        scanned = dj.scan(
            predict,
            space,
            data,
            points=points,
            columns=[*data, "chi2"],
            out=out,
            **({"max_chi2": cut} if screened else {"keep": lambda row: row["chi2"] <= cut}),
        )
        seconds = time.perf_counter() - ready[-1]
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (
            20 if sys.platform == "darwin" else 10
        )
        early = scanned["chi2"][scanned["index"] < 10**6]
    row(
        name + ", `max_chi2`" * screened,
        f"{points:.0e}",
        f"{seconds:.1f}",
        f"{points / seconds:,.0f}",
        f"{ready[-1] - began:.1f}",
        f"{peak:.0f}",
        f"{len(scanned):,}",
        f"{crossed[0] / points:.2f}",
    )
    return points / seconds, early


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--billion", action="store_true", help="run 1e9 points, and nothing else")
    ours, on_svd, anarchy = MODELS
    runs = [
        (ours, 10**7),
        (on_svd, 10**6),
        (ours, 10**7, True),
        (anarchy, 10**7),
        (anarchy, 10**7, True),
    ]
    runs = [(ours, 10**9)] if parser.parse_args().billion else runs
    start()
    header(
        "Scans to a folder",
        "Model",
        "Points",
        "Seconds",
        "Points a second",
        "Compile (s)",
        "Peak MiB",
        "Rows",
        "Bytes to the host a point",
    )
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        results = [pool.submit(measure, *run).result() for run in runs]
    if len(results) > 1:
        (rate, chi2), (peer_rate, peer_chi2) = results[:2]
        print(f"\n{rate / peer_rate:.1f} times the pipeline on svd;", end=" ")
        print(
            f"chi2 differs by at most {np.max(abs(chi2 / peer_chi2 - 1)):.0e} on {len(chi2)} rows."
        )
