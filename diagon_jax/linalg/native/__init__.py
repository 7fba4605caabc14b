"""Loads the C++ kernel, and registers it with XLA."""

import ctypes
import functools
from pathlib import Path

import jax

from diagon_jax.common.native_library import Library, open_library, sources_in, widest_allowed

TARGET = "diagon_jax_kernel"
CUDA_TARGET = "diagon_jax_cuda"
SOURCES = Path(__file__).parent


def sources() -> dict[str, Path]:
    """Return the kernel's C++ files, under the names by which they include each other."""
    return sources_in(SOURCES)


def _register(library: ctypes.CDLL) -> str | None:
    """Register the kernel with XLA, or return why XLA refuses it.

    XLA takes a handler only within a range of versions of its interface. Until the back ends exist,
    JAX keeps a registration waiting, and a refusal would then break them. So they start first.
    """
    jax.devices()
    handlers = {
        TARGET: (library.diagon_handler, "cpu"),
        CUDA_TARGET: (library.diagon_cuda_handler, "CUDA"),
    }
    for target, (handler, platform) in handlers.items():
        try:
            jax.ffi.register_ffi_target(target, jax.ffi.pycapsule(handler), platform=platform)
        except jax.errors.JaxRuntimeError as refusal:
            return f"it was built for another version of jaxlib than this one ({refusal})"
        jax.ffi.register_ffi_target_as_batch_partitionable(target)
    return None


@functools.cache
def load() -> Library:
    library = open_library()
    if library.handle is not None and (problem := _register(library.handle)):
        return Library((), problem)
    return library


def has_cuda_driver() -> bool:
    handle = load().handle
    return handle is not None and bool(handle.diagon_has_cuda_driver())


def instruction_set() -> str | None:
    """The variant that calls use, or None without the kernel."""
    usable = load().instruction_sets[: widest_allowed() + 1]
    return usable[-1] if usable else None


def missing_message() -> str:
    return (
        f"The native kernel of diagon_jax is unavailable: {load().problem}. Reinstall the package, "
        "as with `pip install --force-reinstall --no-deps --no-cache-dir .` in its checkout."
    )
