"""NL2SOL for many starts of one model, within the unit cube."""

import numpy as np
from tqdm import tqdm

from diagon_jax.fitting.engines.engine import Engine
from diagon_jax.fitting.solvers import nl2sol
from diagon_jax.fitting.solvers.nl2sol import Bounds, Iterate
from diagon_jax.fitting.solvers.penalties import Penalties


class Minimiser:
    """Makes the states of starts for the engine's model, and lets the engine take them on."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.space = engine.model.space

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
        )

    def resume(
        self,
        states: Iterate[np.ndarray],
        max_steps: int,
        bar: tqdm | None = None,
        held_by: Penalties[np.ndarray] | None = None,
    ) -> Iterate[np.ndarray]:
        """Go on until each start is done, or has taken this number of steps in all."""
        return self.engine.advance(states, max_steps, held_by, bar)
