"""Runs many starts of an optimiser to their ends.

Starts finish at very different times. So they go in batches of one size, compiled once,
for a few steps at a time, and between rounds the unfinished ones are packed together.
"""

import functools
from collections.abc import Callable
from typing import Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from tqdm import tqdm

from diagon_jax.fitting import gradient, levenberg
from diagon_jax.model.model import Settings
from diagon_jax.model.runtime import Devices, in_pieces, to_host

S = TypeVar("S", levenberg.State, gradient.State)

STEPS_A_ROUND = 16
# Few sizes, so that another number of starts seldom needs another program.
WIDTHS_ON_CPU = (1, 8, 32)
WIDTHS_ELSEWHERE = (256, 4096)


def width_for(starts: int, devices: Devices) -> int:
    """How many starts one device takes at a time."""
    widths = WIDTHS_ON_CPU if devices.on_cpu else WIDTHS_ELSEWHERE
    return next((width for width in widths if width * devices.count >= starts), widths[-1])


class Runner(Generic[S]):
    def __init__(
        self, step: Callable[[Settings, S], S], settings: Settings, example: S, width: int
    ) -> None:
        self._devices = Devices()
        self._batch = self._devices.count * width

        def advance(settings: Settings, state: S, limit: jax.Array) -> S:
            """The loop is not under vmap, which would refuse a model with side effects."""

            def is_going(state: S) -> jax.Array:
                return ~state.done & (state.steps < limit)

            def onward(state: S) -> S:
                new, going = jax.vmap(step, (None, 0))(settings, state), is_going(state)
                return jax.tree.map(functools.partial(jax.vmap(jnp.where), going), new, state)

            return lax.while_loop(lambda state: is_going(state).any(), onward, state)

        first = np.zeros(self._batch, np.int64)
        build = functools.partial(in_pieces, advance)
        self._advance: Callable[..., S] = self._devices.compile(
            build, width, settings, take(example, first), first
        )

    def run(self, settings: Settings, states: S, max_steps: int, bar: tqdm | None = None) -> S:
        state: S = jax.tree.map(np.array, states)
        settings = self._devices.everywhere(settings)

        def advance(index: np.ndarray) -> S:
            batch = take(state, np.resize(index, self._batch))
            limit = np.minimum(batch.steps + STEPS_A_ROUND, max_steps)
            return to_host(self._advance(settings, batch, limit))

        while len(running := np.flatnonzero(~state.done & (state.steps < max_steps))):
            batches = np.split(running, range(self._batch, len(running), self._batch))
            for index, new in zip(batches, self._devices.map(advance, batches), strict=True):
                for whole, part in zip(jax.tree.leaves(state), jax.tree.leaves(new), strict=True):
                    whole[index] = part[: len(index)]
                if bar is not None and not bar.disable:
                    best = np.fmin.reduce(state.chi2)
                    bar.set_postfix_str(f"best chi2 {best:.4g}", refresh=False)
                    bar.update(int((state.done[index] | (state.steps[index] >= max_steps)).sum()))
        return state


def take(state: S, index: np.ndarray) -> S:
    return jax.tree.map(lambda x: x[index], state)


def joined(*states: S) -> S:
    return jax.tree.map(lambda *x: np.concatenate(x), *states)
