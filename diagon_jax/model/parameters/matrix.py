"""An array of parameters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.checks import check_option
from diagon_jax.common.entries import entry_name
from diagon_jax.common.types import Numbers
from diagon_jax.model.parameters.constants import Fixed
from diagon_jax.model.parameters.continuous import Complex, as_parameter, is_real
from diagon_jax.model.parameters.coordinates import Coordinate, CoordinateSource, Parameter, Spec
from diagon_jax.model.parameters.discrete import Integer


def _check_lower_triangle(entries: np.ndarray) -> None:
    for i, j in zip(*np.tril_indices(len(entries), -1), strict=True):
        if entries[i, j] not in (0, None) and repr(entries[i, j]) != repr(entries[j, i]):
            raise ValueError(
                f"With a symmetry the lower triangle follows from the upper, so {entries[i, j]} "
                f"at [{i},{j}] would be ignored; write 0 there."
            )


def _free_entries(mask: np.ndarray, symmetry: str | None) -> np.ndarray:
    """Mark the entries that are neither texture zeros nor fixed by the symmetry."""
    if not np.isin(mask, (0, 1)).all():
        raise ValueError("A mask holds 1 for a free entry and 0 for a texture zero, nothing else.")
    if symmetry is None:
        return mask
    check_option("symmetry", symmetry, ("symmetric", "antisymmetric", "hermitian"))
    if mask.ndim != 2 or not np.array_equal(mask, mask.T):
        raise ValueError(f"A {symmetry} Matrix needs a square shape and a symmetric mask.")
    return np.triu(mask, 1 if symmetry == "antisymmetric" else 0)


def _is_whole(entry: Parameter) -> bool:
    if isinstance(entry, Fixed):
        return is_real(entry) and float(entry.value).is_integer()
    return isinstance(entry, Integer)


class Matrix(Parameter):
    """An array of parameters, with texture zeros and an optional symmetry.

    Args:
        entry: the parameter that every free entry follows, or nested lists with one
            parameter or number for each entry.
        shape: by default that of `mask` or of the lists, or else (3, 3).
        mask: 1 where an entry is free, and 0 for a texture zero.
        symmetry: "symmetric", "antisymmetric" or "hermitian". The upper triangle is free.
            A Hermitian diagonal takes only the modulus, or real part, of a `Complex` entry.

    Raises:
        ValueError: if the entries, the mask, the shape and the symmetry do not agree.
        TypeError: if an entry is itself an array.

    Example:
        >>> import diagon_jax as dj
        >>> texture = [[0, 1, 0], [1, 1, 1], [0, 1, 1]]
        >>> m = dj.Matrix(dj.Complex(dj.LogUniform(1e-3, 1)), mask=texture, symmetry="hermitian")
        >>> [c.name for c in m.coordinates("m")][:3]
        ['abs(m[0,1])', 'arg(m[0,1])', 'm[1,1]']
    """

    def __init__(
        self,
        entry: Spec | Sequence[Spec] | Sequence[Sequence[Spec]],
        shape: tuple[int, ...] | int | None = None,
        *,
        mask: Numbers | None = None,
        symmetry: Literal["symmetric", "antisymmetric", "hermitian"] | None = None,
    ) -> None:
        nested = isinstance(entry, list | np.ndarray)
        entries = np.array(entry if nested else as_parameter(cast(Spec, entry)), dtype=object)
        if shape is None:
            shape = np.asarray(mask).shape if mask is not None else entries.shape or (3, 3)
        self.shape = (shape,) if isinstance(shape, int) else tuple(shape)
        self.symmetry = symmetry
        mask = np.ones(self.shape) if mask is None else np.asarray(mask)
        if mask.shape != self.shape or entries.shape not in ((), self.shape) or not mask.size:
            raise ValueError(
                f"The entries and the mask of a Matrix must both have its shape, {self.shape}."
            )
        free = _free_entries(mask, symmetry)
        if symmetry is not None and entries.shape:
            _check_lower_triangle(entries)
        entries = np.broadcast_to(entries, self.shape)
        self.entries = {
            at: self._entry(entries[at], at) for at in np.ndindex(self.shape) if free[at]
        }

    def _entry(self, spec: Spec, at: tuple[int, ...]) -> Parameter:
        entry = as_parameter(spec)
        if getattr(entry, "shape", ()) or (isinstance(entry, Fixed) and entry.value.ndim):
            raise TypeError("Each entry of a Matrix must be one number or one scalar parameter.")
        if self.symmetry != "hermitian" or at[0] != at[1] or is_real(entry):
            return entry
        if isinstance(entry, Complex):
            return entry.parts[0]
        raise ValueError(f"The diagonal of a hermitian Matrix must be real, but holds {entry}.")

    def __repr__(self) -> str:
        return f"Matrix({self.entries}, shape={self.shape}, symmetry={self.symmetry!r})"

    def coordinates(self, name: str) -> list[Coordinate]:
        coordinates = []
        for index, entry in self.entries.items():
            coordinates += entry.coordinates(entry_name(name, index))
        return coordinates

    def build(self, source: CoordinateSource, at: np.ndarray) -> Array:
        batch = source.zero.shape
        entries = list(self.entries.values())
        sizes = [len(entry.coordinates("")) for entry in entries]
        if not entries:
            return jnp.zeros(batch + self.shape, source.zero.dtype)
        if all(entry is entries[0] for entry in entries):
            values = entries[0].build(source, at.reshape(len(entries), sizes[0]))
        else:
            pieces = np.split(at, np.cumsum(sizes)[:-1])
            values = jnp.stack(
                [e.build(source, piece) for e, piece in zip(entries, pieces, strict=True)], -1
            )
        if values.dtype == bool or (all(map(_is_whole, entries)) and any(sizes)):
            values = values.astype(int)
        if len(entries) == math.prod(self.shape):
            return values.reshape(batch + self.shape)
        return self._arranged(values)

    def _arranged(self, values: Array) -> Array:
        """Build the matrix.

        Each entry is one of the free values, the mirror image of one, or zero.
        """
        mirrored = values
        if self.symmetry == "hermitian":
            mirrored = jnp.conj(values)
        if self.symmetry == "antisymmetric":
            mirrored = -values
        candidates = jnp.concatenate([values, mirrored, jnp.zeros_like(values[..., :1])], -1)
        count = len(self.entries)
        chosen = np.full(self.shape, 2 * count)
        for i, place in enumerate(self.entries):
            if self.symmetry:
                chosen[place[::-1]] = count + i
            chosen[place] = i
        return candidates[..., chosen]

    def coordinates_of(self, value: np.ndarray) -> list[np.ndarray]:
        return [
            x for at, entry in self.entries.items() for x in entry.coordinates_of(value[(..., *at)])
        ]
