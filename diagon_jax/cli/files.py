"""The matrices that the command's arguments name."""

import os
from argparse import Namespace

import numpy as np

from diagon_jax.common.checks import warn
from diagon_jax.flavour.conventions import Convention
from diagon_jax.readers.formats import slha
from diagon_jax.readers.matrices import FileContent, blaming, read
from diagon_jax.readers.options import NeedsShape, ReadOptions, checked_shape

UNITARITY_TOLERANCE = 1e-2  # of a printed mixing matrix


def read_argument(
    argument: str, options: Namespace, name: str | None = None, kind: str | None = None
) -> FileContent:
    """Of several files, only those that need it take --shape."""
    path, _, suffix = argument.rpartition(":")
    if name is None and path and not os.path.exists(argument):
        argument = path
        name = suffix
    shape = checked_shape(options.shape)
    request = ReadOptions(
        name, options.scale, options.decimal, None, options.fill, options.layout, kind
    )
    try:
        try:
            return read(argument, request._replace(shape=shape if "file" in options else None))
        except NeedsShape:
            if shape is None:
                raise
            return read(argument, request._replace(shape=shape))
    except NeedsShape as error:
        raise ValueError(f"{error} The command takes a shape as --shape 3x2.") from None


def convention_of(contents: list[FileContent], options: Namespace) -> Convention:
    """The one that was given; or RL for SARAH's files, and LR for others."""
    from_sarah = [bool(x.blocks and slha.is_from_sarah(x.blocks)) for x in contents]
    if options.convention is not None or not any(from_sarah):
        return options.convention or "LR"
    convention: Convention = "RL" if all(from_sarah) else "LR"
    warn(
        "SARAH's SPheno stores Yukawa matrices right-left, which is --convention RL. "
        f"All files are read as {convention}; give --convention to settle it."
    )
    return convention


def stated_mixing(name: str, sector: list[FileContent], options: Namespace) -> np.ndarray | None:
    """The block VCKM or UPMNS, if the sector's matrices are diagonal blocks beside it."""
    blocks = sector[0].blocks
    if not blocks or not all(
        x.blocks and (x.block == name or slha.is_diagonal(x.matrices)) for x in sector
    ):
        return None
    with blaming(f"block {name}"):
        stated = (slha.mixing(x.blocks or [], name, options.scale) for x in sector)
        v = next((v for v in stated if v is not None), None)
        if v is None:
            return None
        left, sizes, right = np.linalg.svd(v)
        if abs(sizes - 1).max() > UNITARITY_TOLERANCE:
            raise ValueError("it is not unitary; check it, and its IM block")
    return np.asarray(left @ right)  # unitary to more than the printed digits
