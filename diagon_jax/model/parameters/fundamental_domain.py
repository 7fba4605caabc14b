"""The modulus tau of a modular symmetry, as a parameter."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from jax import Array, lax

from diagon_jax.common.checks import finite
from diagon_jax.model.parameters.coordinates import Coordinate, CoordinateSource, Parameter


@dataclass(frozen=True)
class FundamentalDomain(Parameter):
    """A complex tau with abs(Re tau) <= 1/2, abs(tau) >= 1 and Im tau <= `im_max`.

    Any other tau is an image of one of these, so a fit meets each solution only once. The
    coordinates are `re(tau)` and `im(tau)`. In a scan and as a prior, Re tau is uniform, and Im tau
    is uniform between the circle and `im_max`.

    Args:
        im_max: the upper end of Im tau.

    Raises:
        ValueError: unless `im_max` is above 1.

    Example:
        >>> import diagon_jax as dj
        >>> space = {"tau": dj.FundamentalDomain(im_max=2)}
        >>> dj.scan(lambda p: {}, space, points=dj.Grid(3))["im(tau)"].round(3).tolist()[:6]
        [1.055, 1.433, 1.811, 1.167, 1.5, 1.833]
    """

    im_max: float = 4

    def __post_init__(self) -> None:
        if finite(self.im_max, "`im_max`") <= 1:
            raise ValueError(f"im_max={self.im_max} must be above 1, the top of the unit circle.")

    def coordinates(self, name: str) -> list[Coordinate]:
        return [
            Coordinate(f"re({name})", "linear", -0.5, 0.5),
            Coordinate(f"im({name})", "above_circle", math.sqrt(3) / 2, float(self.im_max)),
        ]

    def build(self, source: CoordinateSource, at: np.ndarray) -> Array:
        both = source.read(at)
        return lax.complex(both[..., 0], both[..., 1])

    def coordinates_of(self, value: np.ndarray) -> list[np.ndarray]:
        return [np.real(value), np.imag(value)]
