"""Profile likelihoods, as `FitResult.profile` returns them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from diagon_jax.fitting.profile.axes import Log
from diagon_jax.fitting.profile.continuation import Interval
from diagon_jax.fitting.scales import THREE_SIGMA


class _ProfileFields(NamedTuple):
    name: str
    values: np.ndarray
    delta_chi2: np.ndarray


class Profile(_ProfileFields):
    """The profile likelihood of one quantity.

    It has `delta_chi2` above the best fit at each of `values`, which is infinite where no point was
    reached.
    """

    _whole = False  # whether no value beyond the ends is allowed at 3 sigma
    _angle = False
    _ranges: Callable[[float], list[Interval]] | None = None

    def described(
        self, is_angle: bool, ranges: Callable[[float], list[Interval]] | None, is_whole: bool
    ) -> Profile:
        """A copy that knows its fit. `ranges` is given if the values are the default ones."""
        profile = Profile(*self)
        profile._whole = is_whole
        profile._angle = is_angle
        profile._ranges = ranges
        return profile

    def __getstate__(self) -> dict[str, bool]:
        """A pickle leaves the model behind, and then interpolates."""
        return {"_whole": self._whole, "_angle": self._angle}

    def intervals(self, delta_chi2: float = 1.0) -> list[Interval]:
        """Return the intervals in which the profile lies below this level.

        With the default values these are the fit's `ranges`. With your own they are interpolated,
        and an end is NaN if the profile is still below the level where the values stop.
        """
        if self._ranges is not None and delta_chi2 > 0:
            return self._ranges(delta_chi2)
        root = np.sqrt(np.maximum(self.delta_chi2, 0))
        ends_are_limits = self._whole and delta_chi2 <= THREE_SIGMA

        def crossing(inner: int, outer: int) -> float:
            if not 0 <= outer < len(root):
                return float(self.values[inner] if ends_are_limits else np.nan)
            share = (delta_chi2**0.5 - root[inner]) / (root[outer] - root[inner])
            return float(self.values[inner] + share * (self.values[outer] - self.values[inner]))

        return [
            (crossing(first, first - 1), crossing(last, last + 1))
            for first, last in runs_of(self.delta_chi2 <= delta_chi2)
        ]

    def interval(self, delta_chi2: float = 1.0) -> Interval:
        """The outermost ends of `intervals`."""
        intervals = self.intervals(delta_chi2)
        if not intervals:
            raise ValueError(
                f"No value has Delta chi^2 <= {delta_chi2}; profile nearer the best fit."
            )
        return intervals[0][0], intervals[-1][1]


def runs_of(flags: np.ndarray) -> list[tuple[int, int]]:
    """The first and the last index of each run of true entries."""
    edges = np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)
    return [(first, end - 1) for first, end in edges.tolist()]


class _SurfaceFields(NamedTuple):
    names: tuple[str, ...]
    values: tuple[np.ndarray, ...]
    delta_chi2: np.ndarray
    angles: tuple[bool, ...]  # whether each quantity is one


class Surface(_SurfaceFields):
    """The profile likelihood of two quantities.

    It has `delta_chi2[i, j]` above the best fit, at `values[0][i]` and `values[1][j]`.
    """

    _map: Callable[[float, Log], Surface] | None = None
    _log: Log = None  # what its default values were asked to be

    def described(self, region_map: Callable[[float, Log], Surface] | None, log: Log) -> Surface:
        """A copy that knows its fit. `region_map` is given if the values are the default ones."""
        surface = Surface(*self)
        surface._map = region_map
        surface._log = log
        return surface

    def __getstate__(self) -> None:
        """A pickle leaves the model behind, and then draws the nodes."""

    def to_draw(self, delta_chi2: float, log: Log = None) -> Surface:
        """The fit's finer map up to this level, on which thin bands are connected; or itself."""
        return self if self._map is None else self._map(delta_chi2, log)
