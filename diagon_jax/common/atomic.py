"""Writing a file so that it is either whole or absent, whatever interrupts."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from diagon_jax.common.types import PathLike

# Parquet readers skip names that start with a dot.
UNFINISHED = ".diagon-unfinished-"


def _sync(folder: Path) -> None:
    """Put a folder's entries on disk, where the system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def make_folder(path: Path) -> None:
    for folder in reversed([x for x in (path, *path.parents) if not x.exists()]):
        folder.mkdir(exist_ok=True)
        _sync(folder.parent)


def _linked(source: Path, path: Path) -> bool:
    """Whether `path` is there now. Of two processes that link at once, only one succeeds."""
    with contextlib.suppress(OSError):  # it exists, or the file system has no links
        os.link(source, path)
    return path.exists()


@contextlib.contextmanager
def replacing(path: PathLike, unless_there: bool = False) -> Iterator[BinaryIO]:
    """Yields a temporary file, which takes the place of `path` once it is safely on disk."""
    path = Path(os.path.realpath(os.path.expanduser(path)))
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist; create it first.")
    temporary = path.with_name(f"{UNFINISHED}{uuid.uuid4().hex}")
    try:
        with temporary.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if not (unless_there and _linked(temporary, path)):
            temporary.replace(path)
        _sync(path.parent)
    finally:
        temporary.unlink(missing_ok=True)
