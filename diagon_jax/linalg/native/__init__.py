"""Loads the C++ kernel, and registers it with XLA."""

import ctypes
import functools
import importlib.resources
import os
from typing import NamedTuple

import jax

TARGET = "diagon_jax_kernel"
INSTRUCTION_SETS = ("baseline", "avx2", "avx512")


class Library(NamedTuple):
    instruction_sets: tuple[str, ...]  # those that this processor runs; none if not loaded
    problem: str | None = None


@functools.cache
def load() -> Library:
    path = importlib.resources.files(__name__) / "libdiagon_kernel.so"
    if not path.is_file():
        return Library((), "it was not built when the package was installed")
    try:
        library = ctypes.CDLL(str(path))
    except OSError as error:
        return Library((), f"it could not be loaded ({error})")
    jax.ffi.register_ffi_target(TARGET, jax.ffi.pycapsule(library.diagon_handler), platform="cpu")
    jax.ffi.register_ffi_target_as_batch_partitionable(TARGET)
    return Library(INSTRUCTION_SETS[: library.diagon_best_isa() + 1])


def widest_allowed() -> int:
    """The cap that DIAGON_JAX_ISA puts on the instruction set, as an index."""
    name = os.environ.get("DIAGON_JAX_ISA") or INSTRUCTION_SETS[-1]
    if name not in INSTRUCTION_SETS:
        raise ValueError(f"DIAGON_JAX_ISA is {name!r}; unset it, or use one of {INSTRUCTION_SETS}.")
    return INSTRUCTION_SETS.index(name)


def instruction_set() -> str | None:
    """The variant that calls use, or None without the kernel."""
    usable = load().instruction_sets[: widest_allowed() + 1]
    return usable[-1] if usable else None


def missing_message() -> str:
    return (
        f"The native kernel of diagon_jax is unavailable: {load().problem}. Install a C++ compiler "
        "(GCC or Clang), then reinstall with `pip install --force-reinstall --no-cache-dir`."
    )
