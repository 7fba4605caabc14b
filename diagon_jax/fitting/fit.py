"""`fit`: from starting points to a result."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from diagon_jax.common.checks import whole
from diagon_jax.common.types import Numbers
from diagon_jax.fitting import gradient, levenberg, minima
from diagon_jax.fitting.multistart import Runner
from diagon_jax.fitting.result import FitResult
from diagon_jax.fitting.summary import Evaluator, summarise
from diagon_jax.model.datasets import Data
from diagon_jax.model.model import Model, Predict
from diagon_jax.model.parameters import Spec
from diagon_jax.model.runtime import double_precision
from diagon_jax.model.sampling import unit_points
from diagon_jax.model.space import Space

if TYPE_CHECKING:
    import optax


def fit(
    predict: Predict,
    space: Mapping[str, Spec],
    data: Data,
    *,
    starts: int | Mapping[str, Numbers] | Sequence[Mapping[str, Numbers]] = 256,
    seed: int = 0,
    optimizer: "optax.GradientTransformation | None" = None,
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
        seed: fixes the random starts.
        optimizer: None for Levenberg-Marquardt, or any optax optimiser.
        max_steps: for each start; by default 500, or 2000 with optax.
        progress: whether to show a bar; by default on a terminal, for a long fit.

    Example:
        >>> import diagon_jax as dj
        >>> space, data = {"x": dj.LogUniform(1e-6, 1e6)}, {"y": dj.Gaussian(9, 0.6)}
        >>> best = dj.fit(lambda p: {"y": p["x"] ** 2}, space, data, starts=8)
        >>> round(best.params["x"], 6), round(best.errors["x"], 6)
        (3.0, 0.1)
    """
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(
            f"optimizer={optimizer!r} is not an optax optimiser. Pass one such as optax.lbfgs() "
            "or optax.adam(1e-2), or None for Levenberg-Marquardt."
        )
    default = 500 if optimizer is None else 2000
    max_steps = whole(default if max_steps is None else max_steps, "max_steps")
    with double_precision():
        model = Model(predict, space, data)
        t = _starting_points(model.space, starts, whole(seed, "seed", 0))
        evaluator = Evaluator(model)
        if optimizer is None:
            states = levenberg.start(t, len(model.data.marginals()))
            runner = _levenberg(model, states)
            state = runner.run(states, max_steps, progress)
            converged = levenberg.converged(state)
        else:
            runner, state, converged = _with_optax(model, t, optimizer, max_steps, progress)
        if np.isnan(state.chi2).all():
            raise ValueError(_all_failed(model, t))
        return summarise(model, evaluator, runner, state, converged)


def _starting_points(space: Space, starts: object, seed: int) -> np.ndarray:
    if isinstance(starts, Mapping):
        starts = [starts]
    if not isinstance(starts, list | tuple):
        index = np.arange(whole(starts, "starts", 1, 10**7))
        return np.asarray(unit_points(seed, index, space.size))
    if not starts or not all(isinstance(point, Mapping) for point in starts):
        raise TypeError(
            "`starts` must be a number, a dict of parameter values, or a list of dicts."
        )
    return np.concatenate([space.locate(point) for point in starts])


def _levenberg(model: Model, example: levenberg.State) -> Runner:
    linearise = model.linearised(lambda t, _: model.residuals(t))
    return Runner(functools.partial(levenberg.step, linearise, model.space.periodic), example)


def _with_optax(
    model: Model,
    t: np.ndarray,
    optimizer: "optax.GradientTransformation",
    max_steps: int,
    progress: bool | None,
) -> tuple[Runner, levenberg.State, np.ndarray]:
    periodic = model.space.periodic
    states = gradient.start(optimizer, periodic, t)
    step = functools.partial(gradient.step, model.residuals, optimizer, periodic)
    ends = Runner(step, states).run(states, max_steps, progress)

    # A gradient method can stall anywhere. Its end point counts as a minimum only if a few
    # Levenberg-Marquardt steps, which are then thrown away, find nothing lower.
    probes = levenberg.start(ends.t, len(model.data.marginals()))
    runner = _levenberg(model, probes)
    state = runner.run(probes, 1)
    converged = minima.same_depth(runner.run(state, 32).chi2, np.asarray(ends.chi2))
    chi2 = np.where(np.isnan(ends.chi2), np.nan, state.chi2)
    return runner, state._replace(chi2=chi2, steps=ends.steps), converged


def _all_failed(model: Model, t: np.ndarray) -> str:
    found = model.observables(t[0])
    broken = [name for name in model.data.marginals() if not np.isfinite(found[name])]
    if not broken:
        return "Every start ran into NaN or Inf. Use a smaller learning rate, or narrow the ranges."
    point = dict(
        zip(model.space.names, np.asarray(model.space.physical(t[0])).tolist(), strict=True)
    )
    return (
        f"Every start gave NaN or Inf. At {point} these are not finite: {', '.join(broken)}. "
        "Call the model there to find the cause, or narrow the ranges."
    )
