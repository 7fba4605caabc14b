"""NVIDIA's run-time compiler, through its C interface; see nvrtc.h."""

import contextlib
import ctypes
import functools
import importlib.util
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple


class Unavailable(RuntimeError):
    """Why the CUDA kernel cannot be used."""


class CompilerOutput(NamedTuple):
    ptx: bytes
    cubin: bytes  # empty for a virtual architecture
    log: str


def _candidates() -> list[str]:
    """List where NVRTC may be, for JAX's version of CUDA: pip's copies, then the system's."""
    majors = [k for k in (13, 12) if importlib.util.find_spec(f"jax_cuda{k}_plugin")] or [13, 12]
    paths: list[str] = []
    for name in (f"libnvrtc.so.{major}" for major in majors):
        paths += [
            str(path) for entry in sys.path for path in Path(entry).glob(f"nvidia/*/lib/{name}")
        ]
        paths.append(name)
    return paths


@functools.cache
def _library() -> ctypes.CDLL:
    for path in _candidates():
        with contextlib.suppress(OSError):
            # NVRTC opens its built-ins by name, and would not look in pip's folder.
            for builtins in Path(path).parent.glob("libnvrtc-builtins.so.*") if "/" in path else ():
                ctypes.CDLL(str(builtins))
            library = ctypes.CDLL(path)
            library.nvrtcGetErrorString.restype = ctypes.c_char_p
            return library
    raise Unavailable(
        "NVRTC was not found; install this package with its extra, [cuda12] or [cuda13]"
    )


def _call(name: str, *arguments: object) -> None:
    if result := getattr(_library(), name)(*arguments):
        raise Unavailable(f"{name} failed with {_library().nvrtcGetErrorString(result).decode()}")


def version() -> tuple[int, int]:
    major = ctypes.c_int()
    minor = ctypes.c_int()
    _call("nvrtcVersion", ctypes.byref(major), ctypes.byref(minor))
    return major.value, minor.value


def architectures() -> list[int]:
    """Return the architectures that NVRTC compiles for, ascending. An A100 is 80."""
    count = ctypes.c_int()
    _call("nvrtcGetNumSupportedArchs", ctypes.byref(count))
    numbers = (ctypes.c_int * count.value)()
    _call("nvrtcGetSupportedArchs", numbers)
    return sorted(numbers)


def _output(program: ctypes.c_void_p, what: str) -> bytes:
    size = ctypes.c_size_t()
    _call(f"nvrtcGet{what}Size", program, ctypes.byref(size))
    buffer = ctypes.create_string_buffer(size.value)
    if size.value:
        _call(f"nvrtcGet{what}", program, buffer)
    return buffer.raw


def compile_source(name: str, sources: dict[str, bytes], options: Sequence[str]) -> CompilerOutput:
    """Compile `sources[name]`, which may include the others."""

    def strings(items: Sequence[bytes]) -> ctypes.Array[ctypes.c_char_p]:
        return (ctypes.c_char_p * len(items))(*items)

    program = ctypes.c_void_p()
    names = [key.encode() for key in sources]
    headers = len(names), strings(list(sources.values())), strings(names)
    _call("nvrtcCreateProgram", ctypes.byref(program), sources[name], b"main.cu", *headers)
    try:
        failed = _library().nvrtcCompileProgram(
            program, len(options), strings([option.encode() for option in options])
        )
        log = _output(program, "ProgramLog").rstrip(b"\0").decode(errors="replace")
        if failed:
            raise Unavailable(f"NVRTC could not compile the kernel: {log.strip()[:2000]}")
        return CompilerOutput(_output(program, "PTX").rstrip(b"\0"), _output(program, "CUBIN"), log)
    finally:
        _call("nvrtcDestroyProgram", ctypes.byref(program))
