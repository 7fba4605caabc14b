"""From the end points of all starts to a `FitResult`."""

import copy

import numpy as np

from diagon_jax.common.batches import take
from diagon_jax.common.observables import largest_angle
from diagon_jax.fitting.analysis import caveats, minima
from diagon_jax.fitting.analysis.hessian import MOVES, Covariance, covariance_at
from diagon_jax.fitting.analysis.rounded_zeros import noise_levels
from diagon_jax.fitting.multistart.census import Census
from diagon_jax.fitting.multistart.ends import EndPoints
from diagon_jax.fitting.multistart.minimiser import Minimiser
from diagon_jax.fitting.record import MAX_ENDS, Minimum, Search, Starts, Value
from diagon_jax.fitting.result import FitResult
from diagon_jax.fitting.scales import THREE_SIGMA
from diagon_jax.fitting.solvers import nl2sol
from diagon_jax.model.evaluator import Evaluator
from diagon_jax.model.linearised import ModelOutputs
from diagon_jax.model.model import Model
from diagon_jax.model.parameters.space import Space
from diagon_jax.model.picklable import PicklableModel

AT_LIMIT = 1e-7  # in the unit cube


def _plain(x: np.ndarray) -> Value:
    array = np.array(x)
    return array.item() if array.ndim == 0 else array


def _by_coordinate(space: Space, values: np.ndarray) -> dict[str, float]:
    return dict(zip(space.names, values.tolist(), strict=True))


def _params(space: Space, outputs: ModelOutputs, i: int) -> dict[str, Value]:
    values = space.constants | {name: x[i] for name, x in outputs.params.items()}
    return {name: _plain(copy.deepcopy(values[name])) for name in space.parameters}


def _fields_of_best(model: Model, outputs: ModelOutputs) -> dict:
    """Return the fields of a result that come straight from the outputs at the first point."""
    return {
        "params": _params(model.space, outputs, 0),
        "coordinates": _by_coordinate(model.space, outputs.values[0, : model.space.size]),
        "observables": {name: _plain(x[0]) for name, x in outputs.observables.items()},
        "pulls": dict(zip(model.measured, outputs.marginal_pulls[0].tolist(), strict=True)),
        "measured": {name: item.summary() for name, item in model.measured.items()},
    }


def nothing_found(evaluator: Evaluator, t: np.ndarray, starts: Starts) -> FitResult:
    """Return the result for a model that no start could evaluate. It shows the first start, t."""
    space = evaluator.model.space
    fields = _fields_of_best(evaluator.model, evaluator.outputs(t[None]))
    shapes = {name: np.shape(value) for name, value in fields["observables"].items()}
    return FitResult(
        **fields,
        converged=False,
        chi2=np.inf,
        dof=len(evaluator.model.measured),
        errors=dict.fromkeys(space.names, np.inf),
        covariance=np.zeros((space.size, space.size)),
        flat_directions=[],
        at_limit={},
        observable_errors={k: _plain(np.full(shape, np.inf)).real for k, shape in shapes.items()},
        minima=[Minimum(np.inf, fields["params"], 0)],
        starts=starts,
        agreeing=0,
    )


def _observable_errors(
    evaluator: Evaluator, outputs: ModelOutputs, all_slopes: np.ndarray, covariance: Covariance
) -> dict[str, float | np.ndarray]:
    errors = {}
    for name, values in outputs.observables.items():
        value = values[0]
        rows = all_slopes[evaluator.linearised.first_index[name] :]
        slopes = rows[: value.size]
        if np.iscomplexobj(value):
            slopes = slopes + 1j * rows[value.size : 2 * value.size]
        slopes = slopes.reshape(*value.shape, slopes.shape[-1])
        errors[name] = _plain(covariance.propagate(slopes, 1.0 * value)).real
    return errors


