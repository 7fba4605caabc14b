"""What an engine must offer: a model's values, and the optimiser's loop for that model."""

import abc
from typing import ClassVar, Literal, Self

import numpy as np
from tqdm import tqdm

from diagon_jax.fitting.solvers.nl2sol import Iterate
from diagon_jax.fitting.solvers.penalties import Penalties
from diagon_jax.model.evaluator import Evaluator
from diagon_jax.model.model import Model


def show_best(bar: tqdm | None, chi2: np.ndarray) -> None:
    """Write the lowest chi^2 so far beside the bar, if there is one."""
    if bar is not None and not bar.disable:
        bar.set_postfix_str(f"best chi2 {np.fmin.reduce(chi2):.4g}", refresh=False)


class Engine(Evaluator):
    """An evaluator that also takes NL2SOL's steps, so that they need no return to Python."""

    name: ClassVar[Literal["tape", "xla"]]

    @abc.abstractmethod
    def on(self, model: Model) -> Self:
        """Return the same program, for a model that differs only in its settings."""

    @abc.abstractmethod
    def advance(
        self,
        states: Iterate[np.ndarray],
        max_steps: int,
        held_by: Penalties[np.ndarray] | None = None,
        bar: tqdm | None = None,
    ) -> Iterate[np.ndarray]:
        """Go on until each start is done, or has taken this number of steps in all."""
