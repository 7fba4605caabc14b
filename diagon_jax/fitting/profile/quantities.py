"""What a range or a profile is of: a coordinate, an observable, or an entry of one."""

import numpy as np

from diagon_jax.common.checks import require_known
from diagon_jax.common.entries import entry_name
from diagon_jax.common.periods import wrapped_difference
from diagon_jax.fitting.analysis.rounded_zeros import noise_levels
from diagon_jax.fitting.record import FitRecord, prediction
from diagon_jax.model.evaluator import Evaluator

MAX_LEVELS = 10**5  # of a discrete coordinate, each of which needs its own fits
# Where an error is of no use as a first step, this share stands in: of the unit cube for a
# coordinate, and of the value for an observable.
FALLBACK = 0.05
MIN_ERROR = 1e-10  # as a share of that; a smaller error is a rounded zero
MIN_STEPS_A_TURN = 16


def _real_entries(evaluator: Evaluator) -> dict[str, tuple[str, tuple[int, ...], int]]:
    """Map each name such as `m[0,1]` to its observable, its entry, and its index in the values."""
    linearised = evaluator.linearised
    entries = {}
    for key, shape in linearised.observable_shapes.items():
        if shape.dtype.kind == "f":
            for index, entry in enumerate(np.ndindex(shape.shape), linearised.first_index[key]):
                entries[entry_name(key, entry)] = key, entry, index
    return entries


class Quantity:
    """A coordinate or a real observable, with the internal value by which a profile steps it.

    The internal value of a coordinate is its place from 0 to 1 in the unit cube, so a `LogUniform`
    is stepped in its logarithm. That of an observable is the observable itself.

    Attributes:
        is_coordinate: whether it is an axis of the unit cube, which bounds can hold exactly.
        index: among the coordinates and the observables, as `ModelOutputs.values` has them.
        centre: its internal value at the best fit.
        scale: about the error of its internal value.
        noise: a bound on an observable that is zero but for rounding at the best fit; or 0.
        period: of its internal value, or 0. That then lies from `cut` to `cut + period`.
    """

    def __init__(
        self, evaluator: Evaluator, record: FitRecord, name: str, best: np.ndarray
    ) -> None:
        space = evaluator.model.space
        entries = _real_entries(evaluator)
        require_known([name], [*space.names, *entries], "There is no coordinate or real observable")
        self._space = space
        self.name = name
        self.period = 0.0
        self.cut = 0.0
        self.noise = 0.0
        if name in space.names:
            self.index = space.names.index(name)
            self.is_coordinate = not space.coupled[self.index]
            self.centre = record.coordinates[name]
            error = record.errors[name]
        else:
            key, at, self.index = entries[name]
            self.is_coordinate = False
            self.centre, error = prediction(record, key, at)
            self.period = record.period(name) or 0.0
            if not record.is_angle(name):
                self.noise = float(noise_levels(evaluator, best)[self.index])
        self.discrete = self.is_coordinate and bool(space.discrete[self.index])

        if self.is_coordinate:
            x = np.array(list(record.coordinates.values()))
            self.centre = float(space.unit(x)[self.index])
            self.period = float(space.periodic[self.index])
            error = min(error / abs(space.slopes(x)[self.index]), FALLBACK)
            fallback = FALLBACK
        else:
            fallback = FALLBACK * (abs(self.centre) or 1)
        if self.period and not 0 <= self.centre <= self.period:
            self.cut = self.period * (round(self.centre / self.period) - 0.5)
        self.scale = error if MIN_ERROR * fallback < error < np.inf else fallback
        if self.period:
            self.scale = min(self.scale, self.period / MIN_STEPS_A_TURN)

    def wrapped(self, q: np.ndarray) -> np.ndarray:
        return self.cut + (q - self.cut) % self.period if self.period else q

    def difference(self, q: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Return q - origin, the shorter way round for a phase."""
        return wrapped_difference(q - origin, self.period or None)

    def from_internal(self, q: np.ndarray) -> np.ndarray:
        """Convert internal values to those that users see."""
        return self._space.coordinate(self.index, q) if self.is_coordinate else q

    def to_internal(self, values: np.ndarray) -> np.ndarray:
        """Convert values that users see to internal ones."""
        if not self.is_coordinate:
            return values
        x = np.tile(
            np.where(self._space.coupled, self._space.high, self._space.low), (len(values), 1)
        )
        x[:, self.index] = values
        return self._space.unit(x)[:, self.index]

    def levels(self) -> np.ndarray:
        """The values of a discrete coordinate."""
        count = self._space.cells[self.index]
        if count > MAX_LEVELS:
            raise ValueError(
                f"{self.name} has {count:,} values, too many to fit each. Narrow it to "
                f"{MAX_LEVELS:,}, make it a Uniform, or name some with profile(name, values)."
            )
        return self._space.coordinates[self.index].levels()
