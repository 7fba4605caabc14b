"""NL2SOL for many starts of one model, within the unit cube."""

import numpy as np
from tqdm import tqdm

from diagon_jax.common.batches import put, take
from diagon_jax.fitting.engines.engine import Engine
from diagon_jax.fitting.scales import MANY_STEPS
from diagon_jax.fitting.solvers import nl2sol, softening
from diagon_jax.fitting.solvers.nl2sol import Bounds, Iterate
from diagon_jax.fitting.solvers.penalties import Penalties


class Minimiser:
    """Makes the states of starts for the engine's model, and lets the engine take them on."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.space = engine.model.space
        self.baseline = 0.0
        self.stages: list[np.ndarray] = []
        self._steps_a_stage = MANY_STEPS

    def knowing(self, t: np.ndarray, steps_a_stage: int = MANY_STEPS) -> "Minimiser":
        """Return a minimiser that has learnt from this point, which is the lowest so far.

        It measures chi^2 from there, and softens the measurements that are too precise there.
        """
        at_point = self.engine.linearise(t[None])
        return self._informed(np.nan_to_num(at_point.chi2[0]), at_point.jacobian[0], steps_a_stage)

    def knowing_lowest(self, ends: Iterate[np.ndarray], steps_a_stage: int) -> "Minimiser":
        """The same, for the lowest of these ends."""
        lowest = np.nanargmin(ends.chi2)
        return self._informed(ends.chi2[lowest], nl2sol.of_data(ends)[1][lowest], steps_a_stage)

    def _informed(self, chi2: float, jacobian: np.ndarray, steps_a_stage: int) -> "Minimiser":
        informed = Minimiser(self.engine)
        informed.baseline = float(chi2)
        informed.stages = softening.stages(jacobian)
        informed._steps_a_stage = steps_a_stage
        return informed

    def bounds(self, t: np.ndarray) -> Bounds:
        """Return the unit cube's. Phases have no bounds, and discrete coordinates do not move."""
        space = self.space
        t = space.centred(t)
        lower = np.where(space.discrete, t, np.where(space.periodic, -np.inf, 0))
        upper = np.where(space.discrete, t, np.where(space.periodic, np.inf, 1))
        return Bounds(lower, upper)

    def start(
        self,
        t: np.ndarray,
        bounds: Bounds | None = None,
        *,
        first_damping: float = nl2sol.FIRST_DAMPING,
        tolerance: float = 0.0,
        secant: np.ndarray | float = 0.0,
    ) -> Iterate[np.ndarray]:
        """Return the states of new starts. `nl2sol.Iterate` explains the options."""
        return nl2sol.start(
            self.space.centred(t),
            len(self.engine.model.measured),
            bounds or self.bounds(t),
            first_damping=first_damping,
            tolerance=tolerance,
            secant=secant,
            baseline=self.baseline,
        )

    def resume(
        self,
        states: Iterate[np.ndarray],
        max_steps: int,
        bar: tqdm | None = None,
        held_by: Penalties[np.ndarray] | None = None,
    ) -> Iterate[np.ndarray]:
        """Go on until each start is done, or has taken this number of steps in all."""
        is_new = states.steps == 0
        if self.stages and is_new.any():
            states = take(states, np.arange(len(is_new)))  # a copy
            holds = held_by and take(held_by, is_new)
            put(states, is_new, self._through_the_stages(take(states, is_new), holds))
        return self.engine.advance(states, max_steps, held_by, bar)

    def from_nearby(
        self, starts: Iterate[np.ndarray], max_steps: int, held_by: Penalties[np.ndarray] | None
    ) -> Iterate[np.ndarray]:
        """Minimise from starts that lie near their minima, and so on the floor of any valley.

        Softening would first lead them off it. So it is only a second attempt: for the starts that
        have not converged, or for all if the valley is so thin that they may have stalled.
        """
        ends = self.engine.advance(starts, max_steps, held_by)
        again = np.flatnonzero(~nl2sol.converged(ends) | (len(self.stages) > 1))
        if self.stages and len(again):
            holds = held_by and take(held_by, again)
            softened = self.resume(take(starts, again), max_steps, held_by=holds)
            is_lower = softened.chi2 < ends.chi2[again]
            put(ends, again[is_lower], take(softened, is_lower))
        return ends

    def _through_the_stages(
        self, states: Iterate[np.ndarray], held_by: Penalties[np.ndarray] | None
    ) -> Iterate[np.ndarray]:
        """Minimise with softened measurements. Return new starts for the true ones."""
        for weights in self.stages:
            softened = nl2sol.restarted(states, weights)
            states = self.engine.advance(softened, self._steps_a_stage, held_by)
        return nl2sol.restarted(states, np.ones_like(self.stages[0]))
