"""The entries of a survey: what differs from one to the next, and how the model gets it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.batches import take
from diagon_jax.common.entries import Columns, entry_name
from diagon_jax.common.types import AnyArray, Json, Numbers
from diagon_jax.model.parameters.constants import Given, widened
from diagon_jax.model.parameters.continuous import Phase
from diagon_jax.model.parameters.coordinates import CoordinateSource, Spec
from diagon_jax.model.parameters.matrix import Matrix
from diagon_jax.model.parameters.space import Space
from diagon_jax.scanning.points import GivenPoints
from diagon_jax.surveys.patterns import Entry
from diagon_jax.surveys.textures import SIGN, Textures, pattern_of

Over: TypeAlias = Mapping[str, Numbers] | Textures


class Entries:
    """Arrays of constants with a leading axis, which the model gets as they are.

    Attributes:
        space: the user's own.
        names: what the model gets beside that.
        constants: the arrays, with a row for each entry.
        parameters: further free ones, which all entries share.
    """

    def __init__(self, space: Mapping[str, Spec], constants: Columns, names: list[str]) -> None:
        given = Space(space)
        if free := [name for name in names if name in space and name not in given.constants]:
            raise ValueError(f"{free[0]!r} is both a parameter and in `over`; keep one.")
        self.space = {name: given.parameters[name] for name in space}
        self.names = names
        self.constants = constants
        self.parameters: dict[str, Spec] = {}
        self.count = len(next(iter(constants.values())))

    def identity(self) -> dict[str, Json]:
        """What tells these entries from any others, for a manifest."""
        return GivenPoints(Space({}), self.constants).identity() | {"names": self.names}

    def given(self, number: int) -> dict[str, Spec]:
        return {name: Given(x) for name, x in take(self.constants, number).items()}

    def shared_space(self, number: int = 0) -> Space:
        """Return a space that suits all entries alike, with the constants of this one."""
        return _Arranging({**self.space, **self.parameters, **self.given(number)}, self)

    def arranged(self, params: dict[str, Array]) -> dict[str, Array]:
        """Return what the model gets at one point, from the values of the shared space."""
        return params

    def own_space(self, number: int) -> tuple[dict[str, Spec], np.ndarray | slice]:
        """Return the space of one entry alone, and the shared space's coordinates that it has."""
        return {**self.space, **self.given(number)}, slice(None)

    def scalars(self, rows: np.ndarray) -> Columns:
        """Return the columns that say which entry a row is for."""
        return {
            k: x[rows] for k, x in self.constants.items() if x.ndim == 1 and x.dtype.kind != "c"
        }

    def coordinates(self, shared: Columns, params: Columns) -> Columns:
        """Return the columns for some points, from their shared coordinates and parameters."""
        return shared


class _Arranging(Space):
    def __init__(self, space: Mapping[str, Spec], entries: Entries) -> None:
        super().__init__(space)
        self._arranged = entries.arranged

    def build(
        self, x: Array | CoordinateSource, constants: Mapping[str, AnyArray] | None = None
    ) -> dict[str, Array]:
        return self._arranged(super().build(x, constants))


MODULI, PHASES, SIGNS, MODULUS_OF, FACTOR_OF = (
    f"textures.{name}" for name in ("moduli", "phases", "signs", "modulus_of", "factor_of")
)


