"""Reads mass matrices from a file, whose format it tells from the content."""

import contextlib
import io
import operator
import os
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Literal, NamedTuple, TypeVar

import numpy as np

from diagon_jax.common.checks import check_option
from diagon_jax.common.limits import MAX_SIZE
from diagon_jax.common.types import PathLike
from diagon_jax.readers import delimited, excel, json_arrays, market, matlab, packing, printed, slha
from diagon_jax.readers.lists import TooLarge
from diagon_jax.readers.numbers import combine
from diagon_jax.readers.numpy_files import read_npy
from diagon_jax.readers.tables import NeedsShape, Shape, read_table
from diagon_jax.readers.text import decode

T = TypeVar("T")
FILLS = ("symmetric", "hermitian", "zero")


class Request(NamedTuple):
    name: str | None = None
    scale: float | None = None
    decimal: str | None = None
    shape: Shape | None = None
    fill: str | None = None
    kind: str | None = None  # completes an SLHA triangle, if no standard and no `fill` does


class Found(NamedTuple):
    matrices: np.ndarray
    block: str = ""  # the name and the neighbours of an SLHA block
    blocks: list[slha.Block] | None = None


def read_matrices(
    path: PathLike,
    name: str | None = None,
    *,
    scale: float | None = None,
    decimal: Literal[".", ","] | None = None,
    shape: tuple[int, int] | None = None,
    fill: Literal["symmetric", "hermitian", "zero"] | None = None,
) -> np.ndarray:
    """Matrices, of shape (..., rows, columns) and in double precision, from a file.

    It reads .npy, .npz, .mat, .xlsx, JSON, SLHA blocks, tables, and matrices as Python, Julia,
    MATLAB, Mathematica, Eigen and LaTeX print them. It runs nothing that a file holds. What is
    damaged or ambiguous raises a ValueError that names the line and the cause.
    docs/formats.md has the details and the limits.

    Args:
        path: the file, which may be compressed.
        name: the array, key, variable, sheet or block, if the file holds several.
        scale: the Q of an SLHA block that is given at several.
        decimal: the decimal mark of a table, where "1,234" leaves it open.
        shape: the rows and columns of a table or block that is not square.
        fill: how to complete a matrix of which one triangle is given.

    Example:
        >>> import diagon_jax as dj, numpy as np
        >>> np.savetxt("m.txt", [[1, 2], [3, 4]])
        >>> dj.read_matrices("m.txt").tolist()
        [[1.0, 2.0], [3.0, 4.0]]
    """
    if decimal is not None:
        check_option("decimal", decimal, (".", ","))
    if fill is not None:
        check_option("fill", fill, FILLS)
    found = read(path, Request(name, scale, decimal, checked_shape(shape), fill))
    if found.blocks:
        slha.warn_of_mixing(found.blocks, found.block, found.matrices)
    return found.matrices


def checked_shape(shape: tuple[int, int] | None) -> Shape | None:
    if shape is None:
        return None
    with contextlib.suppress(TypeError, ValueError):
        rows, columns = map(operator.index, shape)
        if 1 <= rows <= MAX_SIZE and 1 <= columns <= MAX_SIZE:
            return rows, columns
    raise ValueError(f"shape={shape!r} must be two sizes from 1 to {MAX_SIZE}, such as (3, 2).")


@contextlib.contextmanager
def blaming(path: PathLike) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        kind = NeedsShape if isinstance(error, NeedsShape) else ValueError
        raise kind(f"Cannot read {path}: {error}.") from None
    except (*packing.DAMAGE, NotImplementedError) as error:
        raise ValueError(f"Cannot read {path}: it is damaged or locked ({error}).") from None


def read(path: PathLike, request: Request) -> Found:
    with Path(path).expanduser().open("rb") as file, blaming(path):
        stream = file if file.seekable() else io.BytesIO(packing.limited(file))
        with packing.unpacked(stream) as inner:
            found = _read(inner if inner is stream else io.BytesIO(packing.limited(inner)), request)
        return found._replace(matrices=_checked(found.matrices, request))


def _pick(items: Mapping[str, T], name: str | None, is_matrix: Callable[[T], bool] = bool) -> str:
    """With no name, scalars and vectors beside one matrix do not count."""
    names = list(items)
    if not names:
        raise ValueError("it holds no matrix")
    if name is None:
        matches = [x for x in names if is_matrix(items[x])] or names
    else:
        matches = [name] if name in names else [x for x in names if x.lower() == name.lower()]
    if len(matches) != 1:
        problem = "it holds several arrays" if name is None else f"it has no matrix {name!r}"
        raise ValueError(f"{problem}; name one of {', '.join(names[:60])}")
    return matches[0]


def _unnamed(request: Request) -> None:
    if request.name is not None:
        raise ValueError(f"it holds one array, with no name; leave out {request.name!r}")


