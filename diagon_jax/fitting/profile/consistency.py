"""Checks that a result still has the model that was fitted.

Within a process the model is a snapshot, which only a callback or a `jax.Ref` can change. A
pickled one is traced anew, with the globals as they are then.
"""

from collections.abc import Sequence

import numpy as np

from diagon_jax.common.checks import warn
from diagon_jax.fitting.record import FitRecord
from diagon_jax.model.evaluator import Evaluator

# Rounding may differ between machines. It moves no pull by this many standard deviations, and no
# other observable by this share of its value plus its error.
TOLERANCE = 1e-3


def _first_difference(
    evaluator: Evaluator, record: FitRecord, best: np.ndarray, asked: list[str]
) -> str | None:
    outputs = evaluator.outputs(best[None])
    observables = {name: values[0] for name, values in outputs.observables.items()}
    pulls = outputs.marginal_pulls[0]
    if list(record.pulls) != list(evaluator.model.measured):
        return "the measurements are other ones"
    for (name, old_pull), pull in zip(record.pulls.items(), pulls, strict=True):
        if not abs(pull - old_pull) <= TOLERANCE * (1 + abs(old_pull)):
            return f"the pull of {name!r} was {old_pull:.4g} and is now {pull:.4g}"
    # What is not measured may be a rounded zero, which another machine rounds in another way.
    for name in record.observables.keys() & observables.keys() & set(asked):
        old = np.asarray(record.observables[name])
        new = observables[name]
        error = np.nan_to_num(record.observable_errors[name], posinf=0)
        if not old.shape and old == 0 == error:
            continue
        if old.shape != new.shape:
            return f"{name!r} has another shape"
        if (abs(1.0 * new - old) > TOLERANCE * (abs(1.0 * old) + error)).any():
            return f"{name!r} was {old} and is now {new}"
    return None


def require_same_model(
    evaluator: Evaluator, record: FitRecord, best: np.ndarray, names: Sequence[str], retraced: bool
) -> None:
    """Evaluate the pulls and the named quantities again at the best point.

    `retraced` says that the model now traces to other operations.
    """
    asked = [*names, *(name.partition("[")[0] for name in names)]
    if difference := _first_difference(evaluator, record, best, asked):
        raise ValueError(
            f"The model has changed since this fit: at the best point, {difference}. Restore the "
            "globals and arrays that it reads, or fit again."
        )
    if retraced:
        warn(
            "The model, or the version of JAX or diagon_jax, has changed since this result was "
            "pickled. It agrees at the best point. If you changed it elsewhere, fit again."
        )
