"""A fit's ranges, profiles and contours, which all draw on one set of allowed points."""

import contextlib
import functools
from collections.abc import Iterator, Sequence

import numpy as np
from tqdm import tqdm

from diagon_jax.common.batches import take
from diagon_jax.common.checks import warn
from diagon_jax.fitting.multistart.agreement import about_as_low
from diagon_jax.fitting.multistart.minimiser import Minimiser
from diagon_jax.fitting.profile.allowed_points import PROBES, AllowedPoints
from diagon_jax.fitting.profile.axes import (
    Log,
    asked_axis,
    axis_over,
    joined_across_cut,
    log_of_each,
)
from diagon_jax.fitting.profile.consistency import require_same_model
from diagon_jax.fitting.profile.constrained import ConstrainedFit, Points
from diagon_jax.fitting.profile.continuation import Interval, Level
from diagon_jax.fitting.profile.flood_fill import FloodFill
from diagon_jax.fitting.profile.grids import NodeGrid
from diagon_jax.fitting.profile.intervals import Region, allowed_region
from diagon_jax.fitting.profile.profiles import Profile, Surface, runs_of
from diagon_jax.fitting.profile.quantities import Quantity
from diagon_jax.fitting.record import FitRecord
from diagon_jax.fitting.scales import FIVE_SIGMA, THREE_SIGMA
from diagon_jax.tracing.runtime import double_precision, progress_bar

DEFAULT_SECONDS = 60.0  # for the starts that complete the census of minima
PLANE_DELTA_CHI2 = 11.83  # 3 sigma for two quantities
# How many minima each node of a grid starts from: for one quantity, and for two.
MINIMA_ON_A_LINE = 8
MINIMA_IN_A_PLANE = 2
# The map of a contour has this many nodes along each axis, or fewer for a costly model.
MAP_NODES = 96
MIN_MAP_NODES = 32
MAX_NAMED_ENDS = 4  # in a warning