def _read(file: IO[bytes], request: Request) -> Found:
    start = packing.peek(file, 128)
    if matlab.VERSION_4.match(start):
        raise ValueError("it is a .mat file of version 4; save it with -v7")
    is_mat = start.startswith(b"MATLAB") and start[126:] in (b"IM", b"MI")
    binary = is_mat or start.startswith((b"\x93NUMPY", *packing.ZIP))
    text = "" if binary else decode(packing.limited(file))
    if slha.HEADER.search(text):
        return _read_block(slha.read_blocks(text), request)
    if request.scale is not None:
        raise ValueError("it has no SLHA blocks; leave out the scale")
    if is_mat:
        sizes = matlab.variables(file)
        name = _pick(sizes, request.name, lambda size: min(size) > 1)
        array = matlab.read_variable(file, name, sizes[name], request.shape)
    elif start.startswith(packing.ZIP):
        array = _read_archive(file, request)
    elif binary:
        _unnamed(request)
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        array = read_npy(file, size)
    else:
        array = _read_text(text, request)
    return Found(_completed(_checked(array, request), request.fill))


def _read_block(blocks: list[slha.Block], request: Request) -> Found:
    if request.name is None and len(blocks) == 1 and len(blocks[0].rows) == 3:
        raise ValueError(
            f"line {blocks[0].line} may open an SLHA block, or be the title of a 3x3 matrix; "
            "name the block, or put # before the title"
        )
    names = slha.matrix_names(blocks)
    # A block that is asked for says itself why it is no matrix.
    asked = [x.name for x in blocks if x.name == (request.name or "").upper()]
    name = _pick(dict.fromkeys(names + asked, True), request.name)
    matrix = slha.block_matrix(
        blocks, name, request.scale, request.shape, request.fill, request.kind
    )
    return Found(matrix, name, blocks)


def _read_archive(file: IO[bytes], request: Request) -> np.ndarray:
    with zipfile.ZipFile(file) as archive:
        if excel.WORKBOOK in archive.namelist():
            sheets = excel.read_sheets(file, archive)
            rows = excel.as_rows(*sheets[_pick(sheets, request.name)])
            return read_table(rows, request.shape, request.decimal)
        arrays = {x.filename[:-4]: x for x in archive.infolist() if x.filename.endswith(".npy")}
        if not arrays:
            raise ValueError(
                "it is an archive of several files; unpack it, or save a spreadsheet as CSV"
            )
        member = arrays[_pick(arrays, request.name)]
        with archive.open(member) as inner:
            return read_npy(inner, member.file_size)


def _read_text(text: str, request: Request) -> np.ndarray:
    if text[: len(market.BANNER)].lower() == market.BANNER:
        _unnamed(request)
        return market.read_market(text)
    start = json_arrays.START.search(text)
    factor = printed.factor_above(text[: start.start()]) if start else None
    if start and factor and (values := json_arrays.read_json(text, start.start())) is not None:
        nested = values[_pick(values, request.name)]
        json_arrays.refuse_large(nested)
        array = json_arrays.as_numbers(json_arrays.to_numbers(nested))
        return array if factor == 1 else np.asarray(combine(array, "*", factor))
    printed.refuse_large(text, request.name)
    if (plain := printed.normalised(text)) is not None:
        arrays = printed.read_printed(plain, request.name)
        return arrays[_pick(arrays, request.name, lambda array: array.ndim > 1)]
    tables = delimited.read_sections(text)
    if list(tables) == [None]:
        _unnamed(request)
    named = {name or "1": lines for name, lines in tables.items()}
    lines = named[_pick(named, request.name, lambda lines: not delimited.is_scalar(lines))]
    return delimited.read_delimited(lines, request.shape, request.decimal)


def _checked(array: np.ndarray, request: Request) -> np.ndarray:
    if array.ndim < 2 or not all(array.shape[-2:]):
        raise ValueError(f"it holds an array of shape {array.shape}, not matrices")
    if request.shape not in (None, array.shape[-2:]):
        raise ValueError(f"its matrices have the shape {array.shape[-2:]}, not {request.shape}")
    if max(array.shape[-2:]) > MAX_SIZE:
        raise TooLarge
    pairs = array.ndim > 2 and array.shape[-1] == 2 != array.shape[-2] == array.shape[-3]
    if pairs and request.shape is None and not np.iscomplexobj(array):
        raise NeedsShape(
            f"its shape {array.shape} may be a matrix of (real, imaginary) pairs; write a complex "
            f'entry as "1+2i", or give shape={array.shape[-2:]} for a batch'
        )
    return array.astype(complex if np.iscomplexobj(array) else float, copy=False)


def _completed(m: np.ndarray, fill: str | None) -> np.ndarray:
    """Outside SLHA, a triangle that is not given is one of zeros."""
    if fill in (None, "zero"):
        return m
    if m.shape[-1] != m.shape[-2]:
        raise ValueError(f"a matrix of shape {m.shape[-2:]} cannot be {fill}; leave out `fill`")
    if np.triu(m, 1).any() and np.tril(m, -1).any():
        return m
    return np.where(m == 0, m.mT if fill == "symmetric" else m.mT.conj(), m)
