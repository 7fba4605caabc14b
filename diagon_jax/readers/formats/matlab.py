"""MATLAB's .mat files of versions 5 to 7, through SciPy."""

import io
import math
import re
import struct
import zlib
from collections.abc import Callable
from typing import IO, TypeVar

import numpy as np

from diagon_jax.common.limits import MAX_SIZE
from diagon_jax.common.rounding import divide_up
from diagon_jax.readers.formats.numpy_files import MAX_BYTES
from diagon_jax.readers.options import Shape
from diagon_jax.readers.packing import peek
from diagon_jax.readers.text.accounting import Ledger

T = TypeVar("T")

# Its type, two sizes, a flag for complex values, and a name with its length.
VERSION_4 = re.compile(
    rb"(?s)(?:.\0\0\0.{8}[\0\1]\0\0\0.\0\0\0|\0\0[\3\4]..{8}\0\0\0[\0\1]\0\0\0.)[A-Za-z]\w*\0"
)
_COMPRESSED = 15
_SPARSE = 5
_COMPLEX = 0x800
_PART_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16)


def _guarded(read: Callable[[], T]) -> T:
    try:
        return read()
    except Exception as error:  # SciPy raises a dozen kinds for a damaged file
        raise ValueError(f"the .mat file is damaged ({error}); save it again") from None


def _checked_variable(file: IO[bytes], name: str) -> IO[bytes]:
    """Check this variable's bytes. SciPy trusts the tags of its parts, and crashes on bad ones."""
    from scipy.io.matlab import varmats_from_mat

    content = dict(varmats_from_mat(file))[name].getvalue()
    header = content[:128]
    body = content[128:]
    two_words = struct.Struct("<II" if header.endswith(b"IM") else ">II").unpack_from
    if two_words(body)[0] == _COMPRESSED:
        unpacker = zlib.decompressobj()
        body = unpacker.decompress(body[8:], MAX_BYTES + 2**16)
        if not unpacker.eof:
            raise ValueError(f"{name} is cut short")
    flags = two_words(body, 16)[0]
    at = 24
    # The shape, the name, two lists of indices if it is sparse, and one or two lists of values.
    for _ in range(3 + 2 * (flags & 0xFF == _SPARSE) + bool(flags & _COMPLEX)):
        kind, size = two_words(body, at)
        at += 8 if kind >> 16 else 8 + 8 * divide_up(size, 8)
        if kind & 0xFFFF not in _PART_TYPES or at > len(body) + 7:
            raise ValueError(f"{name} has a part of an unknown type or size")
    return io.BytesIO(header + body)


def variables(file: IO[bytes]) -> dict[str, tuple[int, ...]]:
    """The shapes of the numeric variables."""
    from scipy.io import whosmat

    if peek(file, 10) == b"MATLAB 7.3":
        raise ValueError("it is in MATLAB's HDF5 format; save it with -v7")
    listed = _guarded(lambda: whosmat(file))
    numeric = ("double", "single", "sparse", "logical", "int", "uint")
    shapes = {name: shape for name, shape, kind in listed if kind.startswith(numeric)}
    if not shapes and any(kind in ("struct", "cell") for *_, kind in listed):
        raise ValueError("it holds only structs or cells; save the fields with save -struct")
    return shapes


def read_variable(
    file: IO[bytes], name: str, size: tuple[int, ...], shape: Shape | None, ledger: Ledger
) -> np.ndarray:
    from scipy.io import loadmat
    from scipy.sparse import issparse

    if 16 * math.prod(size) > MAX_BYTES:
        raise ValueError(f"an array of shape {size} is more than 2 GiB; split it")
    if len(size) == 2 and max(size) > MAX_SIZE:
        raise ValueError(f"its matrices are larger than {MAX_SIZE}x{MAX_SIZE}")
    file.seek(0)
    by_scipy = any(system in peek(file, 116) for system in (b"posix", b"Platform: nt"))
    array = _guarded(lambda: loadmat(_checked_variable(file, name))[name])
    if issparse(array):
        _guarded(lambda: array.tocsc().check_format())
        if (np.diff(array.tocsc().indptr) < 0).any():
            raise ValueError(f"the indices of {name} are damaged; save it again")
        return np.asarray(array.toarray())
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "biufc":
        raise ValueError(f"{name} is not numeric; save a numeric array")
    # MATLAB stacks pages along the last axes, and NumPy along the first.
    first, last = (x == shape if shape else x[0] == x[1] for x in (size[:2], size[-2:]))
    if len(size) > 2 and first == last and by_scipy:
        ledger.doubt(None, f"The last two axes of {name} are taken as rows and columns")
    pages_last = first if first != last else not by_scipy
    return np.moveaxis(array, (0, 1), (-2, -1)) if pages_last else array
