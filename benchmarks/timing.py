"""Timing and tables, shared by the benchmarks."""

import os
import statistics
import sys
import time

import jax

from diagon_jax.linalg import native

SECONDS_A_TURN = 0.15


def start():
    """Give LAPACK its own choice of kernels, turn on x64, and name the machine."""
    pinned = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
    if any(name in os.environ for name in pinned):
        clean = {name: value for name, value in os.environ.items() if name not in pinned}
        os.execve(sys.executable, sys.orig_argv, clean)
    jax.config.update("jax_enable_x64", True)
    device = jax.devices()[0]
    kernel = native.instruction_set() if device.platform == "cpu" else "auto"
    machine = f"{device.device_kind}, {os.cpu_count()} cores, {kernel or 'portable'}"
    print(f"JAX {jax.__version__}, {machine}")


def compiled(function, *args):
    """A call with no arguments, and the seconds that tracing and compiling took."""
    began = time.perf_counter()
    executable = jax.jit(lambda *args: function(*args)).lower(*args).compile()
    return (lambda: executable(*args)), time.perf_counter() - began


def race(calls, rounds=5):
    """The median time of each call, warmed up. They take turns, so that noise hits all alike."""
    times = [[] for _ in calls]
    for call in calls:
        jax.block_until_ready(call())
    for _ in range(rounds):
        for call, own in zip(calls, times, strict=True):
            until = time.perf_counter() + SECONDS_A_TURN
            while (began := time.perf_counter()) < until:
                result = jax.block_until_ready(call())
                own.append(time.perf_counter() - began)
                del result
    return list(map(statistics.median, times))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(title, *cells):
    print(f"\n{title}\n")
    row(*cells)
    print("|" + "---|" * len(cells))
