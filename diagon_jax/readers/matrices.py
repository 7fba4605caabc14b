"""Reads mass matrices from a file, whose format it tells from the content."""

import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Literal

import numpy as np

from diagon_jax.common.checks import check_option
from diagon_jax.common.limits import MAX_SIZE
from diagon_jax.common.types import PathLike
from diagon_jax.readers import json_arrays, mathematica, slha
from diagon_jax.readers.delimited import content_lines, read_delimited
from diagon_jax.readers.numpy_files import read_npy
from diagon_jax.readers.text import decode

MOST_TEXT_BYTES = 2**25


def read_matrices(
    path: PathLike,
    name: str | None = None,
    *,
    scale: float | None = None,
    decimal: Literal[".", ","] | None = None,
) -> np.ndarray:
    """Square matrices, of shape (..., n, n) and in double precision, from a file.

    It reads .npy, .npz, JSON, delimited text, Mathematica lists and SLHA blocks, and runs
    nothing that a file holds. What is damaged or ambiguous raises a ValueError that names
    the line and the cause. docs/formats.md has the details and the limits.

    Args:
        path: the file.
        name: the array, key, variable or block, if the file holds several.
        scale: the Q of an SLHA block that is given at several.
        decimal: the decimal mark of delimited text, where "1,234" leaves it open.

    Example:
        >>> import diagon_jax as dj, numpy as np
        >>> np.savetxt("m.txt", [[1, 2], [3, 4]])
        >>> dj.read_matrices("m.txt").tolist()
        [[1.0, 2.0], [3.0, 4.0]]
    """
    if decimal is not None:
        check_option("decimal", decimal, (".", ","))
    try:
        with Path(path).open("rb") as file:
            stream = file if file.seekable() else io.BytesIO(_limited(file))
            return _square(_read(stream, name, scale, decimal))
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise ValueError(
            f"Cannot read {path}: the archive is damaged or locked ({error})."
        ) from None
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {error}.") from None


def _limited(file: IO[bytes]) -> bytes:
    content = file.read(MOST_TEXT_BYTES + 1)
    if len(content) > MOST_TEXT_BYTES:
        raise ValueError("it is more than 32 MiB of text; save a large batch as an .npy file")
    return content


def _pick(names: Iterable[str], name: str | None) -> str:
    names = list(names)
    if not names:
        raise ValueError("it holds no matrix")
    matches = (
        names
        if name is None
        else [name]
        if name in names
        else [x for x in names if x.lower() == name.lower()]
    )
    if len(matches) != 1:
        listing = ", ".join(names[:60])
        problem = "it holds several arrays" if name is None else f"it has no matrix {name!r}"
        raise ValueError(f"{problem}; name one of {listing}")
    return matches[0]


def _read(
    file: IO[bytes], name: str | None, scale: float | None, decimal: str | None
) -> np.ndarray:
    start, size = file.read(6), file.seek(0, os.SEEK_END)
    file.seek(0)
    text = (
        ""
        if start.startswith((b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06"))
        else decode(_limited(file))
    )
    if slha.HEADER.search(text):
        blocks = slha.read_blocks(text)
        if name is None and len(blocks) == 1 and len(blocks[0].rows) == 3:
            raise ValueError(
                f"line {blocks[0].line} may open an SLHA block, or be the title of a 3x3 matrix; "
                "name the block, or put # before the title"
            )
        return slha.block_matrix(blocks, _pick(slha.matrix_names(blocks), name), scale)
    if scale is not None:
        raise ValueError("it has no SLHA blocks; leave out the scale")
    if start.startswith(b"PK") and not text:
        with zipfile.ZipFile(file) as archive:
            members = {
                x.filename[:-4]: x for x in archive.infolist() if x.filename.endswith(".npy")
            }
            if not members:
                raise ValueError("it is an archive with no .npy arrays; save a spreadsheet as CSV")
            member = members[_pick(members, name)]
            with archive.open(member) as inner:
                return read_npy(inner, member.file_size)
    if match := json_arrays.START.search(text):
        _check_title(text[: match.start()])
        arrays = json_arrays.read_json(text, match.start())
        return json_arrays.as_numbers(json_arrays.to_numbers(arrays[_pick(arrays, name)]))
    text = mathematica.without_comments(text)
    if match := mathematica.START.search(text):
        _check_title(text[: match.start()])
        lists = mathematica.read_lists(text, match.start())
        return json_arrays.as_numbers(lists[_pick(lists, name)])
    if name is not None:
        raise ValueError(f"it holds one array, with no name; leave out {name!r}")
    return read_npy(file, size) if start == b"\x93NUMPY" else read_delimited(text, decimal)


def _check_title(text: str) -> None:
    """What stands before the first list is skipped, so it must not be part of the data."""
    for number, line in content_lines(text):
        if re.search(r"[{}\[]\s*$|[-+*/]\s*$|^[\s\d.,;+-]+$|[{\[]\s*[{\[]", line):
            raise ValueError(
                f"line {number}: {line.strip()[:40]!r} is neither a title nor a plain list"
            )


def _square(array: np.ndarray) -> np.ndarray:
    if array.ndim < 2 or array.shape[-1] != array.shape[-2] or not array.shape[-1]:
        hint = (
            '; write a complex entry as "1+2i", not as a pair'
            if array.ndim > 2 and array.shape[-1] == 2
            else ""
        )
        raise ValueError(f"it holds an array of shape {array.shape}, not square matrices{hint}")
    if array.shape[-1] > MAX_SIZE:
        raise ValueError(f"its matrices are larger than {MAX_SIZE}x{MAX_SIZE}")
    return array.astype(complex if np.iscomplexobj(array) else float, copy=False)
