"""The kinds of parameter. Each is made of real coordinates, which fits and scans move."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diagon_jax.common.checks import finite, whole
from diagon_jax.common.types import Numbers
from diagon_jax.model.elementary import LARGEST_ANGLE, cos_sin


class Coordinate(NamedTuple):
    name: str
    scale: Literal["linear", "log", "periodic", "discrete"]
    low: float
    high: float
    choices: tuple[float, ...] = ()  # of a discrete one, if they are not all whole numbers between

    @property
    def is_whole(self) -> bool:
        return self.scale == "discrete" and not any(isinstance(x, float) for x in self.choices)

    def levels(self) -> np.ndarray:
        return np.array(self.choices) if self.choices else np.arange(self.low, self.high + 1)


class Source(NamedTuple):
    """The coordinates of a batch of points. Each kind asks for just those that it needs."""

    read: Callable[[np.ndarray], Array]  # by their numbers, whose axes follow the batch's
    zero: Array  # for each point

    @staticmethod
    def of(x: Array) -> Source:
        """From an array with the coordinates along its last axis."""

        def read(at: np.ndarray) -> Array:
            first, last = at.ravel()[[0, -1]].tolist()
            step = (last - first) // max(at.size - 1, 1) or 1
            return x[..., first : last + 1 : step].reshape(x.shape[:-1] + at.shape)

        return Source(read, jnp.zeros_like(x[..., :1].sum(-1)))


class Parameter(abc.ABC):
    @abc.abstractmethod
    def coordinates(self, name: str) -> list[Coordinate]: ...

    @abc.abstractmethod
    def build(self, source: Source, at: np.ndarray) -> Array:
        """The value, from the coordinates whose numbers lie along the last axis of `at`."""

    @abc.abstractmethod
    def take_apart(self, value: np.ndarray) -> list[np.ndarray]:
        """The coordinates of a value, or of a batch of them."""


Spec: TypeAlias = Parameter | Numbers  # a parameter, or a constant


class _Real(Parameter):
    def build(self, source: Source, at: np.ndarray) -> Array:
        return source.read(at[..., 0])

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

    def build(self, source: Source, at: np.ndarray) -> Array:
        return jnp.broadcast_to(self.value, source.zero.shape + at.shape[:-1] + self.value.shape)

    def take_apart(self, value: np.ndarray) -> list[np.ndarray]:
        return []


class Given(Fixed):
    """A constant that stays an integer or a truth value, if it is one."""

    def __init__(self, value: Numbers) -> None:
        super().__init__(value)
        self.value = widened(np.asarray(value))


def widened(array: np.ndarray) -> np.ndarray:
    """In 64 bits. Integers and truth values stay what they are."""
    if array.dtype.kind == "u" and array.max(initial=0) > np.iinfo(np.int64).max:
        raise OverflowError(f"{array.max()} is too large for an integer; write it as a float.")
    return array.astype({"b": bool, "f": float, "c": complex}.get(array.dtype.kind, np.int64))


@dataclass(frozen=True)
class Integer(_Real):
    """A whole number from `low` to `high`, both included, such as a Froggatt-Nielsen charge.

    Example:
        >>> import diagon_jax as dj
        >>> model = lambda p: {"y": 0.2 ** p["q"]}
        >>> dj.fit(model, {"q": dj.Integer(0, 9)}, {"y": dj.Gaussian(0.01, 0.001)}).params
        {'q': 3}
    """

    low: int
    high: int

    def __post_init__(self) -> None:
        for end in ("low", "high"):
            object.__setattr__(self, end, whole(getattr(self, end), end, -(10**9), 10**9))
        if self.low > self.high:
            raise ValueError(f"{self} needs low <= high.")

    def coordinates(self, name: str) -> list[Coordinate]:
        return [Coordinate(name, "discrete", self.low, self.high)]

    def build(self, source: Source, at: np.ndarray) -> Array:
        return source.read(at[..., 0]).astype(int)


class Choice(Parameter):
    """One of several numbers, or of several arrays of one shape.

    The coordinate of a real number is its value. That of anything else is its place in
    `values`, and is called `choice(name)`.

    Example:
        >>> import diagon_jax as dj
        >>> rows = dj.scan(lambda p: {}, {"sign": dj.Choice([-1, 1])}, points=dj.Grid(2))
        >>> rows["sign"].tolist()
        [-1, 1]
    """

    def __init__(self, values: Numbers) -> None:
        try:
            array = np.asarray(values)
        except ValueError:
            raise ValueError("The arrays of a Choice must all have one shape.") from None
        if array.dtype.kind not in "biufc" or not array.ndim or not np.isfinite(array).all():
            raise TypeError(
                f"A Choice takes a list of finite numbers or arrays, not {values!r}. Choose among "
                "other things by an Integer, and jax.lax.switch in the model."
            )
        if not array.size or len(np.unique(array, axis=0)) < len(array):
            raise ValueError("A Choice needs at least one value, and each only once.")
        self.values, self.shape = widened(array), array.shape[1:]
        self.is_real = array.ndim == 1 and not np.iscomplexobj(array)

    def __repr__(self) -> str:
        return f"Choice({self.values.tolist()})"

    def coordinates(self, name: str) -> list[Coordinate]:
        if not self.is_real:
            return [Coordinate(f"choice({name})", "discrete", 0, len(self.values) - 1)]
        choices = tuple(sorted(self.values.tolist()))
        return [Coordinate(name, "discrete", choices[0], choices[-1], choices)]

    def build(self, source: Source, at: np.ndarray) -> Array:
        x = source.read(at[..., 0])
        if self.is_real:
            return x.astype(jax.dtypes.canonicalize_dtype(self.values.dtype))
        return jnp.asarray(self.values)[x.astype(int)]

    def take_apart(self, value: np.ndarray) -> list[np.ndarray]:
        if self.is_real:
            return [np.real(value)]
        misses = abs(value[:, None] - 1.0 * self.values).reshape(len(value), len(self.values), -1)
        return [misses.max(-1).argmin(-1)]


def as_parameter(spec: Spec) -> Parameter:
    if isinstance(spec, tuple):
        raise TypeError(
            f"The tuple {spec!r} could be a range or a constant; write dj.Uniform(low, high) "
            "or dj.Fixed(value)."
        )
    return spec if isinstance(spec, Parameter) else Fixed(spec)


def is_real(spec: Parameter) -> bool:
    if isinstance(spec, Fixed):
        return spec.value.shape == () and not np.iscomplexobj(spec.value)
    return isinstance(spec, _Real) or (isinstance(spec, Choice) and spec.is_real)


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
        if not all(map(is_real, self.parts)):
            raise TypeError(
                "Each part of Complex must be a real parameter, such as Uniform, or a real number."
            )

    def __repr__(self) -> str:
        form = "Complex({}, {})" if self.polar else "Complex(real={}, imag={})"
        return form.format(*self.parts)

    def coordinates(self, name: str) -> list[Coordinate]:
        labels = ("abs", "arg") if self.polar else ("re", "im")
        pairs = zip(labels, self.parts, strict=True)
        return [c for label, part in pairs for c in part.coordinates(f"{label}({name})")]

    def build(self, source: Source, at: np.ndarray) -> Array:
        first, second = self.parts[0].build(source, at), self.parts[1].build(source, at[..., -1:])
        first, second = first.astype(source.zero.dtype), second.astype(source.zero.dtype)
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
    return part.coordinates("")[0][2:4]
