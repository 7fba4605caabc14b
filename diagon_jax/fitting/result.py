"""What a fit returns."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, overload

import numpy as np

from diagon_jax.common.arrow import pa
from diagon_jax.common.checks import positive, whole
from diagon_jax.common.labels import Label
from diagon_jax.common.types import Numbers, PathLike
from diagon_jax.fitting.engines.choice import engine_for
from diagon_jax.fitting.engines.engine import Engine
from diagon_jax.fitting.multistart.minimiser import Minimiser
from diagon_jax.fitting.profile.axes import Log
from diagon_jax.fitting.profile.likelihood import ProfileLikelihood
from diagon_jax.fitting.profile.profiles import Profile, Surface
from diagon_jax.fitting.record import FitRecord
from diagon_jax.fitting.report import json_format, latex, tables
from diagon_jax.model.measurements.datasets import Dataset
from diagon_jax.model.picklable import PicklableModel
from diagon_jax.tracing.runtime import double_precision


@dataclass(frozen=True, repr=False, eq=False)
class FitResult(FitRecord):
    """The best fit. Print it for a report.

    Attributes:
        converged: whether the best start reached a minimum.
        chi2: the lowest value found. In `fit_each` it is infinite if every start gave NaN.
        dof: measurements minus the directions in parameter space that they constrain, or 0.
        params: the best parameters, as the model takes them.
        coordinates: the same as real numbers, with names such as `abs(y[0,1])`.
        errors: of each coordinate; infinite if it lies on a flat direction.
        covariance: of the coordinates, in their order, over the directions that are not flat.
        flat_directions: for each, how far the coordinates on it move together.
        at_limit: "lower" or "upper", for each coordinate on the edge of its range.
        observables: every prediction of the model.
        observable_errors: their errors; infinite if a flat direction changes them.
        pulls: prediction minus measurement, in standard deviations.
        measured: the central value and errors of each measurement.
        minima: the distinct minima, lowest first. The first is always the best fit.
        starts: the final `chi2`, `converged` and `steps` of every start, before the search.
        search: its `generations`, the `runs` in each, and that of its `last_gain`; or None.
        agreeing: how many starts reached this minimum or a copy of it, also through the search.
        phases: the coordinates that wrap.
        errors_from: "hessian" of chi^2, or "jacobian" of the pulls where the Hessian is not
            positive. This and `agreeing` are None for a file of format version 1.
        on_kink: the measurements whose pull sits on a kink. The mean of their two errors counts.
        not_parabolic: the coordinates whose error is more than 40% off their profile.
        beside_nan: the coordinates whose least change turns the model to NaN.
        degenerate: the coordinates that differ among the minima within Delta chi^2 = 1.
        rare_minima: how many of the minima within 3 sigma only one or two starts have hit.
        solutions: the lowest minima that differ in a prediction, each with its `chi2`,
            `coordinates` and real scalar `observables`.
        engine: "tape" or "xla", whichever ran the fit; None once it was saved or pickled.
        ambiguous: the predictions that differ among the minima within Delta chi^2 = 1, with their
            other values.

    Example:
        >>> import diagon_jax as dj
        >>> model = lambda p: {"y": 2 * p["x"]}
        >>> best = dj.fit(model, {"x": dj.Uniform(0, 9)}, {"y": dj.Gaussian(6, 0.2)}, starts=1)
        >>> round(best.params["x"], 6), round(best.errors["x"], 6)
        (3.0, 0.1)
    """

    _model: PicklableModel = field(default_factory=PicklableModel)
    _ends: np.ndarray | None = None  # of the optimiser, in the unit cube; the best fit first
    _engine: Engine | None = None

    def __getstate__(self) -> dict[str, object]:
        """A pickle holds neither the compiled program nor the allowed points."""
        names = [x.name for x in dataclasses.fields(self) if x.name != "_engine"]
        return {name: getattr(self, name) for name in names}

    @property
    def engine(self) -> Literal["tape", "xla"] | None:
        """What ran the fit. It is None for a result that was loaded or unpickled."""
        return None if self._engine is None else self._engine.name

    def __repr__(self) -> str:
        return tables.as_text(self)

    def _repr_html_(self) -> str:
        return tables.as_html(self)

    def to_table(self) -> pa.Table:
        """Return a table with a row for each coordinate and each real scalar observable.

        Returns:
            An Arrow table with the columns `kind`, `name`, `value` and `error`, and for what is
            measured also `measured`, `plus`, `minus` and `pull`. Its `to_pandas()` converts it.
        """
        return tables.as_arrow(self)

    def save(self, path: PathLike) -> None:
        """Write the result as JSON, which `load_fit` reads."""
        json_format.write(self, path)

    def to_latex(
        self,
        *,
        degrees: bool = False,
        rows: Sequence[str] | None = None,
        ranges: Sequence[float] | None = None,
        minima: int = 1,
        labels: Mapping[str, Label] | None = None,
    ) -> str:
        r"""Tables for a paper, as `tabular` environments that need no package.

        Without `rows`, `ranges` or `minima`, these are the tables of the printed report. With any
        of them, it is one table of best-fit values and allowed ranges.

        Args:
            degrees: whether to show angles in degrees.
            rows: names of coordinates and observables; by default all that is free or fitted.
            ranges: a column for each of these numbers of sigma; by default (1, 3).
            minima: a column for each of so many of the `solutions`.
            labels: for a name, its TeX, which is set as it is; or a pair of that and a factor for
                the values, as in `(r"$m_1$ [meV]", 1e3)`. Other names are set as plain text.

        Returns:
            The LaTeX source.

        Raises:
            KeyError: if a name is unknown.
            ValueError: if ranges are wanted of a result that has no model; pass `ranges=()`.
        """
        style = latex.Style(self, degrees, labels)
        if rows is None and ranges is None and whole(minima, "minima") == 1:
            return latex.report_tables(self, style)
        sigmas = (1, 3) if ranges is None else np.atleast_1d(ranges).tolist()
        return latex.paper_table(self, style, rows, sigmas, whole(minima, "minima"), self.ranges)

    def ranges(
        self,
        name: str,
        sigma: float = 1,
        *,
        seconds: float | None = None,
        progress: bool | None = None,
    ) -> list[tuple[float, float]]:
        """The confidence intervals of the profile likelihood, over all minima, as from Minos.

        It warns if an end could not be confirmed, if minima may have been missed, or if a lower
        one turns up.

        Args:
            name: a key of `coordinates`, or else of `observables`, or an entry such as `m[0,1]`.
            sigma: the intervals are those with Delta chi^2 <= sigma^2.
            seconds: how long further starts may look for missing minima, for all the ranges,
                profiles and contours of this result together. It is 60 until you change it.
            progress: as for `fit`.

        Returns:
            Sorted, disjoint pairs (low, high), in the unit of the quantity. An interval of a phase
            that crosses 0 comes as two, one from 0 and one to 2 pi. An end at a pole is infinite.

        Raises:
            KeyError: if the name is unknown.
            ValueError: if the result has no model, or the model has changed.
        """
        if seconds is not None:
            self._likelihood.seconds = positive(seconds, "seconds")
        return self._likelihood.ranges(name, positive(sigma, "sigma") ** 2, progress)

    @overload
    def profile(  # type: ignore[overload-overlap]
        self,
        name: str,
        values: Numbers | None = None,
        *,
        points: int = 25,
        log: Log = None,
        progress: bool | None = None,
    ) -> Profile: ...
    @overload
    def profile(
        self,
        name: Sequence[str],
        values: Sequence[Numbers | None] | None = None,
        *,
        points: int = 25,
        log: Log = None,
        progress: bool | None = None,
    ) -> Surface: ...
    def profile(
        self,
        name: str | Sequence[str],
        values: Numbers | Sequence[Numbers | None] | None = None,
        *,
        points: int = 25,
        log: Log = None,
        progress: bool | None = None,
    ) -> Profile | Surface:
        """The profile likelihood: the least chi^2 as a function of one or two quantities.

        Args:
            name: a key of `coordinates`, or else of `observables`; or a pair of them.
            values: where to hold it, or a pair of such lists. By default they cover all that is
                allowed at 3 sigma.
            points: how many along each axis, if `values` is not given.
            log: whether those are even in the logarithm; or "x" or "y" for one axis of a pair. By
                default they are for a quantity of one sign whose allowed values span decades.
            progress: as for `fit`.

        Returns:
            For one name, a named tuple of `name`, `values` and `delta_chi2`, with `intervals()`.
            For a pair, one of `names`, `values`, `delta_chi2[i, j]` and `angles`.

        Raises:
            KeyError: if a name is unknown.
            ValueError: as for `ranges`, or if a value lies outside its parameter's range.
        """
        nodes = whole(points, "points", 3)
        if isinstance(name, str):
            return self._likelihood.profile(name, _axes(values, 1)[0], nodes, log, progress)
        return self._likelihood.surface(_pair(name), _axes(values, 2), nodes, log, progress)

    @functools.cached_property
    def _likelihood(self) -> ProfileLikelihood:
        if np.isinf(self.chi2):
            raise ValueError("Every start of this fit gave NaN or Inf, so nothing is allowed.")
        with double_precision():
            model = self._model.get()
            if model is None or self._ends is None:
                raise ValueError(
                    "A loaded result has no model, nor has a pickled one whose model is a local "
                    "function. Get one that has, in a moment, from "
                    "dj.fit(predict, space, data, starts=result.params)."
                )
            minimiser = Minimiser(self._engine or engine_for(model, len(self.starts.chi2)))
            minimiser = minimiser.knowing(self._ends[0])
            return ProfileLikelihood(minimiser, self, self._ends, self._model.may_have_changed())


def _pair(names: Sequence[str]) -> list[str]:
    pair = list(names)
    if len(pair) != 2 or pair[0] == pair[1]:
        raise ValueError(f"Profile one name, or a pair of different ones, not {names!r}.")
    return pair


def region_map(
    result: FitResult, names: Sequence[str], delta_chi2: float, log: Log = None
) -> Surface:
    """The allowed region of two quantities up to this level, for drawing."""
    return result._likelihood.map(_pair(names), delta_chi2, log, nodes=0, progress=None)


def fitted_data(result: FitResult) -> Dataset:
    """The measurements that were fitted. A loaded result has lost them, and gives none."""
    with double_precision():
        model = result._model.get()
    return Dataset({}) if model is None else model.data


def _axes(values: object, count: int) -> list[np.ndarray | None]:
    if values is None:
        return [None] * count
    given = [values] if count == 1 else values
    if not isinstance(given, Sequence | np.ndarray) or len(given) != count:
        raise ValueError("For a pair of names, `values` must be a pair of lists.")
    axes = [None if x is None else np.unique(np.asarray(x, float)) for x in given]
    if any(x is not None and not (len(x) and np.isfinite(x).all()) for x in axes):
        raise ValueError("`values` must hold at least one number, and only finite ones.")
    return axes


def load_fit(path: PathLike) -> FitResult:
    """Read what `FitResult.save` wrote. All but `profile` and `ranges` works without the model.

    Args:
        path: a JSON file of this release or an earlier one.

    Returns:
        A `FitResult`.

    Raises:
        ValueError: if the file is damaged, is no fit, or is from a later release.

    Example:
        >>> import diagon_jax as dj
        >>> model = lambda p: {"y": 2 * p["x"]}
        >>> best = dj.fit(model, {"x": dj.Uniform(0, 9)}, {"y": dj.Gaussian(6, 0.2)}, starts=1)
        >>> best.save("fit.json")
        >>> round(dj.load_fit("fit.json").params["x"], 6)
        3.0
    """
    record = json_format.read(path)
    return FitResult(**{x.name: getattr(record, x.name) for x in dataclasses.fields(record)})
