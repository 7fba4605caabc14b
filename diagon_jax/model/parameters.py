"""The kinds of parameter. Each is made of real coordinates, which fits and scans move."""

from __future__ import annotations

import abc
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, cast

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diagon_jax.common.checks import check_option, finite
from diagon_jax.common.types import Numbers
from diagon_jax.model.circle import LARGEST_ANGLE, cos_sin


class Coordinate(NamedTuple):
    name: str
    scale: Literal["linear", "log", "periodic"]
    low: float
    high: float


class Parameter(abc.ABC):
    @abc.abstractmethod
    def coordinates(self, name: str) -> list[Coordinate]: ...

    @abc.abstractmethod
    def build(self, x: Array) -> Array:
        """The value, from coordinates along the last axis."""

    @abc.abstractmethod
    def take_apart(self, value: np.ndarray) -> list[np.ndarray]:
        """The coordinates of a value, or of a batch of them."""


Spec: TypeAlias = Parameter | Numbers  # a parameter, or a constant


class _Real(Parameter):
    def build(self, x: Array) -> Array:
        return x[..., 0]

    def take_apart(self, value: np.ndarray) -> list[np.ndarray]:
        return [np.real(value)]


@dataclass(frozen=True)
class _Range(_Real):
    low: float
    high: float

    def __post_init__(self) -> None:
        for end in ("low", "high"):
            object.__setattr__(self, end, finite(getattr(self, end), f"The {end} end of a range"))
        if not self.low < self.high:
            raise ValueError(f"{self} needs low < high. For a constant, give the number itself.")


class Uniform(_Range):
    """A real parameter between `low` and `high`.

    Example:
        >>> import diagon_jax as dj
        >>> rows = dj.scan(lambda p: {}, {"x": dj.Uniform(0, 4)}, points=dj.Grid(3))
        >>> rows["x"].tolist()
        [0.0, 2.0, 4.0]
    """

    def coordinates(self, name: str) -> list[Coordinate]:
        return [Coordinate(name, "linear", self.low, self.high)]


