"""Tests and times the package on this machine's GPU, and writes one report. `./run gpu` starts it.

Every step runs in a process of its own, with a limit on its time. So the report is written even if
the kernel crashes or hangs. This file itself needs only Python's standard library.
"""

import argparse
import importlib.util
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

ROOT = Path(__file__).parents[1]
# All is over after this many seconds. The steps have limits of their own too, so that a slow one
# leaves time for the later ones.
TOTAL_SECONDS = 510
TEST_SECONDS = 150
TIMING_SECONDS = 110
GRACE_SECONDS = 10  # for a process to end after Ctrl-C, before it is killed
MAX_WORKERS = 8
# These compare with mpmath, for many more inputs. They get the time that is left at the end.
WIDER_TESTS = ["tests/linalg/test_accuracy.py", "tests/linalg/derivatives/test_first_order.py"]


class Outcome(NamedTuple):
    """How a process ended, and the lines that it printed."""

    status: int
    was_stopped: bool
    lines: list[str]


class Report:
    """Runs the steps, prints what they print, and collects the text of the report."""

    def __init__(self, began: float, on_cpu: bool) -> None:
        self.on_cpu = on_cpu
        self.deadline = began + TOTAL_SECONDS
        self.text = ["# diagon_jax on " + ("the CPU, in place of a GPU" if on_cpu else "a GPU")]
        self.failures: list[str] = []

    def run(self, command: list[str], seconds: float, on_cpu: bool = False) -> Outcome:
        """Run a command in the checkout, and show its output as it comes."""
        paths = [str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])]
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(paths),
            "PYTHONUNBUFFERED": "1",
            "DIAGON_JAX_REQUIRE_NATIVE": "1",
            "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # several workers share the device
        }
        if on_cpu or self.on_cpu:
            environment["JAX_PLATFORMS"] = "cpu"
        process = subprocess.Popen(
            command,
            cwd=ROOT,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            start_new_session=True,  # so that its children can be stopped with it
        )
        lines: list[str] = []

        def show() -> None:
            for line in process.stdout:
                print(line, end="", flush=True)
                lines.append(line.rstrip())

        reader = threading.Thread(target=show, daemon=True)
        reader.start()
        try:
            process.wait(max(0, min(seconds, self.deadline - time.time())))
            was_stopped = False
        except subprocess.TimeoutExpired:
            was_stopped = True
        finally:
            stop(process)
        reader.join(GRACE_SECONDS)
        return Outcome(process.returncode, was_stopped, lines)

    def section(self, title: str) -> None:
        print(f"\n== {title}", flush=True)
        self.text += ["", f"## {title}", ""]

    def quote(self, lines: list[str]) -> None:
        self.text += ["", "```text", *lines, "```"]


def stop(process: subprocess.Popen) -> None:
    """Send Ctrl-C to a process that is still running, and kill it if that does not end it."""
    if process.poll() is not None:
        return
    os.killpg(process.pid, signal.SIGINT)
    try:
        process.wait(GRACE_SECONDS)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def has_gpu() -> bool:
    probe = [sys.executable, "-c", "import jax; jax.devices('cuda')"]
    return subprocess.run(probe, capture_output=True).returncode == 0


def describe_machine(report: Report) -> None:
    report.section("The machine")
    outcome = report.run([sys.executable, "-m", "diagon_jax", "info"], TIMING_SECONDS)
    report.quote(outcome.lines)
    if outcome.status or not any(
        line.split() == ["back", "end", "native"] for line in outcome.lines
    ):
        report.failures.append("the native kernel is not available")


def count_results(results: Path) -> dict[str, list[int]]:
    """Return how many tests of each file passed and failed, from pytest's XML."""
    counts: dict[str, list[int]] = {}
    cases = ElementTree.parse(results).iter("testcase") if results.exists() else ()
    for case in cases:
        kinds = {child.tag for child in case}
        if case.get("name") and "skipped" not in kinds:
            failed = not kinds.isdisjoint({"failure", "error"})
            counts.setdefault(case.get("classname") or case.get("name"), [0, 0])[failed] += 1
    return counts


