"""Finds and opens the compiled library, which holds the kernel and the tape's virtual machine."""

import ctypes
import functools
import hashlib
import os
import sys
from pathlib import Path
from typing import NamedTuple

INSTRUCTION_SETS = ("baseline", "avx2", "avx512")
PACKAGE = Path(__file__).parents[1]
SOURCE_FOLDERS = ("linalg/native", "tape/native")
LIBRARY_FOLDER = "linalg/native"


class Library(NamedTuple):
    """The loaded library, or the problem that kept it from loading."""

    instruction_sets: tuple[str, ...]  # those that this processor runs; none if not loaded
    problem: str | None = None
    handle: ctypes.CDLL | None = None


def sources_in(folder: Path) -> dict[str, Path]:
    """Return the C++ files below a folder, sorted, under their names relative to it."""
    paths = (path for path in folder.rglob("*") if path.suffix in (".h", ".cc", ".cu"))
    return dict(sorted((path.relative_to(folder).as_posix(), path) for path in paths))


def source_hash() -> str:
    """Return a hash of the C++ files. CMakeLists.txt names the library after the same hash."""
    hashes = ""
    for folder in SOURCE_FOLDERS:
        for path in sources_in(PACKAGE / folder).values():
            hashes += hashlib.sha256(path.read_bytes()).hexdigest()
    return hashlib.sha256(hashes.encode()).hexdigest()[:16]


def _built() -> list[Path]:
    """List the libraries. Python started in a checkout imports that, but pip built elsewhere."""
    packages = [PACKAGE, *(Path(entry, PACKAGE.name) for entry in sys.path)]
    return [path for x in packages for path in (x / LIBRARY_FOLDER).glob("libdiagon_kernel*.so")]


@functools.cache
def open_library() -> Library:
    built = _built()
    name = f"libdiagon_kernel-{source_hash()}.so"
    path = next((path for path in built if path.name == name), None)
    if path is None and built:
        return Library((), f"{built[0]} was built from other C++ sources than those in {PACKAGE}")
    if path is None:
        return Library((), "it was not built, which takes a C++ compiler (GCC or Clang)")
    try:
        handle = ctypes.CDLL(str(path.absolute()))
    except OSError as error:
        return Library((), f"it could not be loaded ({error})")
    return Library(INSTRUCTION_SETS[: handle.diagon_best_isa() + 1], handle=handle)


def widest_allowed() -> int:
    """Return the cap that DIAGON_JAX_ISA puts on the instruction set, as an index."""
    name = os.environ.get("DIAGON_JAX_ISA") or INSTRUCTION_SETS[-1]
    if name not in INSTRUCTION_SETS:
        raise ValueError(f"DIAGON_JAX_ISA is {name!r}; unset it, or use one of {INSTRUCTION_SETS}.")
    return INSTRUCTION_SETS.index(name)
