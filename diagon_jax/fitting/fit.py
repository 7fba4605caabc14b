"""`fit`: from starting points to a result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from diagon_jax.fitting.fitter import Fitter, StartingPoints
from diagon_jax.fitting.report.hints import why_all_failed
from diagon_jax.fitting.result import FitResult
from diagon_jax.model.measurements.datasets import Data
from diagon_jax.model.model import Model
from diagon_jax.model.parameters.coordinates import Spec
from diagon_jax.model.prediction import Predict
from diagon_jax.tracing.runtime import double_precision

if TYPE_CHECKING:
    import optax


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
        findings = fitter.follow_up(
            fitter.engine, fitter.first_ends(fitter.engine, progress), progress
        )
        result = fitter.report(fitter.engine, findings, fitter.t[0])
        if findings.has_failed:
            raise ValueError(why_all_failed(result))
        return result