def _without_noise(
    evaluator: Evaluator, t: np.ndarray, outputs: ModelOutputs, slopes: np.ndarray
) -> tuple[ModelOutputs, np.ndarray]:
    """Set the real scalar predictions that are only rounding noise to zero, with their slopes.

    An angle that is noise is undefined rather than zero, and is left as it is.
    """
    noise = noise_levels(evaluator, t)
    observables = dict(outputs.observables)
    slopes = slopes.copy()
    for name, values in outputs.observables.items():
        index = evaluator.linearised.first_index[name]
        is_scalar = values.ndim == 1 and values.dtype.kind == "f"
        is_free = name not in evaluator.model.measured and not largest_angle(name)
        if is_scalar and is_free and noise[index]:
            observables[name] = np.where(abs(values) <= noise[index], 0.0, values)
            slopes[index] = 0
    return outputs._replace(observables=observables), slopes


def _flat_directions(
    space: Space, covariance: Covariance, stretch: np.ndarray
) -> list[dict[str, float]]:
    directions = []
    for row in covariance.flat:
        moves = stretch @ (np.where(abs(row) > MOVES, row, 0) / covariance.scales)
        named = _by_coordinate(space, moves / abs(moves).max())
        directions.append({name: move for name, move in named.items() if move})
    return directions


def _at_limit(space: Space, t: np.ndarray) -> dict[str, str]:
    bounded = ~space.periodic & ~space.discrete
    limits = np.flatnonzero(bounded & (np.minimum(t, 1 - t) < AT_LIMIT))
    return {space.names[i]: "lower" if t[i] < 0.5 else "upper" for i in limits}


def summarise(
    minimiser: Minimiser, ends: EndPoints, starts: Starts, search: Search | None
) -> FitResult:
    engine = minimiser.engine
    model = engine.model
    space = model.space
    state = ends.state
    best = ends.best()
    groups = minima.group(state, ends.converged | (np.arange(len(state.t)) == best), space)
    heads = np.array([group[0] for group in groups])
    in_minima = np.concatenate(groups)
    outputs = engine.outputs(state.t[heads])
    t = state.t[heads[0]]
    (slopes,) = engine.slopes(t[None])

    covariance, on_kink = covariance_at(engine, t)
    outputs, slopes = _without_noise(engine, t, outputs, slopes)
    stretch = slopes[: space.size]  # of the coordinates in the unit cube
    root = stretch @ covariance.root
    errors = _by_coordinate(space, covariance.propagate(stretch))
    observable_errors = _observable_errors(engine, outputs, slopes, covariance)
    fields = _fields_of_best(model, outputs)
    converged = bool(ends.converged[best])
    misleading = caveats.not_parabolic(minimiser, t, covariance) if converged else ()
    hits = np.array([len(set(ends.lineages[group])) for group in groups])
    census = Census(len(model.measured))
    is_allowed = state.chi2[heads] <= state.chi2[best] + THREE_SIGMA
    census.count(nl2sol.of_data(take(state, heads[is_allowed]))[0], hits[is_allowed])
    lowest_ends = np.argsort(state.chi2)[:MAX_ENDS]

    return FitResult(
        **fields,
        converged=converged,
        chi2=float(state.chi2[best]),
        dof=max(0, len(model.measured) - covariance.root.shape[1]),
        errors=errors,
        covariance=root @ root.T,
        flat_directions=_flat_directions(space, covariance, stretch),
        at_limit=_at_limit(space, t),
        observable_errors=observable_errors,
        minima=[
            Minimum(float(state.chi2[head]), _params(space, outputs, i), int(hits[i]))
            for i, head in enumerate(heads)
        ],
        starts=starts,
        errors_from="hessian" if covariance.from_hessian else "jacobian",
        search=search,
        agreeing=ends.agreeing(),
        phases=tuple(x.name for x in space.coordinates if x.scale == "periodic"),
        on_kink=caveats.kinked_measurements(model, on_kink, outputs.marginal_pulls[0]),
        beside_nan=caveats.beside_nan(engine, t),
        degenerate=caveats.degenerate(space, state.t[in_minima], state.chi2[in_minima], covariance),
        rare_minima=census.rare(np.inf),
        not_parabolic=misleading,
        solutions=caveats.solutions(model, state.chi2[heads], outputs, observable_errors),
        _model=PicklableModel(model),
        _ends=np.concatenate([state.t[heads[:MAX_ENDS]], state.t[lowest_ends]]),
        _engine=engine,
    )
