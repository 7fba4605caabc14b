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

from diagon_jax.fitting import gradient, levenberg
from diagon_jax.model.runtime import Devices, in_pieces, progress_bar

S = TypeVar("S", levenberg.State, gradient.State)

STEPS_A_ROUND = 16
BATCH_ON_CPU = 32
BATCH_ELSEWHERE = 4096


class Runner(Generic[S]):
    def __init__(self, step: Callable[[S], S], example: S) -> None:
        self._devices = Devices()
        share = -(-len(example.done) // self._devices.count)
        most = BATCH_ON_CPU if self._devices.on_cpu else BATCH_ELSEWHERE
        self._batch = self._devices.count * min(most, share)

        def advance(state: S, limit: jax.Array) -> S:
            def once(_: jax.Array, state: S) -> S:
                idle = state.done | (state.steps >= limit)
                return jax.tree.map(lambda old, new: jnp.where(idle, old, new), state, step(state))

            return lax.fori_loop(0, STEPS_A_ROUND, once, state)

        first = np.zeros(self._batch, np.int64)
        build = functools.partial(in_pieces, jax.vmap(advance))
        self._advance: Callable[..., S] = self._devices.compile(
            build, min(most, share), _take(example, first), first
        )

    def run(self, states: S, max_steps: int, progress: bool | None = False) -> S:
        state: S = jax.tree.map(np.array, states)
        limit = np.full(self._batch, max_steps, np.int64)

        def advance(index: np.ndarray) -> S:
            return self._advance(_take(state, np.resize(index, self._batch)), limit)

        with progress_bar(progress, total=len(state.done), unit=" starts") as bar:
            while len(running := np.flatnonzero(~state.done & (state.steps < max_steps))):
                batches = np.split(running, range(self._batch, len(running), self._batch))
                for index, new in zip(batches, self._devices.map(advance, batches), strict=True):
                    for whole, part in zip(
                        jax.tree.leaves(state), jax.tree.leaves(new), strict=True
                    ):
                        whole[index] = part[: len(index)]
                    bar.set_postfix_str(
                        f"best chi2 {np.fmin.reduce(state.chi2):.4g}", refresh=False
                    )
                    bar.update(int((state.done[index] | (state.steps[index] >= max_steps)).sum()))
        return state


def _take(state: S, index: np.ndarray) -> S:
    return jax.tree.map(lambda x: x[index], state)
