"""From the end points of all starts to a `FitResult`."""

import copy

import numpy as np

from diagon_jax.fitting import minima
from diagon_jax.fitting.errors import Curvature
from diagon_jax.fitting.levenberg import State
from diagon_jax.fitting.programs import Descent, Evaluator
from diagon_jax.fitting.record import Minimum, Search, Starts, Value
from diagon_jax.fitting.result import FitResult
from diagon_jax.fitting.search import Ends
from diagon_jax.model.model import Model, Portable

MOST_ENDS = 1024  # that a result keeps, to begin its ranges and profiles from


def _curvature(descent: Descent, state: State[np.ndarray], best: int) -> Curvature:
    """Second derivatives are differences of exact Jacobians, which need no new compilation."""
    space = descent.model.space
    free = ~space.discrete
    t, residuals, jacobian = state.t[best], state.residuals[best], state.jacobian[best][:, free]
    steps = 1e-3 / np.maximum(np.linalg.norm(jacobian, axis=0), 1e3)
    found = None
    if free.any() and (space.periodic[free] | (np.minimum(t, 1 - t)[free] > steps)).all():
        shifts = steps[:, None] * np.eye(len(t))[free]
        probes = descent.resume(descent.start(np.concatenate([t + shifts, t - shifts])), 1)
        up, down = np.split(probes.jacobian[..., free], 2)
        hessians = np.moveaxis(up - down, 0, -1) / (2 * steps)
        if np.isfinite(probes.chi2).all():
            found = Curvature.of_hessian(residuals, jacobian, hessians)
    return (found or Curvature.of(jacobian)).among(free)


def _plain(x: np.ndarray) -> Value:
    array = np.asarray(x)
    return array.item() if array.ndim == 0 else array


def nothing_found(model: Model, evaluator: Evaluator, t: np.ndarray, starts: Starts) -> FitResult:
    """For a model that no start could evaluate. It shows the first start, t."""
    space = model.space
    x, found, _, pulls = evaluator.at(model.settings, t)
    free = {name: x[0] for name, x in evaluator.params(model.settings, t[None]).items()}
    params = {name: _plain((space.constants | free)[name]) for name in space.parameters}
    return FitResult(
        converged=False,
        chi2=np.inf,
        dof=len(model.measured),
        params=params,
        coordinates=dict(zip(space.names, x.tolist(), strict=True)),
        errors=dict.fromkeys(space.names, np.inf),
        covariance=np.zeros((space.size, space.size)),
        flat_directions=[],
        at_limit={},
        observables={name: _plain(value) for name, value in found.items()},
        observable_errors={k: _plain(np.full(x.shape, np.inf)).real for k, x in found.items()},
        pulls=dict(zip(model.measured, pulls.tolist(), strict=True)),
        measured={name: item.summary() for name, item in model.measured.items()},
        minima=[Minimum(np.inf, params, 0)],
        starts=starts,
        agreeing=0,
    )


def summarise(
    descent: Descent, evaluator: Evaluator, ends: Ends, starts: Starts, search: Search | None
) -> FitResult:
    model, (state, converged, lines) = descent.model, ends
    space, measurements = model.space, model.measured
    # Among starts of the same depth a converged one is preferred, as rounding decides little.
    lowest = np.nanmin(state.chi2)
    settled = converged & (state.chi2 <= lowest + 1e-6 * (1 + lowest))
    best = int(np.nanargmin(np.where(settled, state.chi2, np.nan) if settled.any() else state.chi2))
    chosen = converged | (np.arange(len(converged)) == best)
    groups = minima.group(state, chosen, space.periodic, space.discrete)
    heads = state.t[[group[0] for group in groups]]
    x, found, slopes, pulls = evaluator.at(model.settings, heads[0])
    params, constants = evaluator.params(model.settings, heads), copy.deepcopy(space.constants)
    curvature, stretch = _curvature(descent, state, best), space.slopes(x)
    root = stretch[:, None] * curvature.root
    distinct = [
        Minimum(
            float(state.chi2[group[0]]),
            {k: _plain(params[k][i] if k in params else constants[k]) for k in space.parameters},
            len(set(lines[group])),
        )
        for i, group in enumerate(groups)
    ]
    margin = np.where(space.periodic | space.discrete, 0.5, state.t[best])

    def by_name(values: np.ndarray) -> dict[str, float]:
        return dict(zip(space.names, values.tolist(), strict=True))

    def flat(row: np.ndarray) -> dict[str, float]:
        moves = np.where(abs(row) > 1e-5, row * stretch / curvature.scales, 0)
        return {name: move for name, move in by_name(moves / abs(moves).max()).items() if move}

    return FitResult(
        converged=bool(converged[best]),
        chi2=float(state.chi2[best]),
        dof=len(measurements) - curvature.root.shape[1],
        params=distinct[0].params,
        coordinates=by_name(x),
        errors=by_name(curvature.propagate(np.diag(stretch))),
        covariance=root @ root.T,
        flat_directions=[flat(row) for row in curvature.flat],
        at_limit={
            name: "lower" if t < 0.5 else "upper"
            for name, t in by_name(margin).items()
            if min(t, 1 - t) < 1e-7
        },
        observables={name: _plain(value) for name, value in found.items()},
        observable_errors={
            name: _plain(curvature.propagate(slopes[name], found[name])).real for name in found
        },
        pulls=dict(zip(measurements, pulls.tolist(), strict=True)),
        measured={name: item.summary() for name, item in measurements.items()},
        minima=distinct,
        starts=starts,
        errors_from="hessian" if curvature.from_hessian else "jacobian",
        search=search,
        agreeing=len(ends.agreeing()),
        phases=tuple(c.name for c in space.coordinates if c.scale == "periodic"),
        _model=Portable(model),
        _ends=np.concatenate([heads[:1], state.t[np.argsort(state.chi2)[:MOST_ENDS]]]),
    )
