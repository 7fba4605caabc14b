"""Fits with one or two quantities held: a coordinate by its bounds, an observable by a penalty."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from diagon_jax.fitting import nl2sol, penalties
from diagon_jax.fitting.minimiser import Minimiser
from diagon_jax.fitting.multistart import joined
from diagon_jax.fitting.quantities import Quantity

# These fits begin near their minimum, and most of their first chi^2 is the penalty's. So they
# begin almost undamped.
FIRST_DAMPING = 1e-4
TOLERANCE = 1e-6  # of chi^2
STARTS_AT_ONCE = 2**12  # each holds a Jacobian, so this bounds the memory


class Points(NamedTuple):
    t: np.ndarray
    q: np.ndarray  # a column for each quantity
    chi2: np.ndarray  # of the data alone; infinite for NaN


class Hold(NamedTuple):
    """Where to hold the quantities. Each field broadcasts to a row for each start."""

    target: np.ndarray
    width: np.ndarray  # the miss that costs 1 in chi^2
    slack: np.ndarray | float = 0.0  # a miss that costs nothing


class Fitted(NamedTuple):
    points: Points  # with the values that were really reached
    converged: np.ndarray


class ConstrainedFit:
    def __init__(self, minimiser: Minimiser, quantities: Sequence[Quantity], bar: tqdm) -> None:
        self.quantities = quantities
        self.space = minimiser.model.space
        self._minimiser = minimiser
        self._bar = bar

    def only(self, i: int) -> "ConstrainedFit":
        """For one of the quantities."""
        return ConstrainedFit(self._minimiser, self.quantities[i : i + 1], self._bar)

    def differences(self, q: np.ndarray, origin: np.ndarray) -> np.ndarray:
        columns = [x.difference(q[..., i], origin[..., i]) for i, x in enumerate(self.quantities)]
        return np.stack(columns, -1)

    def locate(self, t: np.ndarray, chi2: np.ndarray) -> Points:
        """The quantities at points whose chi^2 is known, within one turn."""
        if all(quantity.is_side for quantity in self.quantities):
            q = t[:, [quantity.place for quantity in self.quantities]]
        else:
            free = Hold(np.zeros(len(self.quantities)), np.array(np.inf), np.inf)
            q = self.minimise(t, free, steps=1).points.q
        columns = [quantity.wrapped(q[:, i]) for i, quantity in enumerate(self.quantities)]
        return Points(t, np.stack(columns, -1), chi2)

    def minimise(self, t: np.ndarray, hold: Hold, steps: int) -> Fitted:
        """A quantity that wraps around is reported on the turn of its target."""
        pieces = []
        for first in range(0, max(len(t), 1), STARTS_AT_ONCE):
            rows = slice(first, first + STARTS_AT_ONCE)
            own = Hold(*(np.broadcast_to(x, (len(t), len(self.quantities)))[rows] for x in hold))
            state = self.resume(self.fresh(t[rows]), own, steps)
            pieces.append(Fitted(self.points_of(state, own.target), nl2sol.converged(state)))
        return joined(*pieces)

    def fresh(self, t: np.ndarray) -> nl2sol.Iterate[np.ndarray]:
        state = self._minimiser.start(self.space.inside(t))
        return state._replace(
            first_damping=np.full(len(t), FIRST_DAMPING), tolerance=np.full(len(t), TOLERANCE)
        )

    def resume(
        self, state: nl2sol.Iterate[np.ndarray], hold: Hold, steps: int
    ) -> nl2sol.Iterate[np.ndarray]:
        """Minimise fresh starts under this hold."""
        shape = (len(state.t), len(self.quantities))
        target, width, slack = (np.broadcast_to(x, shape) for x in hold)
        t, lower, upper = (np.array(x) for x in (state.t, state.lower, state.upper))
        held_by = penalties.none(len(t))
        for i, quantity in enumerate(self.quantities):
            k = quantity.place
            if quantity.is_side and np.isfinite(slack[:, i]).all():
                limits = (-np.inf, np.inf) if quantity.period else (0, 1)
                lower[:, k] = np.clip(target[:, i] - slack[:, i], *limits)
                upper[:, k] = np.clip(target[:, i] + slack[:, i], *limits)
                nearest_turn = target[:, i] + quantity.difference(t[:, k], target[:, i])
                t[:, k] = np.clip(nearest_turn, lower[:, k], upper[:, k])
            elif not quantity.is_side:
                held_by.place[:, i] = k
                held_by.target[:, i] = target[:, i]
                held_by.slack[:, i] = slack[:, i]
                held_by.stiffness[:, i] = 1 / width[:, i]
                held_by.period[:, i] = quantity.period
        only_sides = all(quantity.is_side for quantity in self.quantities)
        self._bar.update(len(t))
        state = state._replace(t=t, lower=lower, upper=upper)
        return self._minimiser.resume(state, steps, held_by=None if only_sides else held_by)

    def points_of(self, state: nl2sol.Iterate[np.ndarray], target: np.ndarray) -> Points:
        columns = []
        for i, quantity in enumerate(self.quantities):
            q = state.t[:, quantity.place] if quantity.is_side else state.at_t.watched[:, i]
            if quantity.period:
                q = target[:, i] + quantity.difference(q, target[:, i])
            columns.append(q)
        pulls = state.at_t.residuals[:, : -penalties.COUNT]
        chi2 = np.where(np.isfinite(state.chi2), (pulls**2).sum(1), np.inf)
        return Points(state.t, np.stack(columns, -1), chi2)