class LogUniform(_Range):
    """A real parameter, uniform in its logarithm. Both ends are positive, or both negative.

    Example:
        >>> import diagon_jax as dj
        >>> rows = dj.scan(lambda p: {}, {"x": dj.LogUniform(1, 100)}, points=dj.Grid(3))
        >>> rows["x"].round(9).tolist()
        [1.0, 10.0, 100.0]
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low <= 0 <= self.high:
            raise ValueError(f"{self} contains zero; move an end off it, or use Uniform.")

    def coordinates(self, name: str) -> list[Coordinate]:
        return [Coordinate(name, "log", self.low, self.high)]


@dataclass(frozen=True)
class Phase(_Real):
    """An angle in [0, 2 pi) that wraps around.

    Example:
        >>> import diagon_jax as dj, numpy as np
        >>> rows = dj.scan(lambda p: {}, {"x": dj.Phase()}, points=dj.Grid(3))
        >>> np.degrees(rows["x"]).round(9).tolist()
        [0.0, 120.0, 240.0]
    """

    def coordinates(self, name: str) -> list[Coordinate]:
        return [Coordinate(name, "periodic", 0.0, 2 * math.pi)]


class Fixed(Parameter):
    """A constant number or array. A bare number or array in a space means the same.

    Example:
        >>> import diagon_jax as dj
        >>> space = {"v": dj.Fixed(174), "y": dj.Uniform(0, 1)}
        >>> dj.scan(lambda p: {"m": p["y"] * p["v"]}, space, points=dj.Grid(2))["m"].tolist()
        [0.0, 174.0]
    """

    def __init__(self, value: Numbers) -> None:
        array = np.asarray(value)
        if array.dtype.kind not in "biufc":
            raise TypeError(
                f"{value!r} is neither a number nor a parameter such as dj.Uniform(low, high)."
            )
        if not np.isfinite(array).all():
            raise ValueError(f"A fixed value must be finite, not {value!r}.")
        self.value = array.astype(np.result_type(array, float))

    def __repr__(self) -> str:
        return f"Fixed({self.value.tolist()})"

    def coordinates(self, name: str) -> list[Coordinate]:
        return []

    def build(self, x: Array) -> Array:
        return jnp.broadcast_to(self.value, x.shape[:-1] + self.value.shape)

    def take_apart(self, value: np.ndarray) -> list[np.ndarray]:
        return []


def as_parameter(spec: Spec) -> Parameter:
    if isinstance(spec, tuple):
        raise TypeError(
            f"The tuple {spec!r} could be a range or a constant; write dj.Uniform(low, high) "
            "or dj.Fixed(value)."
        )
    return spec if isinstance(spec, Parameter) else Fixed(spec)


def _is_real(spec: Parameter) -> bool:
    if isinstance(spec, Fixed):
        return spec.value.shape == () and not np.iscomplexobj(spec.value)
    return isinstance(spec, _Real)


class Complex(Parameter):
    """A complex parameter: `Complex(modulus, phase=Phase())` or `Complex(real=..., imag=...)`.

    Each part is a real parameter or a number. The coordinates of z are called `abs(z)` and
    `arg(z)`, or `re(z)` and `im(z)`.

    Example:
        >>> import diagon_jax as dj
        >>> rows = dj.scan(lambda p: {}, {"x": dj.Complex(dj.Uniform(1, 2))}, points=dj.Grid(3))
        >>> rows.columns
        ('index', 'abs(x)', 'arg(x)')
    """

    def __init__(
        self,
        modulus: Spec | None = None,
        phase: Spec | None = None,
        *,
        real: Spec | None = None,
        imag: Spec | None = None,
    ) -> None:
        self.polar = real is None and imag is None
        parts = (modulus, Phase() if phase is None else phase) if self.polar else (real, imag)
        mixed = not self.polar and (modulus is not None or phase is not None)
        if mixed or any(part is None for part in parts):
            raise TypeError(
                "Write Complex(modulus), Complex(modulus, phase) or Complex(real=, imag=)."
            )
        self.parts = [as_parameter(part) for part in parts if part is not None]
        if not all(map(_is_real, self.parts)):
            raise TypeError(
                "Each part of Complex must be Uniform, LogUniform, Phase or a real number."
            )

    def __repr__(self) -> str:
        form = "Complex({}, {})" if self.polar else "Complex(real={}, imag={})"
        return form.format(*self.parts)

    def coordinates(self, name: str) -> list[Coordinate]:
        labels = ("abs", "arg") if self.polar else ("re", "im")
        pairs = zip(labels, self.parts, strict=True)
        return [c for label, part in pairs for c in part.coordinates(f"{label}({name})")]

    def build(self, x: Array) -> Array:
        first, second = self.parts[0].build(x), self.parts[1].build(x[..., -1:])
        if self.polar:
            ends = [abs(end) for c in self.parts[1].coordinates("") for end in (c.low, c.high)]
            quick = ends and max(ends) < LARGEST_ANGLE
            cosine, sine = cos_sin(second) if quick else (jnp.cos(second), jnp.sin(second))
            first, second = first * cosine, first * sine
        return lax.complex(first, second)

    def take_apart(self, value: np.ndarray) -> list[np.ndarray]:
        first, second = self._polar(value) if self.polar else (np.real(value), np.imag(value))
        return self.parts[0].take_apart(first) + self.parts[1].take_apart(second)

    def _polar(self, value: np.ndarray) -> np.ndarray:
        """The modulus and phase; the modulus is negative where only that fits the ranges."""
        (least, most), (start, end) = map(_ends, self.parts)
        options, misses = [], []
        for sign in (1, -1):
            size = sign * abs(value)
            turn = start - 1e-12 + (np.angle(sign * value) - start + 1e-12) % (2 * math.pi)
            turn = np.where(size == 0, start, turn)
            options.append(np.array([size, np.minimum(turn, end)]))
            misses.append(abs(np.clip(size, least, most) * np.exp(1j * options[-1][1]) - value))
        return np.where(misses[1] < misses[0] - 1e-9 * abs(value), options[1], options[0])


def _ends(part: Parameter) -> tuple[float, float]:
    if isinstance(part, Fixed):
        return float(part.value), float(part.value)
    return part.coordinates("")[0][2:]


def _check_lower_triangle(entries: np.ndarray) -> None:
    for i, j in zip(*np.tril_indices(len(entries), -1), strict=True):
        if entries[i, j] not in (0, None) and repr(entries[i, j]) != repr(entries[j, i]):
            raise ValueError(
                f"With a symmetry the lower triangle follows from the upper, so {entries[i, j]} "
                f"at [{i},{j}] would be ignored; write 0 there."
            )


class Matrix(Parameter):
    """An array of parameters, with texture zeros and an optional symmetry.

    Args:
        entry: the parameter that every free entry follows, or nested lists with one
            parameter or number for each entry.
        shape: by default that of `mask` or of the lists, or else (3, 3).
        mask: 1 where an entry is free, and 0 for a texture zero.
        symmetry: "symmetric", "antisymmetric" or "hermitian". The upper triangle is free.
            A Hermitian diagonal takes only the modulus, or real part, of a `Complex` entry.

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
        free = np.ones(self.shape) if mask is None else np.asarray(mask)
        if free.shape != self.shape or entries.shape not in ((), self.shape) or not free.size:
            raise ValueError(
                f"The entries and the mask of a Matrix must both have its shape, {self.shape}."
            )
        if not np.isin(free, (0, 1)).all():
            raise ValueError(
                "A mask holds 1 for a free entry and 0 for a texture zero, nothing else."
            )
        if symmetry is not None:
            check_option("symmetry", symmetry, ("symmetric", "antisymmetric", "hermitian"))
            if free.ndim != 2 or not np.array_equal(free, free.T):
                raise ValueError(f"A {symmetry} Matrix needs a square shape and a symmetric mask.")
            free = np.triu(free, 1 if symmetry == "antisymmetric" else 0)
        if symmetry is not None and entries.shape:
            _check_lower_triangle(entries)
        entries = np.broadcast_to(entries, self.shape)
        self.entries = {
            at: self._entry(entries[at], at) for at in np.ndindex(self.shape) if free[at]
        }

    def _entry(self, spec: Spec, at: tuple[int, ...]) -> Parameter:
        entry = as_parameter(spec)
        if isinstance(entry, Matrix) or (isinstance(entry, Fixed) and entry.value.ndim):
            raise TypeError("Each entry of a Matrix must be one number or one scalar parameter.")
        if self.symmetry != "hermitian" or at[0] != at[1] or _is_real(entry):
            return entry
        if isinstance(entry, Complex):
            return entry.parts[0]
        raise ValueError(f"The diagonal of a hermitian Matrix must be real, but holds {entry}.")

    def __repr__(self) -> str:
        return f"Matrix({self.entries}, shape={self.shape}, symmetry={self.symmetry!r})"

    def coordinates(self, name: str) -> list[Coordinate]:
        named = ((f"{name}[{','.join(map(str, at))}]", entry) for at, entry in self.entries.items())
        return [c for label, entry in named for c in entry.coordinates(label)]

    def build(self, x: Array) -> Array:
        batch, entries = x.shape[:-1], list(self.entries.values())
        sizes = [len(entry.coordinates("")) for entry in entries]
        if not entries:
            return jnp.zeros(batch + self.shape, x.dtype)
        if all(entry is entries[0] for entry in entries):
            values = entries[0].build(x.reshape(*batch, len(entries), sizes[0]))
        else:
            pieces = jnp.split(x, np.cumsum(sizes)[:-1], axis=-1)
            values = jnp.stack(
                [e.build(piece) for e, piece in zip(entries, pieces, strict=True)], -1
            )
        if len(entries) == math.prod(self.shape):
            return values.reshape(batch + self.shape)

        mirrored = {"hermitian": jnp.conj(values), "antisymmetric": -values}.get(
            self.symmetry or "", values
        )
        source = np.full(self.shape, 2 * len(entries))
        for i, at in enumerate(self.entries):
            if self.symmetry:
                source[at[::-1]] = len(entries) + i
            source[at] = i
        return jnp.concatenate([values, mirrored, jnp.zeros_like(values[..., :1])], -1)[..., source]

    def take_apart(self, value: np.ndarray) -> list[np.ndarray]:
        return [
            x for at, entry in self.entries.items() for x in entry.take_apart(value[(..., *at)])
        ]
