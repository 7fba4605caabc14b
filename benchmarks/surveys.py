"""Surveys, each from a cold start in a process of its own.

python benchmarks/surveys.py nine-link | overhead | folder | all-quarks

"""

import itertools
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import header, row, start

import diagon_jax as dj

SMALL = lambda p: {"y": p["x"] ** 2 * p["k"], "z": p["x"]}  # noqa: E731
SMALL_SPACE = {"x": dj.Uniform(0, 9)}
SMALL_DATA = {"y": dj.Gaussian(4, 0.1), "z": dj.Gaussian(2, 1)}
QUARKS = {"up": "general", "down": "general"}


def timed(call):
    """Return the result, the seconds on the clock, and those of all cores."""
    began = time.perf_counter(), time.process_time()
    result = call()
    return result, time.perf_counter() - began[0], time.process_time() - began[1]


def example():
    sys.path.append(str(Path(__file__).parents[1] / "examples"))
    import nine_link

    return nine_link


def nine_link():
    model = example()
    fits, seconds, _ = timed(lambda: dj.fit_each(model.predict, {}, model.DATA, model.TEXTURES))
    table = fits.to_table()
    viable = np.flatnonzero(table["chi2"].to_numpy() < model.VIABLE_CHI2)
    header("The nine-link textures", "Seconds", "Viable", "Established", "Classes")
    classes = itertools.chain(*(model.viable_phases(fits[i]) for i in viable))
    row(f"{seconds:.1f}", len(viable), sum(table["established"].to_pylist()), len(list(classes)))


def small(count, **options):
    over = {"k": np.linspace(1, 2, count)}
    return dj.fit_each(SMALL, SMALL_SPACE, SMALL_DATA, over, starts=1, **options)


def overhead():
    header("Entries with one start, after a first call", "Entries", "ms an entry")
    small(2)
    for count in (200, 5000):
        row(count, f"{1e3 * timed(lambda count=count: small(count).to_table())[1] / count:.2f}")


def folder():
    header("Small entries, written to a folder", "Entries", "Seconds", "Peak MiB")
    for count in (10**4, 10**5):
        with tempfile.TemporaryDirectory() as out:
            seconds = timed(lambda count=count, out=out: small(count, out=out))[1]
        row(
            f"{count:,}", f"{seconds:.0f}", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
        )


def all_quarks():
    masses = dj.data.running_masses("M_Z").without("m_e", "m_mu", "m_tau")
    data = masses | dj.data.ckm_fit()
    header("All quark textures", "Zeros", "Classes", "chi2 < 9", "Established", "Seconds")
    for zeros in range(13):
        found = dj.textures(QUARKS, zeros=zeros, size=dj.LogUniform(1e-4, 200))
        fits, seconds, _ = timed(lambda found=found: dj.fit_each(quarks, {}, data, found))
        table = fits.to_table()
        counts = (table["chi2"].to_numpy() < 9).sum(), sum(table["established"].to_pylist())
        row(zeros, len(found), *counts, f"{seconds:.1f}")


def quarks(p):
    return dj.quark_observables(p["up"], p["down"])


if __name__ == "__main__":
    start()
    tasks = {x.__name__.replace("_", "-"): x for x in (nine_link, overhead, folder, all_quarks)}
    if len(sys.argv) != 2 or sys.argv[1] not in tasks:
        sys.exit(__doc__)
    tasks[sys.argv[1]]()
