"""Where a best point and its errors do not tell the whole story."""

from collections.abc import Mapping

import numpy as np

from diagon_jax.common.batches import joined, pieces
from diagon_jax.fitting.analysis.hessian import LONGEST_STEP, Covariance
from diagon_jax.fitting.multistart.minimiser import Minimiser
from diagon_jax.fitting.record import Solution, differing, period_in_fit
from diagon_jax.fitting.scales import FEW_STEPS, FIVE_SIGMA, NEGLIGIBLE, ONE_SIGMA
from diagon_jax.fitting.solvers.nl2sol import WARM_DAMPING, Bounds
from diagon_jax.model.evaluator import Evaluator
from diagon_jax.model.linearised import ModelOutputs
from diagon_jax.model.model import Model
from diagon_jax.model.parameters.space import Space

# One error away, the profile of a parabola has risen by 1. Outside these bounds the error is off
# by more than 40%.
PARABOLIC_RISE = 0.5, 2.0
MAX_SOLUTIONS = 16


def _profile_chi2(
    minimiser: Minimiser, points: np.ndarray, held: np.ndarray, covariance: Covariance
) -> np.ndarray:
    """Return the least chi^2 near each point, with the coordinate of the given number held.

    Where the covariance says that a point is at that minimum already, no step is taken.
    """
    at_points = minimiser.engine.linearise(points)
    chi2 = at_points.chi2
    # In these units the Hessian is 1, so a Newton step gains the square of the free gradient.
    gradients = np.einsum("pk,pkj->pj", at_points.pulls, at_points.jacobian) @ covariance.root
    blocked = covariance.root[held] / np.linalg.norm(covariance.root[held], axis=1, keepdims=True)
    gains = (gradients**2).sum(1) - (gradients * blocked).sum(1) ** 2
    moving = np.flatnonzero(~(gains < NEGLIGIBLE) | bool(len(covariance.flat)))

    points = points[moving]
    is_held = np.arange(points.shape[1]) == held[moving, None]
    free = minimiser.bounds(points)
    bounds = Bounds(np.where(is_held, points, free.lower), np.where(is_held, points, free.upper))
    starts = minimiser.start(points, bounds, first_damping=WARM_DAMPING, tolerance=NEGLIGIBLE)
    chi2[moving] = minimiser.resume(starts, FEW_STEPS).chi2
    return chi2


def not_parabolic(minimiser: Minimiser, t: np.ndarray, covariance: Covariance) -> tuple[str, ...]:
    """Name the coordinates whose profile is far from the parabola of their error, or is cut off."""
    space = minimiser.space
    errors = covariance.propagate(np.eye(space.size))
    tested = np.flatnonzero(np.isfinite(errors) & (errors > 0))
    if not len(tested):
        return ()
    # Move each coordinate by its error, and the others as their correlations with it suggest.
    shifts = (covariance.root @ covariance.root.T)[tested] / errors[tested, None]
    wanted = t + np.concatenate([shifts, -shifts])
    points = space.centred(space.inside(wanted))
    held = np.tile(tested, 2)
    outside = (points != wanted)[np.arange(len(held)), held]

    batches = pieces(len(points), minimiser.engine.points_at_once)
    chi2 = joined(*(_profile_chi2(minimiser, points[x], held[x], covariance) for x in batches))
    rise = chi2 - (minimiser.engine.pulls(t[None]) ** 2).sum()
    misleads = outside | ~((PARABOLIC_RISE[0] < rise) & (rise < PARABOLIC_RISE[1]))
    return tuple(space.names[i] for i in tested[misleads.reshape(2, -1).any(0)])


def beside_nan(evaluator: Evaluator, t: np.ndarray) -> tuple[str, ...]:
    """Name the coordinates along which the model is NaN just beside this point."""
    space = evaluator.model.space
    shifts = LONGEST_STEP * np.diag(~space.discrete)
    pulls = evaluator.pulls(space.inside(t + np.concatenate([shifts, -shifts])))
    fails = np.isnan(pulls[:, 0]).reshape(2, -1).any(0)
    return tuple(space.names[i] for i in np.flatnonzero(fails))


def degenerate(
    space: Space, t: np.ndarray, chi2: np.ndarray, covariance: Covariance
) -> tuple[str, ...]:
    """Name the coordinates that differ by over their error among the lowest of these ends."""
    rivals = t[chi2 <= chi2[0] + ONE_SIGMA]
    errors = covariance.propagate(np.eye(space.size))
    differs = (abs(space.offset(rivals, t[0])) > errors + LONGEST_STEP).any(0)
    return tuple(space.names[i] for i in np.flatnonzero(differs))


def kinked_measurements(model: Model, has_kink: np.ndarray, pulls: np.ndarray) -> tuple[str, ...]:
    """Name the measurements on whose own kink the point sits, and not on one of the model."""
    names = []
    for (name, measurement), kink, pull in zip(
        model.measured.items(), has_kink, pulls, strict=True
    ):
        summary = measurement.summary()
        if kink and pull**2 < NEGLIGIBLE and (summary.is_limit or summary.plus != summary.minus):
            names.append(name)
    return tuple(names)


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
    for i in np.flatnonzero(chi2 <= chi2[0] + FIVE_SIGMA):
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
