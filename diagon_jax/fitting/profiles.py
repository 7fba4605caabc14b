"""Profile likelihoods: the least chi^2 with one quantity held."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.fitting import levenberg
from diagon_jax.fitting.multistart import Runner
from diagon_jax.model.model import Model

MAX_STEPS = 400


class Profile(NamedTuple):
    """`delta_chi2` above the best fit at each of `values`; infinite where none was reached."""

    name: str
    values: np.ndarray
    delta_chi2: np.ndarray

    def interval(self, delta_chi2: float = 1.0) -> tuple[float, float]:
        """The outermost values at which the profile crosses this level.

        An end is NaN if the profile is still below the level where `values` stop.
        """
        below = np.flatnonzero(self.delta_chi2 <= delta_chi2)
        if not len(below):
            raise ValueError(
                f"No value has Delta chi^2 <= {delta_chi2}; profile nearer the best fit."
            )
        root = np.sqrt(np.maximum(self.delta_chi2, 0))

        def crossing(inner: int, outer: int) -> float:
            if not 0 <= outer < len(root):
                return float("nan")
            share = (delta_chi2**0.5 - root[inner]) / (root[outer] - root[inner])
            return float(self.values[inner] + share * (self.values[outer] - self.values[inner]))

        return crossing(below[0], below[0] - 1), crossing(below[-1], below[-1] + 1)


def of_coordinate(model: Model, origins: np.ndarray, which: int, values: np.ndarray) -> np.ndarray:
    space = model.space
    x = np.tile(space.low, (len(values), 1))
    x[:, which] = values
    held, fixed = np.arange(space.size) == which, space.unit(x)
    size = len(model.data.marginals())

    def begin(t: np.ndarray) -> levenberg.State:
        return levenberg.start(np.where(held, np.resize(fixed, t.shape), t), size, held)

    return np.asarray(
        _trace(model, lambda t, _: model.residuals(t), begin, origins, len(values)).chi2
    )


def of_observable(
    model: Model,
    origins: np.ndarray,
    name: str,
    values: np.ndarray,
    error: float,
    period: float | None,
) -> np.ndarray:
    """A stiff extra pull holds the observable at each value."""
    width = 1e-3 * min(error, np.ptp(values) or abs(values[0]) or 1)

    def residuals(t: Array, target: Array) -> Array:
        miss = model.observables(t)[name] - target
        miss = miss if period is None else miss - period * jnp.round(miss / period)
        return jnp.append(model.residuals(t), miss / width)

    def begin(t: np.ndarray) -> levenberg.State:
        return levenberg.start(t, len(model.data.marginals()) + 1, target=np.resize(values, len(t)))

    state = _trace(model, residuals, begin, origins, len(values))
    return np.where(np.abs(state.residuals[:, -1]) < 10, state.chi2, np.inf)


def _trace(
    model: Model,
    residuals: Callable[[Array, Array], Array],
    begin: Callable[[np.ndarray], levenberg.State],
    origins: np.ndarray,
    count: int,
) -> levenberg.State[np.ndarray]:
    """Minimise at each value from every origin, then from its neighbours while that helps."""
    states = begin(np.repeat(origins, count, axis=0))
    linearise = model.linearised(residuals)
    runner = Runner(functools.partial(levenberg.step, linearise, model.space.periodic), states)

    def best_of(states: levenberg.State) -> levenberg.State:
        chi2 = np.nan_to_num(states.chi2, nan=np.inf, posinf=np.inf)
        winners = chi2.reshape(-1, count).argmin(0) * count + np.arange(count)
        return levenberg.State(*(x[winners] for x in states._replace(chi2=chi2)))

    best = best_of(runner.run(states, MAX_STEPS))
    for _ in range(count):
        neighbours = np.concatenate([np.roll(best.t, shift, axis=0) for shift in (0, 1, -1)])
        previous, best = best, best_of(runner.run(begin(neighbours), MAX_STEPS))
        if not (best.chi2 < previous.chi2 * (1 - 1e-3) - 1e-3).any():
            break
    return best
