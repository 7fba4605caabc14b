"""What a fit returns."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from diagon_jax.common.checks import require_known, whole
from diagon_jax.common.types import Json, Numbers, PathLike
from diagon_jax.fitting import file, profiles, report
from diagon_jax.fitting.profiles import Profile
from diagon_jax.fitting.record import FitRecord, prediction
from diagon_jax.model.model import Model, Portable
from diagon_jax.model.runtime import double_precision


@dataclass(frozen=True, repr=False, eq=False)
class FitResult(FitRecord):
    """The best fit. Print it for a report.

    Attributes:
        converged: whether the best start reached a minimum.
        chi2: the lowest value found.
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
        starts: the final `chi2`, `converged` and `steps` of every start.
        errors_from: "hessian" of chi^2, or "jacobian" of the pulls where the Hessian is not
            clearly positive. None for a file of format version 1.

    Example:
        >>> import diagon_jax as dj
        >>> model = lambda p: {"y": 2 * p["x"]}
        >>> best = dj.fit(model, {"x": dj.Uniform(0, 9)}, {"y": dj.Gaussian(6, 0.2)}, starts=1)
        >>> round(best.params["x"], 6), round(best.errors["x"], 6)
        (3.0, 0.1)
    """

    _model: Portable = field(default_factory=Portable)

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

    def profile(self, name: str, values: Numbers | None = None, *, points: int = 25) -> Profile:
        """The least chi^2 as a function of one coordinate or real observable.

        Args:
            name: a key of `coordinates`, or else of `observables`.
            values: where to hold it; by default `points` values over three errors each way.
            points: how many, if `values` is not given.
        """
        with double_precision():
            model = self._model.get()
        if model is None:
            raise ValueError(
                "A loaded result has no model, nor has a pickled one whose model is a local "
                "function. Get one that has, in a moment, from "
                "dj.fit(predict, space, data, starts=result.params)."
            )
        scalars = [key for key, value in self.observables.items() if isinstance(value, float)]
        require_known(
            [name], [*self.coordinates, *scalars], "There is no coordinate or real observable"
        )
        if values is None:
            values = np.linspace(*self._span(model, name), whole(points, "points", 3))
        values = np.unique(np.asarray(values, float))
        if not len(values) or not np.isfinite(values).all():
            raise ValueError("`values` must hold at least one number, and only finite ones.")

        with double_precision():
            rivals = [m for m in self.minima[:8] if m.chi2 < self.chi2 + 25]
            origins = np.concatenate([model.space.locate(m.params) for m in rivals])
            if name in self.coordinates:
                chi2 = profiles.of_coordinate(model, origins, model.space.names.index(name), values)
            else:
                period = self.measured[name].period if name in self.measured else None
                error = prediction(self, name)[1] or np.inf
                chi2 = profiles.of_observable(model, origins, name, values, error, period)
        return Profile(name, values, chi2 - self.chi2)

    def _span(self, model: Model, name: str) -> tuple[float, float]:
        if name not in self.coordinates:
            centre, error = prediction(self, name)
            reach = 3 * error
            if not 0 < reach < np.inf:
                raise ValueError(f"{name!r} has no finite error to set a range by; pass `values`.")
            return centre - reach, centre + reach
        centre, reach = self.coordinates[name], 3 * self.errors[name]
        _, scale, low, high = model.space.coordinates[model.space.names.index(name)]
        if scale == "periodic":
            low, high = centre - np.pi, centre + np.pi
        return max(low, centre - reach), min(high, centre + reach)


def load_fit(path: PathLike) -> FitResult:
    """Read what `FitResult.save` wrote. Everything but `profile` works without the model.

    Example:
        >>> import diagon_jax as dj
        >>> model = lambda p: {"y": 2 * p["x"]}
        >>> best = dj.fit(model, {"x": dj.Uniform(0, 9)}, {"y": dj.Gaussian(6, 0.2)}, starts=1)
        >>> best.save("fit.json")
        >>> round(dj.load_fit("fit.json").params["x"], 6)
        3.0
    """
    return FitResult(**vars(file.read(path)))
