"""`fit_each`: one model, fitted for each of many textures or sets of constants."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from diagon_jax.common.checks import warn
from diagon_jax.common.types import PathLike
from diagon_jax.fitting.fitter import Fitter, StartingPoints
from diagon_jax.fitting.report.hints import why_all_failed
from diagon_jax.model.measurements.datasets import Data
from diagon_jax.model.model import Model
from diagon_jax.model.parameters.coordinates import Spec
from diagon_jax.model.prediction import Predict
from diagon_jax.scanning import hosts
from diagon_jax.surveys.entries import Over, entries_of
from diagon_jax.surveys.fit_results import FitResults
from diagon_jax.surveys.fits import FitSurvey
from diagon_jax.surveys.storage import Reader, run_survey
from diagon_jax.tracing.runtime import double_precision

if TYPE_CHECKING:
    import optax

MAX_NAMED = 20  # of the entries in a warning


def fit_each(
    predict: Predict,
    space: Mapping[str, Spec],
    data: Data,
    over: Over,
    *,
    starts: StartingPoints = 256,
    seed: int = 0,
    generations: int | None = None,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int | None = None,
    out: PathLike | None = None,
    progress: bool | None = None,
) -> FitResults:
    """One fit for each entry of `over`. The starts of many entries share each batch.

    An entry's result depends on no other entry, and not on the number of devices or processes.

    Args:
        predict: the model, as for `fit`. It finds the entry beside its parameters, under its name.
        space: as for `fit`. It may be empty for textures.
        data: as for `fit`.
        over: what `textures` returns; or arrays of constants, with one leading axis of one length.
        starts: as for `fit`, for each entry. For textures it must be a number.
        seed: as for `fit`.
        generations: as for `fit`. By default the search goes on only where an entry needs it.
        optimizer: as for `fit`. With an optax optimiser the entries take turns.
        max_steps: as for `fit`.
        out: a folder to write the table to. The same call resumes an interrupted survey.
        progress: as for `fit`.

    Returns:
        A sequence of `FitResult`, with `to_table()`. An entry at which the model is never finite,
        as with a singular texture, warns and has `chi2 = inf`.

    Raises:
        ValueError: if the arrays differ in length, or a name is also a parameter; and as `fit`.
        FileExistsError: if `out` holds other files, or another survey.
        KeyboardInterrupt: without `out`, its attribute `finished` has the fits that were done.

    Example:
        >>> import diagon_jax as dj
        >>> model, space = lambda p: {"y": p["x"] ** p["n"]}, {"x": dj.Uniform(0, 99)}
        >>> fits = dj.fit_each(model, space, {"y": dj.Gaussian(64, 1)}, over={"n": [1, 2, 3]})
        >>> [round(best.params["x"], 6) for best in fits]
        [64.0, 8.0, 4.0]
    """

    def set_up() -> FitSurvey:
        entries = entries_of(space, over)
        if entries.parameters and isinstance(starts, Mapping | list | tuple):
            raise TypeError(
                "Textures have different parameters, so `starts` must be a number. To start one "
                "from a point, use dj.fit(predict, space | textures[i], data, starts=point)."
            )
        model = Model(predict, entries.shared_space(), data)
        model.require_no_overflow(entries.constants)
        options = starts, seed, generations, optimizer, max_steps
        fitter = Fitter(model, *options, own_constants=list(entries.constants))
        return FitSurvey(entries, fitter, keeps_ends=out is None)

    def results(read: Reader) -> FitResults:
        numbers = read(["index"])["index"].to_numpy()
        return FitResults(read, lambda row: survey.result(int(numbers[row])))

    with double_precision():
        survey = hosts.together(set_up)
        fits = run_survey(survey, out, progress, results)
    failed = np.flatnonzero(np.isinf(fits._read(["chi2"])["chi2"].to_numpy())).tolist()
    if failed:
        why = why_all_failed(fits[failed[0]])
        if len(failed) == len(fits):
            raise ValueError(why)
        more = f" and {len(failed) - MAX_NAMED:,} more" * (len(failed) > MAX_NAMED)
        warn(
            f"The entries {failed[:MAX_NAMED]}{more} of `over` have chi2 = inf. "
            f"For the first: {why}"
        )
    return fits
