"""Fits with one or two quantities held: a coordinate exactly, an observable by a stiff pull."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from diagon_jax.common.checks import require_known
from diagon_jax.common.names import largest_angle
from diagon_jax.fitting.levenberg import Pins
from diagon_jax.fitting.programs import PINS, Descent
from diagon_jax.fitting.record import FitRecord, prediction
from diagon_jax.model.model import Model

MOST_LEVELS = 10**5  # of a discrete coordinate, each of which needs its own fits


class Quantity:
    """A coordinate, measured by its side of the unit cube; or an observable, by its value.

    Attributes:
        scale: about its error, in that measure.
        turn: its period, or 0. Its values then lie from `cut` to `cut + turn`.
    """

    def __init__(self, model: Model, record: FitRecord, name: str) -> None:
        space = self._space = model.space
        entries = [
            (f"{key}[{','.join(map(str, at))}]" if at else key, key, at)
            for key, shape in model.real_shapes.items()
            for at in np.ndindex(shape)
        ]
        names = [entry[0] for entry in entries]
        require_known([name], [*space.names, *names], "There is no coordinate or real observable")
        self.name, self.is_coordinate, self.cut = name, name in space.names, 0.0
        self.index = (space.names if self.is_coordinate else names).index(name)
        self.discrete = self.is_coordinate and bool(space.discrete[self.index])
        if self.is_coordinate:
            x = np.array(list(record.coordinates.values()))
            self.centre = float(space.unit(x)[self.index])
            self.turn = float(space.periodic[self.index])
            error, fallback = record.errors[name] / abs(space.slopes(x)[self.index]), 0.05
        else:
            self.centre, error = prediction(record, *entries[self.index][1:])
            self.turn = (name in record.measured and record.measured[name].period) or 0.0
            if not self.turn and largest_angle(name) == math.tau and name.endswith("_delta"):
                self.turn = math.tau * (0 <= self.centre < math.tau)
            if self.turn and not 0 <= self.centre <= self.turn:
                self.cut = self.turn * (round(self.centre / self.turn) - 0.5)
            fallback = 0.1 * abs(self.centre) or 0.1
        sound = 1e-10 * fallback < error < (fallback if self.is_coordinate else np.inf)
        self.scale = min(error if sound else fallback, self.turn / 16 or np.inf)

    def wrapped(self, q: np.ndarray) -> np.ndarray:
        return self.cut + (q - self.cut) % self.turn if self.turn else q

    def values(self, q: np.ndarray) -> np.ndarray:
        return self._space.coordinate(self.index, q) if self.is_coordinate else q

    def measure(self, values: np.ndarray) -> np.ndarray:
        if not self.is_coordinate:
            return values
        x = np.tile(self._space.low, (len(values), 1))
        x[:, self.index] = values
        return self._space.unit(x)[:, self.index]

    def levels(self) -> np.ndarray:
        """The values of a discrete coordinate."""
        if (count := self._space.cells[self.index]) > MOST_LEVELS:
            raise ValueError(
                f"{self.name} has {count:,} values, too many to fit each. Narrow it to "
                f"{MOST_LEVELS:,}, make it a Uniform, or name some with profile(name, values)."
            )
        return self._space.coordinates[self.index].levels()


class Points(NamedTuple):
    t: np.ndarray
    q: np.ndarray  # a column for each quantity
    chi2: np.ndarray  # of the data alone; infinite for NaN

    def take(self, index: np.ndarray) -> Points:
        return Points(*(x[index] for x in self))

    @staticmethod
    def joined(*parts: Points) -> Points:
        return Points(*map(np.concatenate, zip(*parts, strict=True)))


class Holder:
    def __init__(self, model: Model, quantities: Sequence[Quantity], lowest: float) -> None:
        self.quantities, self.lowest, self.space = quantities, lowest, model.space
        self._pinned = not all(x.is_coordinate for x in quantities)
        self._descent = Descent(model, model.identity(), 2**12, self._pinned)
        self._count = len(model.measured)

    def only(self, i: int) -> Holder:
        """For one of the quantities, with the same program."""
        other = copy.copy(self)
        other.quantities = self.quantities[i : i + 1]
        return other

    def evaluate(self, t: np.ndarray) -> Points:
        nothing = np.zeros((len(t), len(self.quantities)))
        found = self._run(t, nothing, nothing + 1, False, 1)
        return found._replace(
            q=np.stack([x.wrapped(q) for x, q in zip(self.quantities, found.q.T, strict=True)], -1)
        )

    def minimise(self, t: np.ndarray, steps: int) -> Points:
        """With nothing held."""
        nothing = np.zeros((len(t), len(self.quantities)))
        return self.evaluate(self._run(t, nothing, nothing, False, steps).t)

    def fit(self, t: np.ndarray, target: np.ndarray, width: np.ndarray, steps: int) -> Points:
        """Minimise near the targets. The result has the values that were really reached."""
        t, held = t.copy(), np.zeros(self.space.size, bool)
        for quantity, column in zip(self.quantities, target.T, strict=True):
            if quantity.is_coordinate:
                t[:, quantity.index], held[quantity.index] = column, True
        return self._run(
            self.space.inside(t), target, np.broadcast_to(1 / width, target.shape), held, steps
        )

    def _run(
        self,
        t: np.ndarray,
        target: np.ndarray,
        stiffness: np.ndarray,
        held: np.ndarray | bool,
        steps: int,
    ) -> Points:
        pins = Pins(np.zeros((len(t), PINS), np.int64), *np.zeros((3, len(t), PINS)))
        for i, x in enumerate(self.quantities):
            if not x.is_coordinate:
                for field, value in zip(
                    pins, (x.index, target[:, i], stiffness[:, i], x.turn), strict=True
                ):
                    field[:, i] = value
        state = self._descent.resume(
            self._descent.start(t, held, pins if self._pinned else None), steps
        )
        pulls, misses = np.split(state.residuals, [self._count], axis=1)
        q = [
            state.t[:, x.index]
            if x.is_coordinate
            else target[:, i] + misses[:, i] / np.where(stiffness[:, i], stiffness[:, i], 1)
            for i, x in enumerate(self.quantities)
        ]
        chi2 = np.where(np.isfinite(state.chi2), (pulls**2).sum(1), np.inf)
        return Points(state.t, np.stack(q, -1), chi2)
