"""`diagon selftest`: every back end on every device, against known answers and beside LAPACK."""

import functools
import time
from argparse import Namespace
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np

from diagon_jax.cli import commands
from diagon_jax.cli.engine_check import engines_agree
from diagon_jax.linalg import native, primitive, reference_cases
from diagon_jax.linalg.cuda import choice
from diagon_jax.linalg.kinds import Kind, Mode, Task
from diagon_jax.linalg.lowering import Backend

PROBLEMS = [
    (Kind.BIUNITARY, 3, "complex128"),
    (Kind.HERMITIAN, 3, "float32"),
    (Kind.TAKAGI, 6, "complex128"),
]
TIMED_ON_CPU = 2**15
TIMED_ELSEWHERE = 2**18


def _back_ends(device: jax.Device) -> Iterator[tuple[str, Backend]]:
    if device.platform == "cpu":
        for isa, name in enumerate(native.load().instruction_sets):
            yield f"native ({name})", Backend("native", isa)
    elif device in choice.devices():
        yield "native (CUDA)", Backend("native", 0)
    yield "portable", Backend("portable", 0)


def _bound(mode: Mode, kind: Kind, backend: Backend) -> Callable[..., list[jax.Array]]:
    return functools.partial(primitive.CALLS[mode].bind, kind=kind, backend=backend, freeze=True)


def _checks(device: jax.Device, backend: Backend) -> Iterator[tuple[Task, float]]:
    for kind, n, dtype in PROBLEMS:
        for mode in Mode:
            task = Task(mode, kind, n, np.dtype(dtype))
            case = reference_cases.case(task)
            yield (
                task,
                case.error(_bound(mode, kind, backend)(*jax.device_put(case.operands, device))),
            )


def _nanoseconds(function: Callable[[jax.Array], object], m: jax.Array) -> float:
    """Return the time for one matrix: the best of five calls, after one that compiles."""
    compiled = jax.jit(function)
    times = []
    for _ in range(6):
        began = time.perf_counter()
        jax.block_until_ready(compiled(m))
        times.append(time.perf_counter() - began)
    return 1e9 * min(times[1:]) / len(m)


def _report(device: jax.Device) -> bool:
    count = TIMED_ON_CPU if device.platform == "cpu" else TIMED_ELSEWHERE
    m = np.random.default_rng(0).normal(size=(count, 3, 3, 2)).view(complex)[..., 0]
    batch = jax.device_put(m, device)
    passed = True
    try:
        peer = _nanoseconds(jnp.linalg.svd, batch)
        about_peer = f"takes {peer:,.1f} ns at 3x3"
    except RuntimeError as failure:  # of cuSOLVER, say, which our own kernel does not need
        peer = None
        about_peer = f"could not be timed ({failure})"
    print(f"\n{device.device_kind}:{device.id}; jnp.linalg.svd {about_peer}")
    for name, backend in _back_ends(device):
        try:
            errors = dict(_checks(device, backend))
            ours = _nanoseconds(_bound(Mode.DECOMPOSE, Kind.BIUNITARY, backend), batch)
        except RuntimeError as failure:
            print(f"  {name:18} FAILED  {failure}", flush=True)
            passed = False
            continue
        wrong = {
            task: error for task, error in errors.items() if not error <= reference_cases.ALLOWED
        }
        speed = f"{ours:,.1f} ns" + (f", {peer / ours:.1f} times svd" if peer else "")
        verdict = (
            f"{'FAILED' if wrong else 'ok':7} worst error {np.max([*errors.values()]):.0f} eps"
        )
        print(f"  {name:18} {verdict}; {speed}", flush=True)
        for task, error in wrong.items():
            print(f"    {task}: {error:.3g} eps")
        passed &= not wrong
    return passed


def selftest(options: Namespace) -> None:
    commands.info(options)
    devices = dict.fromkeys([*jax.local_devices(), *jax.local_devices(backend="cpu")])
    reports = [_report(device) for device in devices]
    reports.append(engines_agree())
    if not all(reports):
        raise RuntimeError(
            "A back end or an engine failed. Please paste all of the above into a bug report."
        )
    print("\nEvery back end matches the known answers.")
