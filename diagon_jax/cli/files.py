"""The matrices that the command's arguments name."""

import os
from argparse import Namespace

import numpy as np

from diagon_jax.readers import slha
from diagon_jax.readers.matrices import Found, Request, blaming, checked_shape, read
from diagon_jax.readers.tables import NeedsShape


def read_argument(
    argument: str, options: Namespace, name: str | None = None, kind: str | None = None
) -> Found:
    """Of several files, only those that need it take --shape."""
    path, _, suffix = argument.rpartition(":")
    if name is None and path and not os.path.exists(argument):
        argument, name = path, suffix
    shape = checked_shape(options.shape)
    request = Request(name, options.scale, options.decimal, None, options.fill, kind)
    try:
        try:
            return read(argument, request._replace(shape=shape if "file" in options else None))
        except NeedsShape:
            if shape is None:
                raise
            return read(argument, request._replace(shape=shape))
    except NeedsShape as error:
        raise ValueError(f"{error} The command takes a shape as --shape 3x2.") from None


def stated_mixing(name: str, sector: list[Found], options: Namespace) -> np.ndarray | None:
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
        if abs(sizes - 1).max() > 1e-2:
            raise ValueError("it is not unitary; check it, and its IM block")
    return np.asarray(left @ right)  # unitary to more than the printed digits
