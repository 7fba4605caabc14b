"""`textures`: all patterns of zeros, each as the parameters of its matrices."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import get_args, overload

import numpy as np
from jax import Array

from diagon_jax.common.checks import check_option, whole
from diagon_jax.common.types import Numbers
from diagon_jax.model.parameters.continuous import Complex, Phase
from diagon_jax.model.parameters.coordinates import (
    Coordinate,
    CoordinateSource,
    Parameter,
    RealParameter,
)
from diagon_jax.model.parameters.discrete import Choice
from diagon_jax.model.parameters.matrix import Matrix
from diagon_jax.surveys import patterns
from diagon_jax.surveys.patterns import Entry, Symmetry

SIGN = Choice([-1.0, 1.0])
LETTERS = np.array(["0", "x", "c", "s"])  # for each `Entry`
MAX_PRINTED = 200


@dataclass(frozen=True)
class Signed(RealParameter):
    """A modulus with either sign."""

    modulus: RealParameter

    def coordinates(self, name: str) -> list[Coordinate]:
        return [*self.modulus.coordinates(f"abs({name})"), *SIGN.coordinates(f"sign({name})")]

    def build(self, source: CoordinateSource, at: np.ndarray) -> Array:
        return self.modulus.build(source, at) * SIGN.build(source, at[..., 1:])

    def coordinates_of(self, value: np.ndarray) -> list[np.ndarray]:
        return [abs(value), np.where(np.real(value) < 0, -1, 1)]


class TextureMatrix(Matrix):
    """One matrix of a texture. It is complex even without a phase, so all suit the same model."""

    def __init__(self, kinds: np.ndarray, symmetry: Symmetry, size: RealParameter) -> None:
        parameters: list[Parameter] = [size, size, Complex(size), Signed(size)]
        entries = [[parameters[kind] for kind in row] for row in kinds]
        super().__init__(
            entries, mask=kinds != Entry.ZERO, symmetry=None if symmetry == "general" else symmetry
        )
        self._pattern = pattern_of(kinds)

    def __repr__(self) -> str:
        return self._pattern

    def build(self, source: CoordinateSource, at: np.ndarray) -> Array:
        return super().build(source, at).astype(complex)


def pattern_of(kinds: np.ndarray) -> str:
    """Write a matrix as its rows, as in "0x0/cxx/0xx"."""
    return "/".join("".join(row) for row in LETTERS[kinds])


@dataclass(frozen=True, repr=False, eq=False)
class Textures(Sequence[dict[str, Matrix]]):
    """What `textures` returns. Pass it, or a part of it, as `over`.

    A slice, a list of numbers or a mask gives a part. One number gives a dict of parameters, which
    is a `space` for `fit` or `scan`. In print, 0 is a zero, x is positive, c is complex, and s has
    either sign.
    """

    symmetries: dict[str, Symmetry]
    size: RealParameter
    kinds: np.ndarray  # the `Entry` of each place, of shape (textures, matrices, 3, 3)
    most: dict[Entry, int]  # of each kind in one texture; a part keeps those of the whole

    @property
    def masks(self) -> dict[str, np.ndarray]:
        """For each matrix an array of shape (textures, 3, 3), which is False for a zero."""
        return dict(zip(self.symmetries, self.kinds.swapaxes(0, 1) != Entry.ZERO, strict=True))

    @property
    def phases(self) -> np.ndarray:
        """The number of physical phases of each texture."""
        return (self.independent_kinds() == Entry.COMPLEX).sum(1)

    def places(self) -> list[tuple[int, int, int]]:
        """The matrix, the row and the column of each independent entry."""
        return [
            (number, *place)
            for number, symmetry in enumerate(self.symmetries.values())
            for place in patterns.independent_places(symmetry)
        ]

    def independent_kinds(self) -> np.ndarray:
        return self.kinds[:, *np.transpose(self.places())]

    def __len__(self) -> int:
        return len(self.kinds)

    @overload
    def __getitem__(self, index: int) -> dict[str, Matrix]: ...
    @overload
    def __getitem__(self, index: slice | np.ndarray | Sequence[int]) -> Textures: ...
    def __getitem__(self, index: slice | Numbers) -> dict[str, Matrix] | Textures:
        if not isinstance(index, slice):
            index = np.asarray(index) if np.size(index) else slice(0)  # type: ignore[arg-type]
        kinds = self.kinds[index]
        if kinds.ndim == self.kinds.ndim:
            return dataclasses.replace(self, kinds=kinds)
        matrices = zip(self.symmetries.items(), kinds, strict=True)
        return {name: TextureMatrix(own, symmetry, self.size) for (name, symmetry), own in matrices}

    def __repr__(self) -> str:
        lines = ["  ".join(["index", *(name.ljust(11) for name in self.symmetries)]).rstrip()]
        for index, kinds in enumerate(self.kinds[:MAX_PRINTED]):
            cells = zip(self.symmetries, map(pattern_of, kinds), strict=True)
            lines.append("  ".join([f"{index:5}", *(x.ljust(len(name)) for name, x in cells)]))
        if len(self) > MAX_PRINTED:
            lines.append(f"and {len(self) - MAX_PRINTED:,} more; print a slice to see them")
        return "\n".join(lines)


def textures(
    matrices: Mapping[str, Symmetry],
    *,
    zeros: int,
    size: RealParameter,
    relabel: bool = True,
    full_rank: bool = True,
) -> Textures:
    """All patterns of zeros in some 3x3 mass matrices, for `fit_each` or `scan_each`.

    The model gets each matrix under its name. Its entries have free moduli, and just the phases and
    signs that rephasing the fields cannot remove. So the model must not depend on those rephasings.

    Args:
        matrices: "general", "symmetric" or "hermitian" for each name. The matrices share their
            left-handed fields, which label the rows.
        zeros: the number of independent zeros, in all matrices together.
        size: the parameter that each modulus follows, such as `LogUniform(1e-7, 1)`.
        relabel: whether patterns that differ by permuting fields count once. Pass False if the
            model tells the generations apart, as a fixed diagonal matrix of charged leptons does.
        full_rank: whether to leave out the patterns with a massless state.

    Returns:
        A sequence of textures, which prints its patterns. It has `masks`, and the number of
        `phases` of each. One of them is a `space` for `fit`.

    Raises:
        ValueError: if there is no such pattern, or there are more than a million to go through.
        TypeError: if `size` is no continuous real parameter.

    Example:
        >>> import diagon_jax as dj
        >>> size = dj.LogUniform(1e-4, 1)
        >>> dj.textures({"neutrino": "symmetric"}, zeros=2, size=size)[:2]
        index  neutrino
            0  00x/0cx/xxx
            1  0cx/c0x/xxx
    """
    if not isinstance(matrices, Mapping) or not all(isinstance(name, str) for name in matrices):
        raise TypeError('`matrices` must be a dict such as {"up": "general", "down": "general"}.')
    if not 1 <= len(matrices) <= patterns.MAX_MATRICES:
        raise ValueError(f"Name from 1 to {patterns.MAX_MATRICES} matrices, not {len(matrices)}.")
    for name, symmetry in matrices.items():
        check_option(f"matrices[{name!r}]", symmetry, get_args(Symmetry))
    if not isinstance(size, RealParameter) or isinstance(size, Phase):
        raise TypeError(f"`size` must be a range such as dj.LogUniform(1e-7, 1), not {size!r}.")
    symmetries = list(matrices.values())
    masks = patterns.all_masks(symmetries, whole(zeros, "zeros", 0), relabel, full_rank)
    found = Textures(dict(matrices), size, patterns.kinds_of_entries(symmetries, masks), {})
    most = {kind: int((found.independent_kinds() == kind).sum(1).max()) for kind in Entry}
    return dataclasses.replace(found, most=most)