def run_tests(report: Report, title: str, selection: list[str], seconds: float) -> Outcome:
    report.section(title)
    command = [sys.executable, "-m", "pytest", "-q", "--one-kernel", "-m", "not slow", *selection]
    command += ["-W", "error:Using the slower portable back end:RuntimeWarning"]
    if importlib.util.find_spec("xdist"):
        command += ["-n", "auto", f"--maxprocesses={MAX_WORKERS}"]
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder, "results.xml")
        outcome = report.run([*command, f"--junitxml={results}"], seconds)
        counts = count_results(results)

    report.text += ["| Tests | Passed | Failed |", "|---|---|---|"]
    report.text += [
        f"| {name} | {passed} | {failed} |" for name, (passed, failed) in counts.items()
    ]
    if outcome.was_stopped:
        report.text += ["", "The time ran out, so some of these tests did not run."]
    if any(failed for _, failed in counts.values()) or (outcome.status and not outcome.was_stopped):
        report.failures.append(f"{title.lower()} failed")
        report.quote(outcome.lines[-200:])
    return outcome


def run_wider_tests(report: Report) -> None:
    title = "The wider tests of the kernel"
    if missing := [name for name in ("mpmath", "hypothesis") if not importlib.util.find_spec(name)]:
        report.section(title)
        report.text.append(f"They did not run, as they need {' and '.join(missing)}.")
    elif report.on_cpu:  # the suite runs them all on the CPU anyway
        run_tests(report, title, [*WIDER_TESTS, "-k", "known_answers or isolated"], TOTAL_SECONDS)
    else:
        run_tests(report, title, WIDER_TESTS, TOTAL_SECONDS)


def measure(report: Report, on_cpu: bool) -> dict[str, dict]:
    """Return the figures of benchmarks/device.py, by the name of the work."""
    command = [sys.executable, "benchmarks/device.py", *["--small"] * report.on_cpu]
    outcome = report.run(command, TIMING_SECONDS, on_cpu)
    if outcome.status:
        how = "ran out of time" if outcome.was_stopped else "failed"
        report.failures.append(f"the timings on the {'CPU' if on_cpu else 'GPU'} {how}")
        report.quote(outcome.lines[-40:])
    rows = [json.loads(line) for line in outcome.lines if line.startswith('{"work"')]
    return {row["work"]: row for row in rows}


def time_work(report: Report) -> None:
    report.section("Times")
    on_device = measure(report, on_cpu=False)
    on_cpu = on_device if report.on_cpu else measure(report, on_cpu=True)

    def number(value: float | None) -> str:
        return "-" if value is None else f"{value:.3g}"

    report.text += [
        "| Work | Unit | Ours | With `jnp.linalg.svd` | Ours on the CPU | Compile (s) | Error |",
        "|---|---|---|---|---|---|---|",
    ]
    for work, row in on_device.items():
        times = row["ours"], row["svd"], on_cpu.get(work, {}).get("ours"), row["compile"]
        cells = [work, row["unit"], *map(number, times), row["error"]]
        report.text.append(f"| {' | '.join(cells)} |")


def main() -> int:
    parser = argparse.ArgumentParser(prog="./run gpu", description=__doc__.splitlines()[0])
    parser.add_argument("--on-cpu", action="store_true", help="try all steps, small, on the CPU")
    parser.add_argument("--out", type=Path, default=Path("gpu-report.md"), help="the report's file")
    parser.add_argument("--only-check", action="store_true", help="only look for a GPU")
    options = parser.parse_args()
    if not (options.on_cpu or has_gpu()):
        print(
            "JAX finds no NVIDIA GPU. Run this on a node that has one, with JAX for CUDA; PYTHON "
            "names the interpreter. `./run gpu --on-cpu` tries the steps on the CPU.",
            file=sys.stderr,
        )
        return 1
    if options.only_check:
        return 0

    # ./run says when it began, so that building the kernel counts towards the limit.
    report = Report(float(os.environ.get("RUN_BEGAN", time.time())), options.on_cpu)
    try:
        describe_machine(report)
        title = "The tests of accuracy, derivatives, sharding, fits and scans"
        if run_tests(report, title, ["tests/device"], TEST_SECONDS).was_stopped:
            report.failures.append("the first tests ran out of time")
        time_work(report)
        run_wider_tests(report)
    except KeyboardInterrupt:
        report.failures.append("it was interrupted")

    verdict = f"FAILED: {'; '.join(report.failures)}." if report.failures else "No test failed."
    text = "\n".join([report.text[0], "", verdict, *report.text[1:], ""])
    options.out.write_text(text, "utf-8")
    print(f"\n{text}\nThis report is in {options.out}.")
    return int(bool(report.failures))


if __name__ == "__main__":
    sys.exit(main())
