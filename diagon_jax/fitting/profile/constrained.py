"""Fits with one or two quantities held: a coordinate by its bounds, an observable by a penalty."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from diagon_jax.common.batches import joined, pieces, take
from diagon_jax.fitting.multistart.minimiser import Minimiser
from diagon_jax.fitting.profile.allowed_points import metric_root
from diagon_jax.fitting.profile.quantities import Quantity
from diagon_jax.fitting.scales import CONVERGED
from diagon_jax.fitting.solvers import nl2sol, penalties
from diagon_jax.model.evaluator import NUMBERS_AT_ONCE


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


class Slopes(NamedTuple):
    """How the quantities change about some points.

    A local error is how far a quantity moves within one sigma of the point, or infinite if it has
    no slope there. Under q -> f(q) it changes by |f'|, as every short length along q does. So with
    lengths in this unit, it does not matter how a quantity is written.
    """

    gradients: np.ndarray  # of shape (points, quantities, coordinates), in the unit cube
    local_errors: np.ndarray  # of shape (points, quantities)


class ConstrainedFit:
    """Minimises chi^2 with these quantities held. All their values here are internal ones."""

    def __init__(self, minimiser: Minimiser, quantities: Sequence[Quantity], bar: tqdm) -> None:
        self.quantities = quantities
        self.holds_only_coordinates = all(quantity.is_coordinate for quantity in quantities)
        self.space = minimiser.space
        self._minimiser = minimiser
        self._bar = bar

    def only(self, i: int) -> "ConstrainedFit":
        """Return the same fit with only the quantity of this number held."""
        return ConstrainedFit(self._minimiser, self.quantities[i : i + 1], self._bar)

    def differences(self, q: np.ndarray, origin: np.ndarray) -> np.ndarray:
        columns = [x.difference(q[..., i], origin[..., i]) for i, x in enumerate(self.quantities)]
        return np.stack(columns, -1)

    def locate(self, t: np.ndarray, chi2: np.ndarray) -> Points:
        """Return the quantities, within one turn, at points whose chi^2 is known."""
        values = t if self.holds_only_coordinates else self._minimiser.engine.outputs(t).values
        columns = []
        for quantity in self.quantities:
            source = t if quantity.is_coordinate else values
            columns.append(quantity.wrapped(source[:, quantity.index]))
        return Points(t, np.stack(columns, -1), chi2)

    def slopes_at(self, t: np.ndarray) -> Slopes:
        numbers_a_point = self._minimiser.engine.linearised.shapes.slopes.size
        batches = pieces(len(t), max(1, NUMBERS_AT_ONCE // numbers_a_point))
        return joined(*(self._slopes_of_batch(t[rows]) for rows in batches))

    def _slopes_of_batch(self, t: np.ndarray) -> Slopes:
        engine = self._minimiser.engine
        indices = [quantity.index for quantity in self.quantities]
        gradients = np.zeros((len(t), len(indices), self.space.size))
        if not self.holds_only_coordinates:
            gradients[:] = engine.slopes(t)[:, indices]
        for i, quantity in enumerate(self.quantities):
            if quantity.is_coordinate:
                gradients[:, i] = np.arange(self.space.size) == quantity.index
        gradients = np.where(np.isfinite(gradients) & ~self.space.discrete, gradients, 0)
        root = metric_root(engine.linearise(t).jacobian)
        errors = np.hypot.reduce(np.linalg.solve(root, gradients.mT), axis=1, initial=0)
        return Slopes(gradients, np.where(errors > 0, errors, np.inf))

    def minimise(self, t: np.ndarray, hold: Hold, steps: int) -> Fitted:
        """Minimise from each point. A phase is reported on the same turn as its target."""
        shape = len(t), len(self.quantities)
        hold = Hold(*(np.broadcast_to(field, shape) for field in hold))
        fitted = []
        for rows in pieces(len(t), self._minimiser.engine.points_at_once):
            fitted.append(self.minimise_with_secant(t[rows], take(hold, rows), steps)[0])
        return joined(*fitted)

    def minimise_with_secant(
        self, t: np.ndarray, hold: Hold, steps: int, secant: np.ndarray | float = 0.0
    ) -> tuple[Fitted, np.ndarray]:
        """Minimise, beginning with this estimate of the curvature, and also return the new one."""
        shape = len(t), len(self.quantities)
        target, width, slack = (np.broadcast_to(field, shape) for field in hold)
        t = self.space.inside(t)
        bounds = self._minimiser.bounds(t)
        held_by = penalties.none(len(t))
        for i, quantity in enumerate(self.quantities):
            k = quantity.index
            if quantity.is_coordinate:
                limits = (-np.inf, np.inf) if quantity.period else (0, 1)
                bounds.lower[:, k] = np.clip(target[:, i] - slack[:, i], *limits)
                bounds.upper[:, k] = np.clip(target[:, i] + slack[:, i], *limits)
                nearest_turn = target[:, i] + quantity.difference(t[:, k], target[:, i])
                t[:, k] = np.clip(nearest_turn, bounds.lower[:, k], bounds.upper[:, k])
            else:
                held_by.quantity[:, i] = k
                held_by.target[:, i] = target[:, i]
                held_by.slack[:, i] = slack[:, i]
                held_by.stiffness[:, i] = 1 / width[:, i]
                held_by.period[:, i] = quantity.period

        self._bar.update(len(t))
        starts = self._minimiser.start(
            t, bounds, first_damping=nl2sol.WARM_DAMPING, tolerance=CONVERGED, secant=secant
        )
        needed = None if self.holds_only_coordinates else held_by
        ends = self._minimiser.from_nearby(starts, steps, needed)
        return Fitted(self._points_of(ends, target), nl2sol.converged(ends)), ends.secant

    def _points_of(self, ends: nl2sol.Iterate[np.ndarray], target: np.ndarray) -> Points:
        columns = []
        for i, quantity in enumerate(self.quantities):
            q = ends.t[:, quantity.index] if quantity.is_coordinate else ends.at_t.held_values[:, i]
            if quantity.period:
                q = target[:, i] + quantity.difference(q, target[:, i])
            columns.append(q)
        pulls, _ = nl2sol.of_data(ends)
        chi2 = np.nan_to_num((pulls**2).sum(1), nan=np.inf)
        return Points(ends.t, np.stack(columns, -1), chi2)
