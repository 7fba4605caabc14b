"""Which program a CUDA device runs. On a real device it must first match known answers."""

import functools
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from diagon_jax.linalg import native, reference_cases
from diagon_jax.linalg.cuda import compiler
from diagon_jax.linalg.cuda.compiler import DeviceCode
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


def _error_on(device: jax.Device, task: Task, program: DeviceCode) -> float:
    case = reference_cases.case(task)
    m = case.operands[0]
    results = [np.zeros(m.shape[:-1], m.real.dtype), *[m] * task.kind.matrices]
    call = jax.ffi.ffi_call(native.CUDA_TARGET, [m] if task.mode == Mode.TRANSPOSED else results)
    options = {"mode": np.int32(task.mode), "kind": np.int32(task.kind), "freeze": True}
    with jax.enable_x64(True), jax.debug_nans(False):
        run = jax.jit(lambda *operands: call(*operands, **options, **program._asdict()))
        return case.error(run(*jax.device_put(case.operands, device)))


def _devices_in_use(present: list[jax.Device]) -> list[jax.Device]:
    """Return the devices that have held an array, or else the default one.

    JAX takes most of a device's memory at its first use, so a trial must touch no other.
    """
    used = [device for device in present if (device.memory_stats() or {}).get("peak_bytes_in_use")]
    default = jax.default_device.value
    return used or ([default] if default in present else present[:1])


def _try_out(alike: list[jax.Device], task: Task, program: DeviceCode) -> None:
    """Check the program on the first of these devices that can run it. Another may be full."""
    failures = []
    for device in alike:
        # This is called while a program is being lowered. Another thread has none of that state.
        with ThreadPoolExecutor(1) as pool:
            try:
                error = pool.submit(_error_on, device, task, program).result()
            except jax.errors.JaxRuntimeError as failure:
                failures.append(failure)
                continue
        if error <= reference_cases.ALLOWED:
            return
        raise Unavailable(
            f"it missed known answers on {device.device_kind}, by {error:.3g} eps, for {task}; "
            "please report what `diagon selftest` prints"
        )
    raise Unavailable(f"it failed on {alike[0].device_kind} ({failures[0]})") from failures[0]


def _choose(task: Task) -> DeviceCode:
    library = native.load()
    present = devices()
    if library.handle is None:
        raise Unavailable(f"its launcher is missing: {library.problem}; reinstall the package")
    if present and not native.has_cuda_driver():
        raise Unavailable("the driver, libcuda.so.1, could not be opened")
    program = compiler.program(task, min(map(_architecture, present), default=None))
    in_use = _devices_in_use(present)
    for architecture in set(map(_architecture, in_use)):
        _try_out([x for x in in_use if _architecture(x) == architecture], task, program)
    return program


@functools.cache
def program_or_problem(task: Task) -> DeviceCode | str:
    try:
        return _choose(task)
    except Unavailable as problem:
        return f"The CUDA kernel of diagon_jax is unavailable: {problem}."
