"""From the end points of all starts to a `FitResult`."""

import jax
import jax.numpy as jnp
import numpy as np

from diagon_jax.fitting import levenberg, minima
from diagon_jax.fitting.errors import Curvature
from diagon_jax.fitting.multistart import Runner
from diagon_jax.fitting.record import Minimum, Starts, Value
from diagon_jax.fitting.result import FitResult
from diagon_jax.model.model import Model, Portable, as_real_vector
from diagon_jax.model.runtime import in_background

Arrays = dict[str, np.ndarray]


def _curvature(
    model: Model, runner: Runner[levenberg.State], state: levenberg.State[np.ndarray], best: int
) -> Curvature:
    """Second derivatives are differences of exact Jacobians, which need no new compilation."""
    t, residuals, jacobian = state.t[best], state.residuals[best], state.jacobian[best]
    steps = 1e-3 / np.maximum(np.linalg.norm(jacobian, axis=0), 1e3)
    found = None
    if (model.space.periodic | (np.minimum(t, 1 - t) > steps)).all():
        shifted = np.concatenate([t + np.diag(steps), t - np.diag(steps)])
        probes = runner.run(levenberg.start(shifted, len(residuals)), 1)
        up, down = np.split(probes.jacobian, 2)
        hessians = np.moveaxis(up - down, 0, -1) / (2 * steps)
        if np.isfinite(probes.chi2).all():
            found = Curvature.of_hessian(residuals, jacobian, hessians)
    return found or Curvature.of(jacobian)


def _plain(x: np.ndarray) -> Value:
    array = np.asarray(x)
    return array.item() if array.ndim == 0 else array


class Evaluator:
    """What a report needs of the model. It is compiled while the optimiser runs."""

    POINTS_A_CALL = 64

    def __init__(self, model: Model) -> None:
        self._model = model
        linearise = model.linearised(lambda t: as_real_vector(model.observables(t)))

        def evaluate(heads: jax.Array) -> tuple:
            found = model.observables(heads[0])
            pulls = [item.pull(found[name]) for name, item in model.data.marginals().items()]
            return model.space.physical(heads[0]), found, linearise(heads[0])[1], jnp.stack(pulls)

        heads = np.zeros((self.POINTS_A_CALL, model.space.size))
        self._programs = in_background(
            lambda: [jax.jit(f).lower(heads).compile() for f in (evaluate, model.params)]
        )

    def _padded(self, t: np.ndarray) -> np.ndarray:
        return np.resize(t, (self.POINTS_A_CALL, t.shape[-1]))

    def at(self, t: np.ndarray) -> tuple[np.ndarray, Arrays, Arrays, np.ndarray]:
        """The coordinates, the observables, their slopes in t, and the pulls."""
        x, found, rows, pulls = jax.tree.map(np.array, self._programs.result()[0](self._padded(t)))
        slopes = {}
        for name, value in found.items():
            own, rows = np.split(rows, [value.size])
            if np.iscomplexobj(value):
                imaginary, rows = np.split(rows, [value.size])
                own = own + 1j * imaginary
            slopes[name] = own.reshape(*value.shape, len(t))
        return x, found, slopes, pulls

    def params(self, t: np.ndarray) -> Arrays:
        starts = range(0, len(t), self.POINTS_A_CALL)
        pieces = [
            self._programs.result()[1](self._padded(t[at : at + self.POINTS_A_CALL]))
            for at in starts
        ]
        return jax.tree.map(lambda *x: np.concatenate(x)[: len(t)], *pieces)


def summarise(
    model: Model,
    evaluator: Evaluator,
    runner: Runner[levenberg.State],
    state: levenberg.State[np.ndarray],
    converged: np.ndarray,
) -> FitResult:
    space, measurements = model.space, model.data.marginals()
    # Among starts of the same depth a converged one is preferred, as rounding decides little.
    lowest = np.nanmin(state.chi2)
    settled = converged & (state.chi2 <= lowest + 1e-6 * (1 + lowest))
    best = int(np.nanargmin(np.where(settled, state.chi2, np.nan) if settled.any() else state.chi2))
    groups = minima.group(state, converged | (np.arange(len(converged)) == best), space.periodic)
    heads = state.t[[group[0] for group in groups]]
    (x, found, slopes, pulls), params = evaluator.at(heads[0]), evaluator.params(heads)
    curvature, stretch = _curvature(model, runner, state, best), space.slopes(x)
    root = stretch[:, None] * curvature.root
    distinct = [
        Minimum(
            float(state.chi2[group[0]]),
            {name: _plain(params[name][i]) for name in space.parameters},
            len(group),
        )
        for i, group in enumerate(groups)
    ]
    margin = np.where(space.periodic, 0.5, state.t[best])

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
        starts=Starts(state.chi2, converged, state.steps),
        errors_from="hessian" if curvature.from_hessian else "jacobian",
        _model=Portable(model),
    )
