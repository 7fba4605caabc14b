"""The compiled loop that runs many starts of an optimiser to their ends.

Starts finish at very different times. So they go in batches of one size, compiled once,
for a few steps at a time, and between rounds the unfinished ones are packed together.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from tqdm import tqdm

from diagon_jax.common.batches import put, take
from diagon_jax.fitting.engines.engine import show_best
from diagon_jax.fitting.solvers.nl2sol import Iterate
from diagon_jax.fitting.solvers.optax_steps import OptaxState
from diagon_jax.tracing.runtime import Devices, in_pieces, to_host

S = TypeVar("S", Iterate, OptaxState)
# From what all starts share, a start's own constants and its state: the new state, and `aux`.
Step = Callable[..., tuple[S, object]]

STEPS_A_ROUND = 16
# Few sizes, so that another number of starts seldom needs another program.
WIDTHS_ON_CPU = (8, 32)
WIDTHS_ELSEWHERE = (256, 4096)
# A model that computes more numbers than this fills a core with one start, so none runs idle.
COSTLY_MODEL = 2e6


def width_for(starts: int, devices: Devices, cost: float) -> int:
    """How many starts one device takes at a time."""
    if devices.on_cpu and cost > COSTLY_MODEL:
        return 1
    widths = WIDTHS_ON_CPU if devices.on_cpu else WIDTHS_ELSEWHERE
    return next((width for width in widths if width * devices.count >= starts), widths[-1])


def looped(step: Step[S], aux_shapes: object) -> Callable[..., tuple[S, object]]:
    """Return a function that takes a batch of starts on, up to a limit on their steps.

    It also returns the auxiliary results of the last step, whose shapes for one start are given.
    The loop is not under vmap, which would refuse a model with side effects.
    """

    def advance(shared: object, own: object, state: S, limit: Array) -> tuple[S, object]:
        def is_going(state: S) -> Array:
            return ~state.done & (state.steps < limit)

        def onward(carry: tuple[S, object]) -> tuple[S, object]:
            old = carry[0]
            new, latest = jax.vmap(step, (None, 0, 0))(shared, own, old)
            where_going = functools.partial(jax.vmap(jnp.where), is_going(old))
            return jax.tree.map(where_going, new, old), latest

        empty = jax.tree.map(lambda x: jnp.zeros((len(limit), *x.shape), x.dtype), aux_shapes)
        return lax.while_loop(lambda carry: is_going(carry[0]).any(), onward, (state, empty))

    return advance


class Runner(Generic[S]):
    """The compiled loop. `shared`, `own` and `state` are examples of the step's arguments."""

    def __init__(
        self,
        loop: Callable[..., tuple[S, object]],
        shared: object,
        own: object,
        state: S,
        width: int,
    ) -> None:
        self._devices = Devices()
        self.everywhere = self._devices.everywhere
        self.batch = self._devices.count * width
        first = np.zeros(self.batch, np.int64)
        self._example: tuple[object, S] = take((own, state), first)
        self._advance: Callable[..., tuple[S, object]] = self._devices.compile(
            functools.partial(in_pieces, loop), width, shared, *self._example, first
        )

    def _batches(self, index: np.ndarray) -> list[np.ndarray]:
        return np.split(index, range(self.batch, len(index), self.batch))

    def run(
        self,
        shared: object,
        own: object,
        states: S,
        max_steps: int | np.ndarray,
        bar: tqdm | None = None,
    ) -> S:
        """Go on until each start is done, or has taken this number of steps in all."""
        state: S = jax.tree.map(np.array, states)
        limits = np.broadcast_to(max_steps, len(state.steps))

        def advance(index: np.ndarray) -> S:
            constants, batch, last = take((own, state, limits), np.resize(index, self.batch))
            limit = np.minimum(batch.steps + STEPS_A_ROUND, last)
            return to_host(self._advance(shared, constants, batch, limit)[0])

        def is_finished() -> np.ndarray:
            return state.done | (state.steps >= max_steps)

        while not is_finished().all():
            batches = self._batches(np.flatnonzero(~is_finished()))
            for index, new in zip(batches, self._devices.map(advance, batches), strict=True):
                put(state, index, take(new, slice(len(index))))
                show_best(bar, state.chi2)
                if bar is not None:
                    bar.update(int(state.done[index].sum()))
        return state

    def first_steps(self, shared: object, own: object, states: S) -> Iterator[tuple[S, object]]:
        """Take one step of each start, and yield the states and `aux`, a batch at a time."""

        def one_step(index: np.ndarray) -> tuple[S, object]:
            rows = np.resize(index, self.batch)
            constants, batch = take((own, states), rows) if len(index) else self._example
            results = self._advance(shared, constants, batch, batch.steps + 1)
            return take(to_host(results), slice(len(index)))

        return self._devices.map(one_step, self._batches(np.arange(len(states.steps))))
