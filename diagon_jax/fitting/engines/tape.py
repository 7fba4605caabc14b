"""The engine that writes a small model and the optimiser's step out as tapes, for a CPU.

Nothing is compiled. The model and solvers/nl2sol.py are traced, as they are for XLA, and their
scalar operations go into one graph. The tapes are the parts of that graph which each answer needs.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Self, TypeVar, cast

import jax
import numpy as np
from jax import Array
from jax.stages import Wrapped
from tqdm import tqdm

from diagon_jax.common.batches import put, take
from diagon_jax.fitting.engines.cache import cached
from diagon_jax.fitting.engines.engine import Engine, show_best
from diagon_jax.fitting.solvers import nl2sol, penalties
from diagon_jax.fitting.solvers.nl2sol import Iterate, Linearisation, Proposal
from diagon_jax.fitting.solvers.penalties import Penalties
from diagon_jax.model.evaluator import PullsAndJacobian, all_nan_where_failed
from diagon_jax.model.linearised import LinearisedModel, ModelOutputs, Traced
from diagon_jax.model.model import Model
from diagon_jax.tape import rules as rules  # importing them registers them
from diagon_jax.tape.graph import MAX_SIZE, Graph
from diagon_jax.tape.interpreter import evaluate
from diagon_jax.tape.library import Unsupported
from diagon_jax.tape.program import Tape
from diagon_jax.tape.symbols import Symbols, leaves
from diagon_jax.tape.words import from_rows, to_rows, to_words
from diagon_jax.tracing.slicing import equation_count, operation_count

T = TypeVar("T")

# A model that computes more numbers than this, or has more operations with its loops written out,
# has long loops or large arrays. Those repay their compiling.
MAX_NUMBERS = 100_000
MAX_EQUATIONS = 20_000

# Under jit, each of these is traced once for each size, whatever the model.
_propose = jax.jit(nl2sol.propose)
_with_penalties = jax.jit(penalties.with_penalties)
_without_penalties = jax.jit(penalties.without_penalties)


@jax.jit
def _update(
    state: Iterate[Array], proposal: Proposal, trial: Linearisation[Array], max_steps: Array
) -> tuple[Iterate[Array], Array]:
    new = nl2sol.update(state, proposal, trial)
    return new, nl2sol.is_going(new, max_steps)


def _shapes_of(arrays: T, batch_axes: int = 0) -> T:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[batch_axes:], x.dtype), arrays)


def _on_symbols(graph: Graph, function: Wrapped, *arguments: object) -> tuple:
    """Call a function of tuples of arrays with symbols in their place."""
    traced = function.trace(*_shapes_of(arguments))
    results = evaluate(graph, traced.jaxpr, *jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(traced.out_info), results)


def require_small(model: Model) -> None:
    """Raise at once for a model that would fill the graph, or be slower on a tape."""
    program = model.snapshot.program
    if operation_count(program) > MAX_NUMBERS or equation_count(program) > MAX_EQUATIONS:
        raise Unsupported("a model with long loops or large arrays")
    size = model.space.size
    if size**2 * (size + len(model.measured)) > MAX_SIZE:  # the nodes of J^T J and its factors
        raise Unsupported(f"{size} parameters with {len(model.measured)} measurements")


def _model_at(
    graph: Graph, model: Model, linearised: LinearisedModel, t: Symbols, own: dict
) -> Traced:
    """Add the model to the graph, with its settings as shared inputs, but for its `own` ones."""
    if linearised.pushforward is None:
        raise Unsupported("a model that has only reverse derivatives")
    shared = jax.tree.map(lambda x: leaves(graph, "shared", np.asarray(x)), model.settings)
    settings = jax.tree.leaves(shared.with_constants(own))
    results = evaluate(graph, linearised.pushforward, *settings, t, leaves(graph, "direction", t))
    along = jax.tree.unflatten(jax.tree.structure(linearised.shapes), results)
    # The Jacobian of the pulls comes first, so that its nodes lie close together.
    jacobian = t.with_nodes(graph.columns(along.jacobian.nodes))
    slopes = t.with_nodes(graph.columns(along.slopes.nodes))
    return along._replace(jacobian=jacobian, slopes=slopes)


class _Tapes:
    """The tapes of a model. A step takes a state, its penalties, a step limit and its constants."""

    def __init__(
        self, model: Model, linearised: LinearisedModel, own: dict[str, np.ndarray]
    ) -> None:
        require_small(model)
        t = np.zeros((1, model.space.size))
        start = nl2sol.start(t, len(model.measured), nl2sol.Bounds(t, t))
        self.input_shapes = _shapes_of((start, penalties.none(1), start.steps, own), batch_axes=1)

        graph = Graph()
        inputs = jax.tree.map(lambda like: leaves(graph, "input", like), self.input_shapes)
        state, held_by, max_steps, constants = inputs
        proposal = Proposal(*_on_symbols(graph, _propose, state))
        trial_point = cast(Symbols, proposal.t)
        pulls, jacobian, outputs, slopes = _model_at(
            graph, model, linearised, trial_point, constants
        )

        def loop(trial: tuple) -> Tape:
            new = _on_symbols(graph, _update, state, proposal, trial, max_steps)
            return Tape(graph, jax.tree.leaves(inputs), jax.tree.leaves(new), repeats=True)

        self.free_steps = loop(_on_symbols(graph, _without_penalties, pulls, jacobian))
        self.held_steps = loop(
            _on_symbols(graph, _with_penalties, pulls, jacobian, outputs.values, slopes, held_by)
        )

        def evaluation(results: object) -> Tape:
            return Tape(graph, jax.tree.leaves((trial_point, constants)), jax.tree.leaves(results))

        self.pulls = evaluation(pulls)
        self.linearisation = evaluation((pulls, jacobian))
        self.outputs = evaluation(outputs)
        self.slopes = evaluation(slopes)


class TapeEngine(Engine):
    """Runs the tapes of a model on all cores. It raises `Unsupported` if they cannot be made."""

    name = "tape"

    def __init__(
        self, model: Model, linearised: LinearisedModel, own_constants: Sequence[str] = ()
    ) -> None:
        self.own_constants = tuple(own_constants)
        self._take_settings(model)

        def tapes_or_reason() -> _Tapes | str:
            try:
                return _Tapes(model, linearised, self._own(1))
            except Unsupported as reason:
                return str(reason)

        tapes = cached((self.name, linearised.key, self.own_constants), tapes_or_reason)
        if isinstance(tapes, str):
            raise Unsupported(tapes)
        self._tapes = tapes
        self.linearised = linearised
        self.cost = tapes.slopes.length

    def _take_settings(self, model: Model) -> None:
        self.model = model
        arrays = jax.tree.leaves(model.settings)
        self._shared = np.concatenate([to_words(np.asarray(array)) for array in arrays])

    def on(self, model: Model) -> Self:
        other = copy.copy(self)
        other._take_settings(model)
        return other

    def _evaluate(self, tape: Tape, t: np.ndarray, shapes: object) -> tuple:
        rows = tape(
            self._shared, to_rows(jax.tree.leaves((np.asarray(t, float), self._own(len(t)))))
        )
        flat_shapes, structure = jax.tree.flatten(shapes)
        return jax.tree.unflatten(structure, from_rows(rows, flat_shapes))

    def pulls(self, t: np.ndarray) -> np.ndarray:
        (pulls,) = self._evaluate(self._tapes.pulls, t, (self.linearised.shapes.pulls,))
        return all_nan_where_failed(pulls)

    def linearise(self, t: np.ndarray) -> PullsAndJacobian:
        shapes = self.linearised.shapes
        pulls, jacobian = self._evaluate(self._tapes.linearisation, t, shapes[:2])
        return PullsAndJacobian.of(pulls, jacobian)

    def outputs(self, t: np.ndarray) -> ModelOutputs:
        (packed,) = self._evaluate(self._tapes.outputs, t, (self.linearised.shapes.outputs,))
        return self.linearised.unpacked(packed)

    def slopes(self, t: np.ndarray) -> np.ndarray:
        (slopes,) = self._evaluate(self._tapes.slopes, t, (self.linearised.shapes.slopes,))
        return slopes

    def advance(
        self,
        states: Iterate[np.ndarray],
        max_steps: int | np.ndarray,
        held_by: Penalties[np.ndarray] | None = None,
        bar: tqdm | None = None,
    ) -> Iterate[np.ndarray]:
        states = jax.tree.map(np.array, states)
        going = np.flatnonzero(nl2sol.is_going(states, max_steps))
        if not len(going):
            return states
        tape = self._tapes.free_steps if held_by is None else self._tapes.held_steps
        count = len(states.t)
        inputs = (
            states,
            held_by or penalties.none(count),
            np.full(count, max_steps),
            self._own(count),
        )
        rows = tape(self._shared, to_rows(jax.tree.leaves(take(inputs, going))), _updater(bar))
        shapes, structure = jax.tree.flatten(self._tapes.input_shapes[0])
        put(states, going, jax.tree.unflatten(structure, from_rows(rows, shapes)))
        show_best(bar, states.chi2)
        return states


def _updater(bar: tqdm | None) -> Callable[[int], None]:
    """Return a function that moves the bar on to so many finished starts."""
    shown = 0

    def update(finished: int) -> None:
        nonlocal shown
        if bar is not None:
            bar.update(finished - shown)
        shown = finished

    return update
