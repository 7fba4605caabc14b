"""From a task to a program for a CUDA device, cached in memory and on disk."""

import contextlib
import functools
import hashlib
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from diagon_jax.common.atomic import replacing
from diagon_jax.common.native_library import source_hash
from diagon_jax.linalg import native
from diagon_jax.linalg.cuda import nvrtc
from diagon_jax.linalg.kinds import Task

DIGEST_BYTES = 32
LENGTH_BYTES = 8


class DeviceCode(NamedTuple):
    """The attributes of a call; see native/gpu/launch.h."""

    key: str
    cubin: bytes
    ptx: bytes


def macros(task: Task) -> list[str]:
    real = "double" if np.finfo(task.dtype).bits == 64 else "float"
    values = {"MODE": int(task.mode), "KIND": int(task.kind), "N": task.n, "REAL": real}
    values["COMPLEX"] = int(task.dtype.kind == "c")
    return [f"-DDIAGON_{name}={value}" for name, value in values.items()]


def _target(architecture: int | None) -> str:
    """Machine code if NVRTC knows the device, and otherwise PTX for the driver to finish."""
    known = nvrtc.architectures()
    if architecture in known:
        return f"sm_{architecture}"
    if architecture is None:
        return f"compute_{known[0]}"
    if architecture < known[0]:
        raise nvrtc.Unavailable(f"this NVRTC does not compile for sm_{architecture}; use [cuda12]")
    return f"compute_{max(x for x in known if x < architecture)}"


def compile_task(task: Task, architecture: int | None, *options: str) -> nvrtc.CompilerOutput:
    sources = {name: path.read_bytes() for name, path in native.sources().items()}
    flags = ["--std=c++17", "-default-device", f"--gpu-architecture={_target(architecture)}"]
    return nvrtc.compile_source("gpu/kernel.cu", sources, [*flags, *macros(task), *options])


def _cache_folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("DIAGON_JAX_CACHE") or Path(home, "diagon_jax"))


def _sealed(cubin: bytes, ptx: bytes) -> bytes:
    """The content of a cache file: a SHA-256 of the rest, the length of the cubin, and the two."""
    body = len(cubin).to_bytes(LENGTH_BYTES) + cubin + ptx
    return hashlib.sha256(body).digest() + body


def _unsealed(content: bytes) -> tuple[bytes, bytes] | None:
    """Return the cubin and the PTX of a cache file, or None if a single bit has changed."""
    start = DIGEST_BYTES + LENGTH_BYTES
    middle = start + int.from_bytes(content[DIGEST_BYTES:start])
    parts = content[start:middle], content[middle:]
    return parts if _sealed(*parts) == content else None


@functools.cache
def program(task: Task, architecture: int | None) -> DeviceCode:
    """A cache that is damaged or cannot be written only costs the time to compile."""
    identity = repr((source_hash(), macros(task), nvrtc.version(), _target(architecture)))
    key = hashlib.sha256(identity.encode()).hexdigest()[:32]
    path = _cache_folder() / f"{key}.kernel"
    with contextlib.suppress(OSError):
        if kept := _unsealed(path.read_bytes()):
            return DeviceCode(key, *kept)
    output = compile_task(task, architecture)
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(_sealed(output.cubin, output.ptx))
    return DeviceCode(key, output.cubin, output.ptx)
