"""What an engine must offer: a model's values, and the optimiser's loop for that model."""

import abc
import copy
from collections.abc import Mapping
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
    own_constants: tuple[str, ...] = ()  # those of the model that may differ from point to point
    _of_rows: Mapping[str, np.ndarray] | None = None

    def for_rows(self, constants: Mapping[str, np.ndarray]) -> Self:
        """Return the same program, for batches whose rows have these values of `own_constants`."""
        other = copy.copy(self)
        other._of_rows = constants
        return other

    def _own(self, rows: int) -> dict[str, np.ndarray]:
        """Return the own constants of each row. By default they are those of the model."""
        if self._of_rows is not None:
            return dict(self._of_rows)
        values = {name: self.model.space.constants[name] for name in self.own_constants}
        return {name: np.broadcast_to(x, (rows, *x.shape)) for name, x in values.items()}

    @abc.abstractmethod
    def on(self, model: Model) -> Self:
        """Return the same program, for a model that differs only in its settings."""

    @abc.abstractmethod
    def advance(
        self,
        states: Iterate[np.ndarray],
        max_steps: int | np.ndarray,
        held_by: Penalties[np.ndarray] | None = None,
        bar: tqdm | None = None,
    ) -> Iterate[np.ndarray]:
        """Go on until each start is done, or has taken this number of steps in all."""