class ProfileLikelihood:
    """Answers the questions about one fit's ranges, profiles and contours.

    `retraced` says that the model now traces to other operations than when it was fitted.
    """

    def __init__(
        self, minimiser: Minimiser, record: FitRecord, ends: np.ndarray, retraced: bool
    ) -> None:
        self._minimiser = minimiser
        self._record = record
        self._ends = ends
        self._retraced = retraced
        self.seconds = DEFAULT_SECONDS
        self._regions: dict[tuple[str, float], Region] = {}

    @functools.cached_property
    def _allowed_points(self) -> AllowedPoints:
        return AllowedPoints(self._minimiser, self._ends, self._record)

    def _level(self, delta_chi2: float) -> Level:
        best = max(self._record.chi2, self._allowed_points.chi2[0])
        return Level(min(best, self._allowed_points.chi2.min()), best + delta_chi2)

    @contextlib.contextmanager
    def _holding(
        self, names: Sequence[str], progress: bool | None
    ) -> Iterator[tuple[ConstrainedFit, tqdm]]:
        """The setting of every question, with the checks before and after it."""
        engine = self._minimiser.engine
        with double_precision():
            quantities = [Quantity(engine, self._record, name, self._ends[0]) for name in names]
            require_same_model(engine, self._record, self._ends[0], names, self._retraced)
            with progress_bar(progress, unit=" fits") as bar:
                yield ConstrainedFit(self._minimiser, quantities, bar), bar
        lowest = self._allowed_points.chi2.min()
        if not about_as_low(self._record.chi2, lowest):
            warn(
                f"There is a point with chi^2 = {lowest:.4g}, below this fit's "
                f"{self._record.chi2:.4g}. Fit again, with random starts or more of them."
            )

    def _complete_census(self, delta_chi2: float, bar: tqdm) -> None:
        points = self._allowed_points
        if rare := points.complete_census(self._level(delta_chi2).allowed, self.seconds, bar):
            starts = len(self._record.starts.chi2) + points.fresh_starts
            warn(
                f"The allowed region may lack branches: after {starts:,} starts, {rare} of its "
                "minima had been found only once or twice, so others may have been missed. Allow "
                f"more starts, as with ranges(name, sigma, seconds={4 * self.seconds:g}), or "
                "narrow the ranges of the parameters."
            )

    def _region(self, fit: ConstrainedFit, delta_chi2: float, bar: tqdm) -> list[Interval]:
        """Return the allowed intervals, in internal values.

        An earlier answer stands while no point contradicts it.
        """
        (quantity,) = fit.quantities
        key = quantity.name, delta_chi2
        self._complete_census(delta_chi2, bar)
        region = allowed_region(
            fit, self._allowed_points, self._level(delta_chi2), bar, self._regions.get(key)
        )
        self._regions[key] = region
        if ends := quantity.from_internal(np.array(region.doubtful_ends)).tolist():
            named = " and ".join(f"{end:.4g}" for end in ends[:MAX_NAMED_ENDS])
            named += f" and {len(ends) - MAX_NAMED_ENDS} more ends" * (len(ends) > MAX_NAMED_ENDS)
            warn(
                f"{quantity.name} may be allowed beyond {named}, along a valley that is too "
                "narrow to follow. Add a limit to the data, narrow the ranges of the parameters, "
                "or widen the smallest errors with data.with_error_floor."
            )
        return region.intervals if quantity.is_coordinate else region.with_exact_zeros()

    def _known(self, fit: ConstrainedFit) -> Points:
        points = fit.locate(*self._allowed_points.below(self._level(FIVE_SIGMA).allowed))
        points = take(points, np.isfinite(points.q).all(1))
        if not len(points.chi2):
            names = " or ".join(quantity.name for quantity in fit.quantities)
            raise ValueError(f"The model gives NaN for {names} at the best fit.")
        return points

    def _on_grid(self, fit: ConstrainedFit, axes: Sequence[np.ndarray]) -> np.ndarray:
        """Delta chi^2 at the nodes."""
        allowed_points = self._allowed_points
        if any(quantity.discrete for quantity in fit.quantities):
            minima = allowed_points.distinct_minima(
                np.finfo(float).max, allowed_points.share_of(PROBES)
            )
        else:
            count = MINIMA_ON_A_LINE if len(axes) == 1 else MINIMA_IN_A_PLANE
            minima = allowed_points.distinct_minima(
                self._level(FIVE_SIGMA).allowed, allowed_points.share_of(count)
            )
        grid = NodeGrid(fit, axes)
        chi2 = grid.fill(self._known(fit), allowed_points.t[minima])
        allowed_points.add(grid.t, grid.chi2_of_t)
        return chi2 - self._record.chi2

    def _allowed_levels(
        self, fit: ConstrainedFit, levels: np.ndarray, delta_chi2: float, bar: tqdm
    ) -> np.ndarray:
        """Mark the allowed values of a discrete coordinate. To exclude one takes a whole census."""
        axis = fit.quantities[0].to_internal(levels)
        allowed = self._on_grid(fit, [axis]) <= delta_chi2
        starts_before = self._allowed_points.fresh_starts
        if not allowed.all():
            self._complete_census(delta_chi2, bar)
        if self._allowed_points.fresh_starts > starts_before:
            allowed |= self._on_grid(fit, [axis]) <= delta_chi2
        return allowed

    def ranges(
        self, name: str, delta_chi2: float, progress: bool | None, across_cut: bool = False
    ) -> list[Interval]:
        """Return the allowed intervals.

        With `across_cut`, those of a phase lie about the best fit.
        """
        with self._holding([name], progress) as (fit, bar):
            (quantity,) = fit.quantities
            if quantity.discrete:
                levels = quantity.levels()
                allowed = self._allowed_levels(fit, levels, delta_chi2, bar)
                return [(float(levels[i]), float(levels[j])) for i, j in runs_of(allowed)]
            intervals = self._region(fit, delta_chi2, bar)
        if across_cut:
            intervals = joined_across_cut(quantity, intervals)
        return [(low, high) for low, high in quantity.from_internal(np.array(intervals)).tolist()]

    def _axis(
        self,
        fit: ConstrainedFit,
        given: np.ndarray | None,
        delta_chi2: float,
        nodes: int,
        log: bool | None,
        bar: tqdm,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the values along one quantity's axis, as users see them and as internal ones."""
        (quantity,) = fit.quantities
        if given is None and quantity.discrete:
            given = quantity.levels()
        if given is not None:
            return given, quantity.to_internal(given)
        intervals = self._region(fit, delta_chi2, bar)
        typical = fit.locate(*self._allowed_points.walked[self._level(delta_chi2).allowed])
        if log is None:
            axis = axis_over(quantity, intervals, typical.q[:, 0], nodes)
        else:
            axis = asked_axis(quantity, intervals, typical.q[:, 0], nodes, log)
        return quantity.from_internal(axis), axis

    def profile(
        self, name: str, given: np.ndarray | None, nodes: int, log: Log, progress: bool | None
    ) -> Profile:
        with self._holding([name], progress) as (fit, bar):
            values, axis = self._axis(fit, given, THREE_SIGMA, nodes, log_of_each(log)[0], bar)
            profile = Profile(name, values, self._on_grid(fit, [axis]))
        (quantity,) = fit.quantities
        ranges = None
        is_whole = False
        if given is None:
            beyond_turn = axis[0] < quantity.cut or axis[-1] > quantity.cut + quantity.period
            across_cut = bool(quantity.period and beyond_turn)
            ranges = functools.partial(self.ranges, name, progress=progress, across_cut=across_cut)
            ends = np.ravel(
                axis if quantity.discrete else self._regions[name, THREE_SIGMA].intervals
            )
            is_whole = bool(quantity.period or axis[0] <= ends[0] <= ends[-1] <= axis[-1])
        return profile.described(self._record.is_angle(name), ranges, is_whole)

    def _surface(self, names: Sequence[str], values: Sequence, delta_chi2: np.ndarray) -> Surface:
        angles = tuple(map(self._record.is_angle, names))
        return Surface(tuple(names), tuple(values), delta_chi2, angles)

    def surface(
        self,
        names: Sequence[str],
        given: Sequence[np.ndarray | None],
        nodes: int,
        log: Log,
        progress: bool | None,
    ) -> Surface:
        with self._holding(names, progress) as (fit, bar):
            pairs = [
                self._axis(fit.only(i), given[i], PLANE_DELTA_CHI2, nodes, log_of_each(log)[i], bar)
                for i in (0, 1)
            ]
            values, axes = zip(*pairs, strict=True)
            surface = self._surface(names, values, self._on_grid(fit, axes))
        if any(axis is not None for axis in given):
            return surface
        return surface.described(
            functools.partial(self.map, names, nodes=nodes, progress=progress), log
        )

    def map(
        self, names: Sequence[str], delta_chi2: float, log: Log, nodes: int, progress: bool | None
    ) -> Surface:
        """The plane up to this level, for drawing, with at least so many nodes along each axis."""
        with self._holding(names, progress) as (fit, bar):
            discrete = any(quantity.discrete for quantity in fit.quantities)
            affordable = round(self._allowed_points.share_of(MAP_NODES**2) ** 0.5)
            nodes = max(nodes, MIN_MAP_NODES, 0 if discrete else affordable)
            pairs = [
                self._axis(fit.only(i), None, delta_chi2, nodes, log_of_each(log)[i], bar)
                for i in (0, 1)
            ]
            values, axes = zip(*pairs, strict=True)
            if discrete:
                return self._surface(names, values, self._on_grid(fit, axes))
            level = self._level(delta_chi2)
            known = self._known(fit)
            flood = FloodFill(fit, axes, level)
            chi2 = flood.fill(take(known, known.chi2 <= level.allowed))
            self._allowed_points.add(flood.t, flood.chi2_of_t)
        return self._surface(names, values, chi2 - self._record.chi2)
