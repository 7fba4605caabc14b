"""`fit`: from starting points to a result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from tqdm import tqdm

from diagon_jax.common.batches import joined
from diagon_jax.common.checks import warn, whole
from diagon_jax.common.types import Numbers
from diagon_jax.fitting.engines.choice import engine_for
from diagon_jax.fitting.multistart.ends import EndPoints, finished, in_shares, to_the_end
from diagon_jax.fitting.multistart.minimiser import Minimiser
from diagon_jax.fitting.multistart.optax_runs import OptaxRuns
from diagon_jax.fitting.multistart.search import is_settled, search
from diagon_jax.fitting.report.hints import hints, why_all_failed
from diagon_jax.fitting.result import FitResult
from diagon_jax.fitting.scales import DEFAULT_STEPS
from diagon_jax.fitting.summary import nothing_found, summarise
from diagon_jax.model.measurements.datasets import Data
from diagon_jax.model.model import Model
from diagon_jax.model.parameters.coordinates import Spec
from diagon_jax.model.parameters.sampling import unit_points
from diagon_jax.model.parameters.space import Space
from diagon_jax.model.prediction import Predict
from diagon_jax.tracing.runtime import double_precision, progress_bar

if TYPE_CHECKING:
    import optax

DEFAULT_OPTAX_STEPS = 2000
MAX_STARTS = 10**7

StartingPoints: TypeAlias = int | Mapping[str, Numbers] | Sequence[Mapping[str, Numbers]]


def fit(
    predict: Predict,
    space: Mapping[str, Spec],
    data: Data,
    *,
    starts: StartingPoints = 256,
    seed: int = 0,
    generations: int | None = None,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int | None = None,
    progress: bool | None = None,
) -> FitResult:
    """Minimise chi^2 from many starts at once, in double precision, on all local devices.

    Args:
        predict: a function from a dict of parameters to a dict of observables, for one
            point, written with `jax.numpy`.
        space: a parameter, such as `Uniform(low, high)`, or a constant, for each name.
        data: a measurement, such as `Gaussian(value, error)`, for each observable to fit.
        starts: how many random starts; or a dict of parameter values, which may have a
            leading axis; or a list of such dicts.
        seed: fixes the random starts and the search.
        generations: of the search that goes on from the best starts; 0 for none. By default
            it runs while it pays, unless many starts agree, or `starts` are given points, or
            there is an `optimizer`.
        optimizer: None for NL2SOL, a Levenberg-Marquardt method with a secant term; or any
            optax optimiser.
        max_steps: for each start; by default 500, or 2000 with optax.
        progress: whether to show a bar; by default on a terminal or in a notebook.

    Returns:
        A `FitResult`. Print it for a report.

    Raises:
        ValueError: if an option or a name is wrong, or every start gives NaN.
        TypeError: if the model cannot be compiled, or has no derivatives.
        OverflowError: if an observable depends on an integer that overflows.

    Example:
        >>> import diagon_jax as dj
        >>> space, data = {"x": dj.LogUniform(1e-6, 1e6)}, {"y": dj.Gaussian(9, 0.6)}
        >>> best = dj.fit(lambda p: {"y": p["x"] ** 2}, space, data, starts=8)
        >>> round(best.params["x"], 6), round(best.errors["x"], 6)
        (3.0, 0.1)
    """
    with double_precision():
        model = Model(predict, space, data)
        model.require_no_overflow()
        fitter = Fitter(model, starts, seed, generations, optimizer, max_steps)
        result = fitter.run(model, progress)
        if np.isinf(result.chi2):
            raise ValueError(why_all_failed(result))
        return result


class Fitter:
    """The checked options of a fit, and its compiled programs."""

    def __init__(
        self,
        model: Model,
        starts: StartingPoints,
        seed: int,
        generations: int | None,
        optimizer: optax.GradientTransformation | None,
        max_steps: int | None,
    ) -> None:
        if optimizer is not None and not (
            hasattr(optimizer, "init") and hasattr(optimizer, "update")
        ):
            raise TypeError(
                f"optimizer={optimizer!r} is not an optax optimiser. Pass one such as "
                "optax.lbfgs() or optax.adam(1e-2), or None for the default."
            )
        default = DEFAULT_STEPS if optimizer is None else DEFAULT_OPTAX_STEPS
        self._max_steps = whole(default if max_steps is None else max_steps, "max_steps")
        self._seed = whole(seed, "seed", 0)
        self._t = _starting_points(model.space, starts, self._seed)
        if generations is None and (optimizer or isinstance(starts, Mapping | list | tuple)):
            generations = 0
        self._generations = None if generations is None else whole(generations, "generations", 0)
        needs_xla = None if optimizer is None else "an optax optimiser"
        self._engine = engine_for(model, len(self._t), needs_xla)
        self._optax = None if optimizer is None else OptaxRuns(self._engine, optimizer, self._t)

    def run(self, model: Model, progress: bool | None) -> FitResult:
        """Fit the model that was compiled, or one that differs from it only in its settings."""
        minimiser = Minimiser(self._engine.on(model))
        count = len(self._t)
        with progress_bar(progress, total=count, unit=" starts") as bar:
            shares = in_shares(np.arange(count), model.space)
            ends = joined(*(self._first_ends(minimiser, share, bar) for share in shares))
            bar.update(count - bar.n)  # those that ran out of steps
        if np.isnan(ends.state.chi2).all():
            return nothing_found(minimiser.engine, self._t[0], ends.as_starts())
        if self._optax is None:
            minimiser, ends = finished(minimiser, ends, self._max_steps)
        starts = ends.as_starts()
        searched = None
        if self._generations or (self._generations is None and not is_settled(ends, count)):
            with progress_bar(progress, unit=" runs") as bar:
                ends, searched = search(
                    minimiser, ends, self._generations, self._max_steps, self._seed, bar
                )
        result = summarise(minimiser, ends, starts, searched)
        for hint in hints(result):
            warn(hint)
        model.run_guards(result.params)
        return result

    def _first_ends(self, minimiser: Minimiser, numbers: np.ndarray, bar: tqdm) -> EndPoints:
        """Run the starts with these numbers to their ends. Each founds a lineage."""
        if self._optax is not None:
            return self._optax.to_the_end(minimiser, numbers, self._max_steps, bar)
        converged = np.zeros(len(numbers), bool)
        runs = EndPoints(minimiser.start(self._t[numbers]), converged, numbers)
        return to_the_end(minimiser, runs, self._max_steps, bar)


def _starting_points(space: Space, starts: object, seed: int) -> np.ndarray:
    if isinstance(starts, Mapping):
        starts = [starts]
    if not isinstance(starts, list | tuple):
        index = np.arange(whole(starts, "starts", 1, MAX_STARTS))
        return space.centred(np.asarray(unit_points(seed, index, np.arange(space.size))))
    if not starts or not all(isinstance(point, Mapping) for point in starts):
        raise TypeError(
            "`starts` must be a number, a dict of parameter values, or a list of dicts."
        )
    return np.concatenate([space.locate(point) for point in starts])
