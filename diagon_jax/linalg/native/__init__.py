"""Loads the C++ kernel, and registers it with XLA."""

import ctypes
import functools
import hashlib
import os
import sys
from pathlib import Path
from typing import NamedTuple

import jax

TARGET = "diagon_jax_kernel"
CUDA_TARGET = "diagon_jax_cuda"
INSTRUCTION_SETS = ("baseline", "avx2", "avx512")
SOURCES = Path(__file__).parent


class Library(NamedTuple):
    """The loaded kernel, or the problem that kept it from loading."""

    instruction_sets: tuple[str, ...]  # those that this processor runs; none if not loaded
    problem: str | None = None
    handle: ctypes.CDLL | None = None


def sources() -> dict[str, Path]:
    """Return the C++ files, sorted, under the names by which they include each other."""
    paths = (path for path in SOURCES.rglob("*") if path.suffix in (".h", ".cc", ".cu"))
    return dict(sorted((path.relative_to(SOURCES).as_posix(), path) for path in paths))


def source_hash() -> str:
    """Return a hash of the C++ files. CMakeLists.txt names the library after the same hash."""
    contents = (path.read_bytes() for path in sources().values())
    hashes = "".join(hashlib.sha256(content).hexdigest() for content in contents)
    return hashlib.sha256(hashes.encode()).hexdigest()[:16]


def _built() -> list[Path]:
    """Python started in a checkout imports its sources, while the library lies where pip put it."""
    folders = [SOURCES, *(Path(entry, *__name__.split(".")) for entry in sys.path)]
    return [path for folder in folders for path in folder.glob("libdiagon_kernel*.so")]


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
    built = _built()
    name = f"libdiagon_kernel-{source_hash()}.so"
    path = next((path for path in built if path.name == name), None)
    if path is None and built:
        return Library((), f"{built[0]} was built from other C++ sources than those in {SOURCES}")
    if path is None:
        return Library((), "it was not built, which takes a C++ compiler (GCC or Clang)")
    try:
        library = ctypes.CDLL(str(path.absolute()))
    except OSError as error:
        return Library((), f"it could not be loaded ({error})")
    if problem := _register(library):
        return Library((), problem)
    return Library(INSTRUCTION_SETS[: library.diagon_best_isa() + 1], handle=library)


def has_cuda_driver() -> bool:
    handle = load().handle
    return handle is not None and bool(handle.diagon_has_cuda_driver())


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
        f"The native kernel of diagon_jax is unavailable: {load().problem}. Reinstall the package, "
        "as with `pip install --force-reinstall --no-deps --no-cache-dir .` in its checkout."
    )
