"""What a fit found, as plain data. report.py prints it, and file.py stores it."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from diagon_jax.common.names import largest_angle
from diagon_jax.model.measurements import Summary

Value: TypeAlias = float | complex | np.ndarray


class Minimum(NamedTuple):
    chi2: float
    params: dict[str, Value]
    starts: int  # how many ended here, themselves or through the search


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
    """`FitResult` describes the fields."""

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
