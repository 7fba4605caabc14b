"""What a fit returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import overload

import numpy as np
import pyarrow as pa

from diagon_jax.common.checks import positive, whole
from diagon_jax.common.types import Json, Numbers, PathLike
from diagon_jax.fitting import file, latex, report
from diagon_jax.fitting.consistency import require_same_model
from diagon_jax.fitting.explore import Explorer
from diagon_jax.fitting.profiles import Profile, Surface
from diagon_jax.fitting.record import FitRecord, prediction
from diagon_jax.model.model import Portable
from diagon_jax.model.runtime import double_precision


@dataclass(frozen=True, repr=False, eq=False)
class FitResult(FitRecord):
    """The best fit. Print it for a report.

    Attributes:
        converged: whether the best start reached a minimum.
        chi2: the lowest value found. In `fit_each` it is infinite if every start gave NaN.
        dof: measurements minus the directions in parameter space that they constrain.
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
        agreeing: how many starts came within 0.1 + 1% of `chi2`, themselves or by the search.
        phases: the coordinates that wrap.
        errors_from: "hessian" of chi^2, or "jacobian" of the pulls where the Hessian is not
            clearly positive. This and `agreeing` are None for a file of format version 1.

    Example:
        >>> import diagon_jax as dj
        >>> model = lambda p: {"y": 2 * p["x"]}
        >>> best = dj.fit(model, {"x": dj.Uniform(0, 9)}, {"y": dj.Gaussian(6, 0.2)}, starts=1)
        >>> round(best.params["x"], 6), round(best.errors["x"], 6)
        (3.0, 0.1)
    """

    _model: Portable = field(default_factory=Portable)
    _ends: np.ndarray | None = None

    def __repr__(self) -> str:
        return report.as_text(self)

    def _repr_html_(self) -> str:
        return report.as_html(self)

    def to_table(self) -> pa.Table:
        """One row for each coordinate and real scalar observable; `.to_pandas()` converts it."""
        rows: list[dict[str, Json]] = [
            {"kind": "parameter", "name": name, "value": value, "error": self.errors[name]}
            for name, value in self.coordinates.items()
        ]
        for name, value in self.observables.items():
            if isinstance(value, float):
                row: dict[str, Json] = {
                    "kind": "observable",
                    "name": name,
                    "value": value,
                    "error": prediction(self, name)[1],
                }
                if found := self.measured.get(name):
                    row |= {
                        "measured": found.value,
                        "plus": found.plus,
                        "minus": found.minus,
                        "pull": self.pulls[name],
                    }
                rows.append(row)
        numbers = [
            (name, pa.float64()) for name in ("value", "error", "measured", "plus", "minus", "pull")
        ]
        return pa.Table.from_pylist(
            rows, pa.schema([("kind", pa.string()), ("name", pa.string()), *numbers])
        )

    def save(self, path: PathLike) -> None:
        """Write the result as JSON, which `load_fit` reads."""
        file.write(self, path)

    def to_latex(self, *, degrees: bool = False) -> str:
        """The tables of parameters and predictions, as `tabular`s that need no package."""
        return latex.as_latex(self, degrees)

    def ranges(self, name: str, sigma: float = 1) -> list[tuple[float, float]]:
        """The sorted, disjoint intervals with Delta chi^2 <= sigma^2, over all minima.

        `name` is a key of `coordinates`, or else of `observables`, or an entry such as `m[0,1]`.
        An interval of a phase that crosses 0 comes as two, one from 0 and one to 2 pi.
        """
        level = positive(sigma, "sigma") ** 2
        with double_precision():
            return self._explorer([name]).ranges(level)

    @overload
    def profile(self, name: str, values: Numbers | None = None, *, points: int = 25) -> Profile: ...  # type: ignore[overload-overlap]
    @overload
    def profile(
        self,
        name: Sequence[str],
        values: Sequence[Numbers | None] | None = None,
        *,
        points: int = 25,
    ) -> Surface: ...
    def profile(
        self,
        name: str | Sequence[str],
        values: Numbers | Sequence[Numbers | None] | None = None,
        *,
        points: int = 25,
    ) -> Profile | Surface:
        """The least chi^2 as a function of one or two coordinates or real observables.

        Args:
            name: a key of `coordinates`, or else of `observables`; or a pair of them.
            values: where to hold it, or a pair of such lists. By default they cover all that is
                allowed at 3 sigma.
            points: how many along each axis, if `values` is not given.
        """
        names = [name] if isinstance(name, str) else list(name)
        if not isinstance(name, str) and (len(names) != 2 or names[0] == names[1]):
            raise ValueError(f"Profile one name, or a pair of different ones, not {name!r}.")
        axes = _axes(values, len(names))
        with double_precision():
            grids, found = self._explorer(names).profile(axes, whole(points, "points", 3))
        angles = tuple(map(self.is_angle, names))
        if not isinstance(name, str):
            return Surface(tuple(names), tuple(grids), found, angles)
        profile = Profile(name, grids[0], found)
        vars(profile).update(_whole=values is None, _angle=angles[0])
        return profile

    def _explorer(self, names: Sequence[str]) -> Explorer:
        if np.isinf(self.chi2):
            raise ValueError("Every start of this fit gave NaN or Inf, so nothing is allowed.")
        model = self._model.get()
        if model is None or self._ends is None:
            raise ValueError(
                "A loaded result has no model, nor has a pickled one whose model is a local "
                "function. Get one that has, in a moment, from "
                "dj.fit(predict, space, data, starts=result.params)."
            )
        require_same_model(model, self, self._ends[0], names, self._model.may_have_changed())
        return Explorer(model, self, self._ends, names)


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

    Example:
        >>> import diagon_jax as dj
        >>> model = lambda p: {"y": 2 * p["x"]}
        >>> best = dj.fit(model, {"x": dj.Uniform(0, 9)}, {"y": dj.Gaussian(6, 0.2)}, starts=1)
        >>> best.save("fit.json")
        >>> round(dj.load_fit("fit.json").params["x"], 6)
        3.0
    """
    return FitResult(**vars(file.read(path)))
