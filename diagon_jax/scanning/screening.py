"""Rules points out on a part of chi^2, before the rest of the model is computed.

chi^2 is a sum of squares, so a point is above `max_chi2` as soon as a few of its terms are. The
compiler drops all that those terms do not need. The points that pass then go through the same block
as without a screen, so their rows have the same bits.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.fusion import fusion_barrier
from diagon_jax.model.measurements.datasets import Dataset
from diagon_jax.scanning.rows import RowFunction
from diagon_jax.tracing.costs import Costs

PILOT_POINTS = 1024
LEAST_WORK = 1e10  # additions in all; a shorter scan ends before the pilot would have paid
LARGEST_SHARE = 0.85  # of the time without a screen, for which one is still used
MOST_SEEDS = 16  # the choices of a first measurement that are followed up

# The screen is another program, which may round otherwise. It leaves this much room in sqrt(chi^2).
MARGIN = 0.05

PointFunction = Callable[[Array, dict[str, Array]], Array]
Evaluate = Callable[[PointFunction, np.ndarray], np.ndarray]  # a function at any indices


@dataclass(frozen=True)
class Screen:
    """A test of some measurements, which a point must pass to be computed in full."""

    row_function: RowFunction
    data: Dataset
    limit: float

    def chi2(self, index: Array, inputs: dict[str, Array]) -> Array:
        observables = _observables(self.row_function, index, inputs)
        needed = {name: observables[name] for name in self.data.marginals()}
        return self.data.chi2(fusion_barrier(needed))

    def passes(self, index: Array, inputs: dict[str, Array]) -> Array:
        """A point with NaN passes, so that it can be counted."""
        return ~(self.chi2(index, inputs) > self.limit)


def _observables(rows: RowFunction, index: Array, inputs: dict[str, Array]) -> dict[str, Array]:
    params, _ = rows.points.at(index, inputs)
    # Each parameter has a barrier of its own, so that one that is not needed is not drawn.
    return jax.vmap(rows.observe)(index, {name: fusion_barrier(x) for name, x in params.items()})


def _terms(data: Dataset, observables: dict[str, Array]) -> list[Array]:
    """The chi^2 of each entry of the data."""
    return [Dataset({key: item}).chi2(observables) for key, item in data.items()]  # type: ignore[arg-type]


def _costs(rows: RowFunction, data: Dataset) -> Costs | None:
    """The costs of the terms for one point. A model with side effects must run just once."""

    def terms_first(index: Array, inputs: dict[str, Array]) -> tuple[list[Array], dict[str, Array]]:
        observables = _observables(rows, index, inputs)
        return _terms(data, observables), observables

    index = np.arange(1)
    program = jax.make_jaxpr(terms_first)(index, rows.points.inputs(index)).jaxpr
    return None if program.effects else Costs(program)


def _best_choice(terms: np.ndarray, costs: Costs, limit: float) -> tuple[float, list[int]]:
    """Return the lowest expected share of the time without a screen, and the terms that give it.

    `terms` has a row for each point of the pilot. From each promising term, a greedy search adds
    those that do not raise the share, one at a time.
    """

    def share(chosen: list[int]) -> float:
        passing = np.mean(~(terms[:, chosen].sum(1) > limit))
        return costs.of(chosen) / costs.total + float(passing)

    singles = sorted((share([i]), [i]) for i in range(terms.shape[1]))[:MOST_SEEDS]
    outcomes = []
    for lowest, chosen in singles:
        while others := [i for _, (i,) in singles if i not in chosen]:
            new, longer = min((share([*chosen, i]), [*chosen, i]) for i in others)
            if new >= lowest:
                break
            lowest, chosen = new, longer
        outcomes.append((lowest, sorted(chosen)))
    return min(outcomes)


def choose_screen(rows: RowFunction, evaluate: Evaluate) -> Screen | None:
    """Return the screen that a pilot run finds best, or None if none is safe and pays."""
    data = rows.data
    if data is None or rows.max_chi2 is None or rows.binning:  # a histogram needs every point
        return None
    costs = _costs(rows, data)
    if costs is None or costs.total * rows.points.count < LEAST_WORK:
        return None

    def all_terms(index: Array, inputs: dict[str, Array]) -> Array:
        return jnp.stack(_terms(data, fusion_barrier(_observables(rows, index, inputs))), -1)

    index = np.random.default_rng(0).integers(rows.points.count, size=PILOT_POINTS)
    terms = evaluate(all_terms, index)
    limit = (math.sqrt(rows.max_chi2) + MARGIN) ** 2
    share, chosen = _best_choice(terms, costs, limit)
    if share > LARGEST_SHARE:
        return None
    entries = list(data.items())
    screen = Screen(rows, Dataset(dict(entries[i] for i in chosen)), limit)

    # Where a term is mere rounding noise, the two programs disagree, and the screen is not safe.
    ours, whole = np.sqrt([evaluate(screen.chi2, index), terms[:, chosen].sum(1)])
    agree = np.allclose(ours, whole, rtol=1e-6, atol=MARGIN / 100, equal_nan=True)
    return screen if agree else None
