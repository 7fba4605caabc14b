"""Runs an optax optimiser from many starts, on XLA, and lets NL2SOL judge where they end."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import jax
import numpy as np
from jax import Array
from tqdm import tqdm

from diagon_jax.common.batches import take
from diagon_jax.fitting.engines.cache import cached
from diagon_jax.fitting.engines.xla_loop import Runner, looped, width_for
from diagon_jax.fitting.multistart.agreement import same_depth
from diagon_jax.fitting.multistart.ends import EndPoints
from diagon_jax.fitting.multistart.minimiser import Minimiser
from diagon_jax.fitting.scales import FEW_STEPS
from diagon_jax.fitting.solvers import nl2sol, optax_steps
from diagon_jax.fitting.solvers.optax_steps import OptaxState
from diagon_jax.model.evaluator import Evaluator
from diagon_jax.model.model import Settings
from diagon_jax.tracing.fingerprint import fingerprint, identity
from diagon_jax.tracing.runtime import Devices

if TYPE_CHECKING:
    import optax


class OptaxRuns:
    """The compiled loop of an optax optimiser, with its states at the starting points t."""

    def __init__(
        self, evaluator: Evaluator, optimizer: optax.GradientTransformation, t: np.ndarray
    ) -> None:
        model = evaluator.model
        periodic = model.space.periodic
        self._states = optax_steps.start(optimizer, periodic, t)

        def step(
            settings: Settings, _: tuple, state: OptaxState[Array]
        ) -> tuple[OptaxState, tuple]:
            residuals = functools.partial(model.residuals, settings)
            return optax_steps.step(residuals, optimizer, periodic, state), ()

        def build() -> Runner[OptaxState]:
            return Runner(looped(step, ()), model.settings, (), self._states, width)

        # An optimiser is made of closures too, so it is known by its trace.
        one = jax.tree.map(lambda x: x[0], self._states)
        traced = jax.make_jaxpr(step)(model.settings, (), one)
        self.fingerprint = functools.partial(fingerprint, traced)
        width = width_for(len(t), Devices(), evaluator.cost)
        key = evaluator.linearised.key, identity(traced), jax.tree.structure(one), width
        self._runner = cached(key, build)

    def to_the_end(
        self, minimiser: Minimiser, numbers: np.ndarray, max_steps: int, bar: tqdm | None
    ) -> EndPoints:
        """Return where the starts with these numbers end."""
        settings = minimiser.engine.model.settings
        ends = self._runner.run(settings, (), take(self._states, numbers), max_steps, bar)
        # A gradient method can stall anywhere. Its end point counts as a minimum only if a few
        # steps of NL2SOL, which are then thrown away, find nothing lower.
        at_ends = minimiser.resume(minimiser.start(ends.t), 1)
        lowest_nearby = minimiser.resume(at_ends, FEW_STEPS).chi2
        converged = same_depth(np.asarray(ends.chi2), lowest_nearby, np.fmin.reduce(lowest_nearby))
        state = nl2sol.taken_over(at_ends, ends.steps, failed=np.isnan(ends.chi2))
        return EndPoints(nl2sol.without_matrices(state), converged, numbers)
