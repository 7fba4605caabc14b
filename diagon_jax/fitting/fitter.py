"""The stages of a fit: the starts, what follows them, and the report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from tqdm import tqdm

from diagon_jax.common.batches import joined
from diagon_jax.common.checks import warn, whole
from diagon_jax.common.types import Numbers
from diagon_jax.fitting.engines.choice import engine_for
from diagon_jax.fitting.engines.engine import Engine
from diagon_jax.fitting.multistart.ends import EndPoints, finished, in_shares, to_the_end
from diagon_jax.fitting.multistart.minimiser import Minimiser
from diagon_jax.fitting.multistart.optax_runs import OptaxRuns
from diagon_jax.fitting.multistart.search import is_settled, search
from diagon_jax.fitting.record import Search, Starts
from diagon_jax.fitting.report.hints import hints
from diagon_jax.fitting.result import FitResult
from diagon_jax.fitting.scales import DEFAULT_STEPS
from diagon_jax.fitting.summary import nothing_found, summarise
from diagon_jax.model.model import Model
from diagon_jax.model.parameters.space import Space
from diagon_jax.tracing.runtime import progress_bar

if TYPE_CHECKING:
    import optax

DEFAULT_OPTAX_STEPS = 2000
MAX_STARTS = 10**7

StartingPoints: TypeAlias = int | Mapping[str, Numbers] | Sequence[Mapping[str, Numbers]]


class Findings(NamedTuple):
    """All that the optimiser found for one model."""

    ends: EndPoints  # those of the starts come first
    starts: Starts
    search: Search | None

    @property
    def has_failed(self) -> bool:
        return bool(np.isnan(self.starts.chi2).all())


class Fitter:
    """The checked options of a fit, and its compiled programs.

    `own_constants` names the constants of the model that may differ from start to start.
    """

    def __init__(
        self,
        model: Model,
        starts: StartingPoints,
        seed: int,
        generations: int | None,
        optimizer: optax.GradientTransformation | None,
        max_steps: int | None,
        own_constants: Sequence[str] = (),
    ) -> None:
        if optimizer is not None and not (
            hasattr(optimizer, "init") and hasattr(optimizer, "update")
        ):
            raise TypeError(
                f"optimizer={optimizer!r} is not an optax optimiser. Pass one such as "
                "optax.lbfgs() or optax.adam(1e-2), or None for the default."
            )
        default = DEFAULT_STEPS if optimizer is None else DEFAULT_OPTAX_STEPS
        self.max_steps = whole(default if max_steps is None else max_steps, "max_steps")
        self.seed = whole(seed, "seed", 0)
        self.t = _starting_points(model.space, starts, self.seed)
        if generations is None and (optimizer or isinstance(starts, Mapping | list | tuple)):
            generations = 0
        self.generations = None if generations is None else whole(generations, "generations", 0)
        needs_xla = None if optimizer is None else "an optax optimiser"
        # A survey takes the widest program, so that no entry depends on how many others there are.
        at_once = MAX_STARTS if own_constants else len(self.t)
        self.engine = engine_for(model, at_once, needs_xla, own_constants)
        self.optax = None if optimizer is None else OptaxRuns(self.engine, optimizer, self.t)

    def first_ends(self, engine: Engine, progress: bool | None) -> EndPoints:
        """Run all starts of the engine's model to their ends."""
        with progress_bar(progress, total=len(self.t), unit=" starts") as bar:
            shares = in_shares(np.arange(len(self.t)), engine.model.space)
            ends = joined(*(self.ends_of(engine, share, bar) for share in shares))
            bar.update(len(self.t) - bar.n)  # those that ran out of steps
        return ends

    def ends_of(self, engine: Engine, numbers: np.ndarray, bar: tqdm | None = None) -> EndPoints:
        """Run the starts with these numbers to their ends. Each founds a lineage."""
        minimiser = Minimiser(engine)
        if self.optax is not None:
            return self.optax.to_the_end(minimiser, numbers, self.max_steps, bar)
        converged = np.zeros(len(numbers), bool)
        runs = EndPoints(minimiser.start(self.t[numbers]), converged, numbers)
        return to_the_end(minimiser, runs, self.max_steps, bar)

    def follow_up(self, engine: Engine, ends: EndPoints, progress: bool | None) -> Findings:
        """Finish the starts that may have stopped short, and search on if that is needed."""
        if np.isnan(ends.state.chi2).all():
            return Findings(ends, ends.as_starts(), None)
        minimiser = Minimiser(engine)
        if self.optax is None:
            minimiser, ends = finished(minimiser, ends, self.max_steps)
        starts = ends.as_starts()
        searched = None
        if self.generations or (self.generations is None and not is_settled(ends, len(self.t))):
            with progress_bar(progress, unit=" runs") as bar:
                ends, searched = search(
                    minimiser, ends, self.generations, self.max_steps, self.seed, bar
                )
        return Findings(ends, starts, searched)

    def report(self, engine: Engine, findings: Findings, first_start: np.ndarray) -> FitResult:
        """Make the result, and warn of what it gives away. A failed fit shows its first start."""
        if findings.has_failed:
            return nothing_found(engine, first_start, findings.starts)
        minimiser = Minimiser(engine).knowing_lowest(findings.ends.state, self.max_steps)
        result = summarise(minimiser, *findings)
        for hint in hints(result.measured, result.pulls, result.observables):
            warn(hint)
        engine.model.run_guards(result.params)
        return result


def _starting_points(space: Space, starts: object, seed: int) -> np.ndarray:
    if isinstance(starts, Mapping):
        starts = [starts]
    if not isinstance(starts, list | tuple):
        index = np.arange(whole(starts, "starts", 1, MAX_STARTS))
        return space.centred(space.random_points(seed, index))
    if not starts or not all(isinstance(point, Mapping) for point in starts):
        raise TypeError(
            "`starts` must be a number, a dict of parameter values, or a list of dicts."
        )
    return np.concatenate([space.locate(point) for point in starts])
