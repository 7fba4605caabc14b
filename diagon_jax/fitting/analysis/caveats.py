"""Where a best point and its errors do not tell the whole story."""

from collections.abc import Mapping

import numpy as np

from diagon_jax.fitting.analysis.hessian import Covariance
from diagon_jax.fitting.multistart.minimiser import Minimiser
from diagon_jax.fitting.record import Solution, differing, period_in_fit
from diagon_jax.fitting.solvers.nl2sol import Bounds
from diagon_jax.model.linearised import ModelOutputs
from diagon_jax.model.model import Model

# One error away, the profile of a parabola has risen by 1. Outside these bounds the error is off
# by more than 40%.
PARABOLIC_RISE = 0.5, 2.0
PROFILE_STEPS = 32
PROFILE_TOLERANCE = 1e-3
WARM_DAMPING = 1e-3  # in units of chi^2, for a start that is near its minimum
MAX_SOLUTIONS = 16
SOLUTION_DELTA_CHI2 = 25  # a minimum further above the best is excluded at 5 sigma


def not_parabolic(minimiser: Minimiser, t: np.ndarray, covariance: Covariance) -> tuple[str, ...]:
    """The coordinates whose profile is far from the parabola of their error, or is cut off."""
    space = minimiser.space
    errors = covariance.propagate(np.eye(space.size))
    tested = np.flatnonzero(np.isfinite(errors) & (errors > 0))
    if not len(tested):
        return ()
    # Move each coordinate by its error, and the others as their correlations with it suggest.
    shifts = (covariance.root @ covariance.root.T)[tested] / errors[tested, None]
    points = t + np.concatenate([shifts, -shifts])
    is_held = np.eye(space.size, dtype=bool)[np.tile(tested, 2)]
    outside = (space.inside(points) != points)[is_held]

    # One more start is held at the minimum itself, to give the chi^2 there.
    points = space.centred(np.vstack([space.inside(points), t]))
    is_held = np.vstack([is_held, np.ones(space.size, bool)])
    free = minimiser.bounds(points)
    bounds = Bounds(np.where(is_held, points, free.lower), np.where(is_held, points, free.upper))
    starts = minimiser.start(
        points, bounds, first_damping=WARM_DAMPING, tolerance=PROFILE_TOLERANCE
    )
    *chi2, lowest = minimiser.resume(starts, PROFILE_STEPS).chi2
    rise = np.array(chi2) - lowest
    misleads = outside | ~((PARABOLIC_RISE[0] < rise) & (rise < PARABOLIC_RISE[1]))
    return tuple(space.names[i] for i in tested[misleads.reshape(2, -1).any(0)])


def solutions(
    model: Model, chi2: np.ndarray, outputs: ModelOutputs, errors: Mapping[str, object]
) -> tuple[Solution, ...]:
    """The lowest minima that differ in a prediction, from the outputs of all minima."""
    scalars = {
        name: values
        for name, values in outputs.observables.items()
        if values.ndim == 1 and values.dtype.kind == "f"
    }
    measured = {name: item.summary() for name, item in model.measured.items()}
    periods = {name: period_in_fit(name, x[0], measured) for name, x in scalars.items()}
    chosen: list[Solution] = []
    for i in np.flatnonzero(chi2 <= chi2[0] + SOLUTION_DELTA_CHI2):
        coordinates = outputs.values[i, : model.space.size].tolist()
        candidate = Solution(
            chi2=float(chi2[i]),
            coordinates=dict(zip(model.space.names, coordinates, strict=True)),
            observables={name: float(values[i]) for name, values in scalars.items()},
        )
        if all(differing(candidate, other, errors, periods) for other in chosen):
            chosen.append(candidate)
        if len(chosen) == MAX_SOLUTIONS:
            break
    return tuple(chosen)
