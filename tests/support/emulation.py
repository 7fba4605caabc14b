"""Runs the CUDA path on the host: its lowering, its trial, its launch code and kernel.cu itself.

Only NVRTC, the driver and the stream are replaced; the sources in stand_in/ take their place.
"""

import ctypes
import functools
import hashlib
import os
import subprocess
from pathlib import Path

import jax

from diagon_jax.linalg import lowering, native, primitive
from diagon_jax.linalg.cuda import choice, compiler

SOURCES = Path(__file__).parent / "stand_in"
TARGET = "diagon_jax_emulated"
ISA = 99  # no real instruction set, so that jit caches it apart
folder = None  # where the built libraries are kept; conftest.py sets it


def source_hash():
    """Return a hash of all that the built libraries depend on."""
    paths = [Path(__file__), *sorted(SOURCES.iterdir()), *native.sources().values()]
    own = b"".join(path.read_bytes() for path in paths)
    identity = f"{jax.__version__} {os.environ.get('CXX')}".encode()
    return hashlib.sha256(own + identity).hexdigest()[:16]


def build(name, source, *flags):
    target = folder / name
    if not target.exists():
        unfinished = f"{target}.{os.getpid()}"
        command = [
            os.environ.get("CXX", "c++"),
            "-std=c++17",
            "-pthread",
            "-w",
            "-I",
            native.SOURCES,
        ]
        subprocess.run(
            [*command, "-x", "c++", SOURCES / source, "-x", "none", *flags, "-o", unfinished],
            check=True,
        )
        os.replace(unfinished, target)
    return target


def library(name, source, *flags):
    return build(name, source, "-shared", "-fPIC", *flags)


@functools.cache
def loaded():
    """The stand-in driver, which its soname lets `dlopen` find, and the handler."""
    driver = library("libcuda.so.1", "driver.cc", "-Wl,-soname,libcuda.so.1")
    driver_handle = ctypes.CDLL(driver)
    includes = ("-isystem", jax.ffi.include_dir(), "-fvisibility=hidden")
    handler = ctypes.CDLL(library("handler.so", "handler.cc", *includes, driver))
    jax.ffi.register_ffi_target(TARGET, jax.ffi.pycapsule(handler.emulated_handler))
    jax.ffi.register_ffi_target_as_batch_partitionable(TARGET)
    return driver_handle, handler


def variable(name):
    return ctypes.c_int.in_dll(loaded()[0], name)


def program(task, architecture=None):
    name = "-".join(map(str, (int(task.mode), int(task.kind), task.n, task.dtype)))
    path = library(f"{name}.so", "host.h", "-O1", "-fvisibility=hidden", *compiler.macros(task))
    return compiler.DeviceCode(name, b"", bytes(path))


chosen = functools.cache(choice.program_or_problem.__wrapped__)


def switch_on(monkeypatch):
    """From now on, backend="native" takes the CUDA path, with this CPU as its device."""
    loaded()
    monkeypatch.setattr(native, "widest_allowed", lambda: ISA)
    monkeypatch.setattr(native, "CUDA_TARGET", TARGET)
    monkeypatch.setattr(native, "has_cuda_driver", lambda: True)
    monkeypatch.setattr(compiler, "program", program)
    monkeypatch.setattr(choice, "devices", lambda: jax.local_devices()[:1])
    monkeypatch.setattr(choice, "_architecture", lambda _: 80)
    monkeypatch.setattr(choice, "program_or_problem", chosen)


def _on_cpu(ctx, args, call):
    small = ctx.avals_in[0].shape[-1] <= choice.LARGEST
    emulated = call.backend.isa == ISA and call.backend.name != "portable" and small
    return (lowering.on_cuda if emulated else lowering.on_cpu)(ctx, args, call)


for mode, call in primitive.CALLS.items():
    jax.interpreters.mlir.register_lowering(
        call, functools.partial(lowering.lower, _on_cpu, call, mode), "cpu"
    )
