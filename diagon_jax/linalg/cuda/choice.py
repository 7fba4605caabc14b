"""Which program a CUDA device runs. On a real device it must first match known answers."""

import functools
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from diagon_jax.linalg import known, native
from diagon_jax.linalg.cuda import compiler
from diagon_jax.linalg.cuda.compiler import Program
from diagon_jax.linalg.cuda.nvrtc import Unavailable
from diagon_jax.linalg.kinds import Mode, Task

LARGEST = 16  # beyond this, a matrix is too much for one thread


def devices() -> list[jax.Device]:
    """The CUDA devices of this process; none when compiling for one that is absent."""
    try:
        return jax.local_devices(backend="cuda")
    except RuntimeError:
        return []


def _architecture(device: jax.Device) -> int:
    return int(device.compute_capability.replace(".", ""))


def _error_on(device: jax.Device, task: Task, program: Program) -> float:
    case = known.case(task)
    m = case.operands[0]
    results = [np.zeros(m.shape[:-1], m.real.dtype), *[m] * task.kind.matrices]
    call = jax.ffi.ffi_call(native.CUDA_TARGET, [m] if task.mode == Mode.TRANSPOSED else results)
    options = {"mode": np.int32(task.mode), "kind": np.int32(task.kind), "freeze": True}
    with jax.enable_x64(True), jax.debug_nans(False):
        run = jax.jit(lambda *operands: call(*operands, **options, **program._asdict()))
        return case.error(run(*jax.device_put(case.operands, device)))


def _try_out(device: jax.Device, task: Task, program: Program) -> None:
    # This is called while a program is being lowered. Another thread has none of that state.
    with ThreadPoolExecutor(1) as pool:
        try:
            error = pool.submit(_error_on, device, task, program).result()
        except jax.errors.JaxRuntimeError as failure:
            raise Unavailable(f"it failed on {device.device_kind} ({failure})") from failure
    if not error <= known.ALLOWED:
        raise Unavailable(
            f"it missed known answers on {device.device_kind}, by {error:.3g} eps, for {task}; "
            "please report what `diagon selftest` prints"
        )


def _choose(task: Task) -> Program:
    library, present = native.load(), devices()
    if library.handle is None:
        raise Unavailable(f"its launcher is missing: {library.problem}; reinstall the package")
    if present and not native.has_cuda_driver():
        raise Unavailable("the driver, libcuda.so.1, could not be opened")
    program = compiler.program(task, min(map(_architecture, present), default=None))
    for device in present:
        _try_out(device, task, program)
    return program


@functools.cache
def program_or_problem(task: Task) -> Program | str:
    try:
        return _choose(task)
    except Unavailable as problem:
        return f"The CUDA kernel of diagon_jax is unavailable: {problem}."
