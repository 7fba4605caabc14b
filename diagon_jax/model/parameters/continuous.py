"""The continuous parameters: ranges, phases and complex numbers."""

from __future__ import annotations

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diagon_jax.common.checks import finite
from diagon_jax.model.parameters.constants import Fixed
from diagon_jax.model.parameters.coordinates import (
    Coordinate,
    CoordinateSource,
    Parameter,
    RealParameter,
    Spec,
)
from diagon_jax.model.parameters.discrete import Choice
from diagon_jax.model.parameters.elementary import LARGEST_ANGLE, cos_sin

# Rounding may put a phase this far below the start of its range, and must not add a turn to it.
PHASE_SLACK = 1e-12
CLEARLY_BETTER = 1e-9  # as a share of the modulus


@dataclass(frozen=True)
class _Range(RealParameter):
    low: float
    high: float

    def __post_init__(self) -> None:
        for end in ("low", "high"):
            object.__setattr__(self, end, finite(getattr(self, end), f"The {end} end of a range"))
        if not self.low < self.high:
            raise ValueError(f"{self} needs low < high. For a constant, give the number itself.")


class Uniform(_Range):
    """A real parameter between `low` and `high`.

    Args:
        low: the lower end, in the model's own unit.
        high: the upper end.

    Raises:
        ValueError: unless both are finite, and low < high.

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

    Args:
        low: the lower end, in the model's own unit.
        high: the upper end.

    Raises:
        ValueError: unless both are finite, and low < high, with zero outside.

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
class Phase(RealParameter):
    """An angle in [0, 2 pi) that wraps around.

    Example:
        >>> import diagon_jax as dj, numpy as np
        >>> rows = dj.scan(lambda p: {}, {"x": dj.Phase()}, points=dj.Grid(3))
        >>> np.degrees(rows["x"]).round(9).tolist()
        [0.0, 120.0, 240.0]
    """

    def coordinates(self, name: str) -> list[Coordinate]:
        return [Coordinate(name, "periodic", 0.0, 2 * math.pi)]


def as_parameter(spec: Spec) -> Parameter:
    """A number or an array becomes a `Fixed`."""
    if isinstance(spec, tuple):
        raise TypeError(
            f"The tuple {spec!r} could be a range or a constant; write dj.Uniform(low, high) "
            "or dj.Fixed(value)."
        )
    return spec if isinstance(spec, Parameter) else Fixed(spec)


def is_real(spec: Parameter) -> bool:
    if isinstance(spec, Fixed):
        return spec.value.shape == () and not np.iscomplexobj(spec.value)
    return isinstance(spec, RealParameter) or (isinstance(spec, Choice) and spec.is_real)


class Complex(Parameter):
    """A complex parameter: `Complex(modulus, phase=Phase())` or `Complex(real=..., imag=...)`.

    Each part is a real parameter or a number. The coordinates of z are called `abs(z)` and
    `arg(z)`, or `re(z)` and `im(z)`.

    Args:
        modulus: a real parameter or a number.
        phase: likewise, in radians; by default any phase.
        real: the real part, in place of those two.
        imag: the imaginary part.

    Raises:
        TypeError: if the two forms are mixed, or a part is not real.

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

    def build(self, source: CoordinateSource, at: np.ndarray) -> Array:
        first = self.parts[0].build(source, at)
        second = self.parts[1].build(source, at[..., -1:])
        first = first.astype(source.zero.dtype)
        second = second.astype(source.zero.dtype)
        if self.polar:
            ends = [abs(end) for c in self.parts[1].coordinates("") for end in (c.low, c.high)]
            quick = ends and max(ends) < LARGEST_ANGLE
            cosine, sine = cos_sin(second) if quick else (jnp.cos(second), jnp.sin(second))
            return lax.complex(first * cosine, first * sine)
        return lax.complex(first, second)

    def coordinates_of(self, value: np.ndarray) -> list[np.ndarray]:
        first, second = self._polar(value) if self.polar else (np.real(value), np.imag(value))
        return self.parts[0].coordinates_of(first) + self.parts[1].coordinates_of(second)

    def _polar(self, value: np.ndarray) -> np.ndarray:
        """The modulus and phase. The modulus is negative where only that fits the ranges."""
        least_modulus, largest_modulus = _ends(self.parts[0])
        first_phase, last_phase = _ends(self.parts[1])
        options = []
        misses = []
        for sign in (1, -1):
            modulus = sign * abs(value)
            beyond_first = (np.angle(sign * value) - first_phase + PHASE_SLACK) % (2 * math.pi)
            phase = np.where(modulus == 0, first_phase, first_phase - PHASE_SLACK + beyond_first)
            phase = np.minimum(phase, last_phase)
            options.append(np.array([modulus, phase]))
            nearest = np.clip(modulus, least_modulus, largest_modulus) * np.exp(1j * phase)
            misses.append(abs(nearest - value))
        negative_fits_better = misses[1] < misses[0] - CLEARLY_BETTER * abs(value)
        return np.where(negative_fits_better, options[1], options[0])


def _ends(part: Parameter) -> tuple[float, float]:
    if isinstance(part, Fixed):
        return float(part.value), float(part.value)
    (coordinate,) = part.coordinates("")
    return coordinate.low, coordinate.high
