"""What a range or a profile is of: a coordinate, an observable, or an entry of one."""

import numpy as np

from diagon_jax.common.checks import require_known
from diagon_jax.fitting.minimiser import Minimiser
from diagon_jax.fitting.record import FitRecord, prediction

MOST_LEVELS = 10**5  # of a discrete coordinate, each of which needs its own fits
# Where an error is of no use as a first step, these stand in: a share of the unit cube for a
# coordinate, and a share of the value for an observable.
COORDINATE_SCALE = 0.05
OBSERVABLE_SCALE = 0.1
LEAST_ERROR = 1e-10  # as a share of those; a smaller error is a rounded zero
LEAST_STEPS_A_TURN = 16


def _real_entries(minimiser: Minimiser) -> dict[str, tuple[str, tuple[int, ...], int]]:
    """For each name such as `m[0,1]`: the observable, the index, and the place among the values."""
    entries = {}
    for key, shape in minimiser.linearised.detail_shapes.observables.items():
        if shape.dtype.kind == "f":
            for place, at in enumerate(np.ndindex(shape.shape), minimiser.linearised.places[key]):
                entries[f"{key}[{','.join(map(str, at))}]" if at else key] = key, at, place
    return entries


class Quantity:
    """A side of the unit cube is measured along it, and anything else by its value.

    Attributes:
        is_side: whether it is a coordinate that can be held exactly.
        place: among the coordinates and the observables, as `Details.values` has them.
        centre: its measure at the best fit.
        scale: about its error, in that measure.
        period: in that measure, or 0. Its values then lie from `cut` to `cut + period`.
    """

    def __init__(self, minimiser: Minimiser, record: FitRecord, name: str) -> None:
        space = minimiser.model.space
        entries = _real_entries(minimiser)
        require_known([name], [*space.names, *entries], "There is no coordinate or real observable")
        self._space = space
        self.name = name
        self.period = 0.0
        self.cut = 0.0
        if name in space.names:
            self.place = space.names.index(name)
            self.is_side = not space.coupled[self.place]
            self.centre = record.coordinates[name]
            error = record.errors[name]
        else:
            key, at, self.place = entries[name]
            self.is_side = False
            self.centre, error = prediction(record, key, at)
            self.period = record.period(name) or 0.0
        self.discrete = self.is_side and bool(space.discrete[self.place])

        if self.is_side:
            x = np.array(list(record.coordinates.values()))
            self.centre = float(space.unit(x)[self.place])
            self.period = float(space.periodic[self.place])
            error = min(error / abs(space.slopes(x)[self.place]), COORDINATE_SCALE)
            fallback = COORDINATE_SCALE
        else:
            fallback = OBSERVABLE_SCALE * (abs(self.centre) or 1)
        if self.period and not 0 <= self.centre <= self.period:
            self.cut = self.period * (round(self.centre / self.period) - 0.5)
        self.scale = error if LEAST_ERROR * fallback < error < np.inf else fallback
        if self.period:
            self.scale = min(self.scale, self.period / LEAST_STEPS_A_TURN)

    def wrapped(self, q: np.ndarray) -> np.ndarray:
        return self.cut + (q - self.cut) % self.period if self.period else q

    def difference(self, q: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """q - origin, the shorter way round."""
        difference = q - origin
        if not self.period:
            return difference
        return difference - self.period * np.round(difference / self.period)

    def values(self, q: np.ndarray) -> np.ndarray:
        """From its measure to what users see."""
        return self._space.coordinate(self.place, q) if self.is_side else q

    def measure(self, values: np.ndarray) -> np.ndarray:
        """The way back from `values`."""
        if not self.is_side:
            return values
        x = np.tile(
            np.where(self._space.coupled, self._space.high, self._space.low), (len(values), 1)
        )
        x[:, self.place] = values
        return self._space.unit(x)[:, self.place]

    def levels(self) -> np.ndarray:
        """The values of a discrete coordinate."""
        count = self._space.cells[self.place]
        if count > MOST_LEVELS:
            raise ValueError(
                f"{self.name} has {count:,} values, too many to fit each. Narrow it to "
                f"{MOST_LEVELS:,}, make it a Uniform, or name some with profile(name, values)."
            )
        return self._space.coordinates[self.place].levels()
