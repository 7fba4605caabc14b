"""What a fit found, as plain data. The files in report/ print and store it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from diagon_jax.common.observables import largest_angle, period_of
from diagon_jax.common.periods import wrapped_difference
from diagon_jax.fitting.scales import ONE_SIGMA
from diagon_jax.model.measurements.likelihoods import Summary

Value: TypeAlias = float | complex | np.ndarray


MAX_ENDS = 1024  # of the optimiser that a result keeps, to begin its ranges and profiles from
SAME_VALUE = 1e-6  # two values of a prediction that differ by less than this share are the same


class Minimum(NamedTuple):
    """A local minimum of chi^2."""

    chi2: float
    params: dict[str, Value]
    starts: int  # how many ended here, themselves or through the search


class Solution(NamedTuple):
    """A minimum with its real scalar predictions. Mirror images that predict the same are one."""

    chi2: float
    coordinates: dict[str, float]
    observables: dict[str, float]


def period_in_fit(name: str, best_value: Value, measured: Mapping[str, Summary]) -> float | None:
    """Return the period of an observable that wraps around, by its measurement or by its name.

    A model may give a phase in degrees under its usual name. The name's period does not fit then.
    """
    if name in measured and measured[name].period:
        return measured[name].period
    period = period_of(name)
    return None if period is None or np.any(np.abs(best_value) > period) else period


def differing(
    first: Solution,
    second: Solution,
    errors: Mapping[str, object],
    periods: Mapping[str, float | None],
) -> list[str]:
    """The predictions in which two minima differ by more than their error."""
    names = []
    for name, value in first.observables.items():
        difference = value - second.observables[name]
        period = periods.get(name)
        if period and not math.isfinite(difference):
            continue
        difference = float(wrapped_difference(np.array(difference), period))
        noise = SAME_VALUE * max(abs(value), abs(second.observables[name]), period or 0)
        if abs(difference) > np.asarray(errors[name]) + noise:
            names.append(name)
    return names


class Starts(NamedTuple):
    """How each start ended. chi2 is NaN for one that failed."""

    chi2: np.ndarray
    converged: np.ndarray
    steps: np.ndarray


class Search(NamedTuple):
    """How far the search went on from the starts."""

    generations: int
    runs: int  # in each
    last_gain: int  # the generation that last lowered chi2 notably, or 0


@dataclass(frozen=True, repr=False, eq=False)
class FitRecord:
    """The numbers of a fit, without its model. `FitResult` describes the fields."""

    converged: bool
    chi2: float
    dof: int
    params: dict[str, Value]
    coordinates: dict[str, float]
    errors: dict[str, float]
    covariance: np.ndarray
    flat_directions: list[dict[str, float]]
    at_limit: dict[str, str]
    observables: dict[str, Value]
    observable_errors: dict[str, float | np.ndarray]
    pulls: dict[str, float]
    measured: dict[str, Summary]
    minima: list[Minimum]
    starts: Starts
    errors_from: Literal["hessian", "jacobian"] | None = None
    search: Search | None = None
    agreeing: int | None = None
    phases: tuple[str, ...] = ()
    on_kink: tuple[str, ...] = ()
    not_parabolic: tuple[str, ...] = ()
    solutions: tuple[Solution, ...] = ()
    beside_nan: tuple[str, ...] = ()
    degenerate: tuple[str, ...] = ()
    rare_minima: int = 0

    def period(self, name: str) -> float | None:
        """Return the period of an observable that wraps around, and None for any other."""
        return period_in_fit(name, self.observables.get(name, 0.0), self.measured)

    @property
    def ambiguous(self) -> dict[str, list[float]]:
        """The other values of the predictions that differ among minima within Delta chi^2 = 1."""
        rivals = [x for x in self.solutions if x.chi2 <= self.chi2 + ONE_SIGMA]
        periods = {name: self.period(name) for name in self.observables}
        values: dict[str, list[float]] = {}
        for i, rival in enumerate(rivals[1:], 1):
            against_earlier = [
                set(differing(rival, earlier, self.observable_errors, periods))
                for earlier in rivals[:i]
            ]
            for name in set.intersection(*against_earlier):
                values.setdefault(name, []).append(rival.observables[name])
        return {name: sorted(values[name]) for name in self.observables if name in values}

    def is_angle(self, name: str) -> bool:
        """Whether a coordinate or an observable is known to be one, in radians."""
        if name in self.measured and self.measured[name].period:
            return math.isclose(self.measured[name].period or 0, math.tau, rel_tol=1e-3)
        return name in self.phases or largest_angle(name) is not None

    @property
    def failed(self) -> int:
        """How many starts gave NaN."""
        return int(np.isnan(self.starts.chi2).sum())


def prediction(record: FitRecord, name: str, at: tuple[int, ...] = ()) -> tuple[float, float]:
    """The value and the error of a real observable, or of one of its entries."""
    value, error = (np.asarray(x[name])[at] for x in (record.observables, record.observable_errors))
    return float(value.real), float(error)
