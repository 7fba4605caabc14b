"""Real parameters with a bell-shaped prior.

Each is a linear or a logarithmic range that reaches `TAIL` widths to either side, so an optimiser
sees nothing new. Only random points and densities know of the bell; see `Space.from_prior`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from diagon_jax.common.checks import finite, positive
from diagon_jax.model.parameters.coordinates import TAIL, Coordinate, RealParameter

LARGEST_LOGARITHM = 700  # of a double, with some room


@dataclass(frozen=True)
class Normal(RealParameter):
    """A real parameter with a Gaussian prior, which ends 8 widths from its mean.

    In a fit the prior only spreads the starts and bounds the range. It adds nothing to chi^2.

    Args:
        mean: the centre, in the model's own unit.
        width: the standard deviation.

    Raises:
        ValueError: unless both are finite, and the width is positive.

    Example:
        >>> import diagon_jax as dj
        >>> rows = dj.scan(lambda p: {}, {"x": dj.Normal(5, 2)}, points=dj.Grid(2))
        >>> rows["x"].round(3).tolist()  # the two quartiles
        [3.651, 6.349]
    """

    mean: float
    width: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", finite(self.mean, "The mean of a Normal"))
        object.__setattr__(self, "width", positive(self.width, "The width of a Normal"))
        ((_, _, low, high, _),) = self.coordinates("")
        if not 0 < high - low < math.inf:
            raise ValueError(f"A double cannot resolve {self}; shift or rescale the parameter.")

    def coordinates(self, name: str) -> list[Coordinate]:
        reach = TAIL * self.width
        return [Coordinate(name, "normal", self.mean - reach, self.mean + reach)]


@dataclass(frozen=True)
class LogNormal(RealParameter):
    """A positive parameter whose natural logarithm is a `Normal`.

    Args:
        median: the centre, in the model's own unit.
        width: the standard deviation of the natural logarithm; 0.69 stands for a factor of two.

    Raises:
        ValueError: unless both are finite and positive.

    Example:
        >>> import diagon_jax as dj
        >>> rows = dj.scan(lambda p: {}, {"x": dj.LogNormal(1, 1)}, points=dj.Grid(3))
        >>> rows["x"].round(3).tolist()
        [0.38, 1.0, 2.631]
    """

    median: float
    width: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "median", positive(self.median, "The median of a LogNormal"))
        object.__setattr__(self, "width", positive(self.width, "The width of a LogNormal"))
        reach = TAIL * self.width
        if abs(math.log(self.median)) + reach > LARGEST_LOGARITHM or math.exp(reach) == 1:
            raise ValueError(
                f"A double cannot hold the range of {self}. Its width is that of the logarithm."
            )

    def coordinates(self, name: str) -> list[Coordinate]:
        factor = math.exp(TAIL * self.width)
        return [Coordinate(name, "lognormal", self.median / factor, self.median * factor)]