class TextureEntries(Entries):
    """Textures, which share one list of moduli, one of phases and one of signs.

    Each entry of a matrix is a modulus times a factor. The constants of a texture say which: of the
    moduli and then 0; and of the phases, their conjugates, the signs and then 1. A texture with
    fewer phases or signs than another leaves the last ones idle.
    """

    def __init__(self, space: Mapping[str, Spec], textures: Textures) -> None:
        self._textures = textures
        kinds = textures.independent_kinds()
        moduli = int((kinds[0] != Entry.ZERO).sum())
        phases = textures.most[Entry.COMPLEX]
        signs = textures.most[Entry.SIGNED]
        if not moduli:
            raise ValueError("These textures have only zeros; ask for fewer.")

        is_zero, is_complex, is_signed = (
            kinds == x for x in (Entry.ZERO, Entry.COMPLEX, Entry.SIGNED)
        )
        modulus = np.where(is_zero, moduli, (~is_zero).cumsum(1) - 1)
        factor = np.full(kinds.shape, 2 * phases + signs)
        factor = np.where(is_complex, is_complex.cumsum(1) - 1, factor)
        factor = np.where(is_signed, 2 * phases + is_signed.cumsum(1) - 1, factor)
        constants = {name: np.zeros(textures.kinds.shape, int) for name in (MODULUS_OF, FACTOR_OF)}
        symmetries = list(textures.symmetries.values())
        for k, (number, i, j) in enumerate(textures.places()):
            constants[MODULUS_OF][:, number, i, j] = modulus[:, k]
            constants[FACTOR_OF][:, number, i, j] = factor[:, k]
            if symmetries[number] != "general":
                to_conjugate = phases * is_complex[:, k] * (symmetries[number] == "hermitian")
                constants[MODULUS_OF][:, number, j, i] = modulus[:, k]
                constants[FACTOR_OF][:, number, j, i] = factor[:, k] + to_conjugate

        super().__init__(space, constants, list(textures.symmetries))
        self.space = {name: x for name, x in self.space.items() if name not in self.names}
        lists = (MODULI, textures.size, moduli), (PHASES, Phase(), phases), (SIGNS, SIGN, signs)
        self.parameters = {name: Matrix(entry, length) for name, entry, length in lists if length}

    def arranged(self, params: dict[str, Array]) -> dict[str, Array]:
        params = dict(params)
        nothing = jnp.zeros(0)
        moduli = jnp.append(params.pop(MODULI), 0)
        phases = params.pop(PHASES, nothing)
        signs = jnp.append(params.pop(SIGNS, nothing), 1)
        factors = jnp.concatenate([jnp.exp(1j * phases), jnp.exp(-1j * phases), signs])
        matrices = jnp.take(moduli, params.pop(MODULUS_OF), mode="clip")
        matrices *= jnp.take(factors, params.pop(FACTOR_OF), mode="clip")
        return params | dict(zip(self.names, jnp.unstack(matrices), strict=True))

    def own_space(self, number: int) -> tuple[dict[str, Spec], np.ndarray | slice]:
        shared = self.shared_space()
        numbers = {name: iter(range(shared.size)[part]) for name, part in shared.slices.items()}
        coordinates = [i for name in self.space for i in numbers[name]]
        for kind in self._textures[[number]].independent_kinds()[0]:
            if kind != Entry.ZERO:
                coordinates.append(next(numbers[MODULI]))
            if kind in (Entry.COMPLEX, Entry.SIGNED):
                coordinates.append(next(numbers[PHASES if kind == Entry.COMPLEX else SIGNS]))
        return {**self.space, **self._textures[number]}, np.array(coordinates)

    def scalars(self, rows: np.ndarray) -> Columns:
        pairs = zip(self.names, self._textures.kinds[rows].swapaxes(0, 1), strict=True)
        return {name: np.array([pattern_of(x) for x in kinds], str) for name, kinds in pairs}

    def coordinates(self, shared: Columns, params: Columns) -> Columns:
        columns = {name: shared[name] for name in Space(self.space).names}
        for number, i, j in self._textures.places():
            name = entry_name(self.names[number], (i, j))
            values = params[self.names[number]][:, i, j]
            columns[f"abs({name})"] = abs(values)
            columns[f"arg({name})"] = np.where(values == 0, 0, np.angle(values) % (2 * np.pi))
        return columns


def entries_of(space: Mapping[str, Spec], over: Over) -> Entries:
    if isinstance(over, Textures):
        if not over:
            raise ValueError("`over` holds no texture; choose at least one.")
        return TextureEntries(space, over)
    if not isinstance(over, Mapping) or not over:
        raise TypeError('`over` must be dj.textures(...), or a dict of arrays: {"mask": masks}.')
    try:
        arrays = {name: np.asarray(x) for name, x in over.items()}
    except ValueError:
        raise ValueError(
            "The entries of each array in `over` must have one shape; pad them."
        ) from None
    lengths = {name: len(x) if x.ndim else 0 for name, x in arrays.items()}
    if len(set(lengths.values())) > 1 or 0 in lengths.values():
        raise ValueError(
            f"The arrays in `over` need one leading axis of one length, not {lengths}."
        )
    if odd := [name for name, x in arrays.items() if x.dtype.kind not in "biufc"]:
        raise TypeError(f"over[{odd[0]!r}] must hold numbers. For one texture, use it in `fit`.")
    return Entries(space, {name: widened(x) for name, x in arrays.items()}, list(over))
