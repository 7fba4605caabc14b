"""Files packed with gzip, bzip2, xz or zip."""

import bz2
import contextlib
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import IO, cast

MAX_TEXT_BYTES = 2**25
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
# What the standard library raises for a damaged or locked archive.
DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)

_OPENERS: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    b"\xfd7zXZ": lzma.LZMAFile,
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    b"BZh": bz2.BZ2File,
}


def peek(file: IO[bytes], count: int) -> bytes:
    start = file.read(count)
    file.seek(0)
    return start


def members(archive: zipfile.ZipFile) -> list[str]:
    """The files of an archive, without those that macOS adds."""
    names = (x.filename for x in archive.infolist() if not x.filename.endswith("/"))
    return [name for name in names if not PurePosixPath(name).name.startswith(".")]


@contextlib.contextmanager
def unpacked(file: IO[bytes]) -> Iterator[IO[bytes]]:
    """The content of a packed file, or of an archive of one file that is no .npz; else `file`."""
    start = peek(file, 5)
    if opener := next((f for magic, f in _OPENERS.items() if start.startswith(magic)), None):
        with opener(file) as inner:
            yield cast(IO[bytes], inner)
        return
    if start.startswith(ZIP):
        with zipfile.ZipFile(file) as archive:
            names = members(archive)
            if len(names) == 1 and not names[0].endswith((".npy", ".xml")):
                with archive.open(names[0]) as member:
                    yield member
                return
        file.seek(0)
    yield file


def limited(file: IO[bytes]) -> bytes:
    content = file.read(MAX_TEXT_BYTES + 1)
    if b"<LesHouchesEvents" in content[:1000] and b"</slha>" in content:
        return content[: content.index(b"</slha>")]  # the events do not matter
    if len(content) > MAX_TEXT_BYTES:
        raise ValueError("it is more than 32 MiB of text; save a large batch as an .npy file")
    return content
