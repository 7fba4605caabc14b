"""A model's one compiled program, which serves the fit, its report, its ranges and its profiles.

The model is traced anew for every fit, and its program is found by what the trace computes,
derivatives included. So a changed closure or global never meets a stale one. Ranges, constants
and data are arguments, and are no part of the trace.
"""

import copy
import functools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import TypeVar, cast

import numpy as np
from jax import Array
from tqdm import tqdm

from diagon_jax.fitting import nl2sol, penalties
from diagon_jax.fitting.linearised import Details, LinearisedModel
from diagon_jax.fitting.multistart import Runner, joined, looped, width_for
from diagon_jax.fitting.nl2sol import Iterate
from diagon_jax.fitting.penalties import Penalties
from diagon_jax.model.model import Model, Settings
from diagon_jax.model.runtime import Devices

T = TypeVar("T")

MOST_KEPT = 16  # programs
_kept: OrderedDict[Hashable, object] = OrderedDict()
_lock = threading.Lock()


def cached(key: Hashable, build: Callable[[], T]) -> T:
    """A least-recently-used cache of programs."""
    key = key, Devices().members
    with _lock:
        program = _kept.pop(key, None)
    program = program or build()
    with _lock:
        _kept[key] = program
        while len(_kept) > MOST_KEPT:
            _kept.popitem(last=False)
    return cast(T, program)


def step(
    linearised: LinearisedModel,
    shared: tuple[Settings, Array],
    own: Penalties[Array],
    state: Iterate[Array],
) -> tuple[Iterate[Array], Details[Array]]:
    """One step of one start."""
    settings, wants_details = shared
    proposal = nl2sol.propose(state)
    (pulls, jacobian), details = linearised(settings, proposal.t, wants_details)
    trial = penalties.with_penalties(pulls, jacobian, details, own)
    return nl2sol.update(state, proposal, trial), details


def fresh_starts(model: Model, t: np.ndarray) -> Iterate[np.ndarray]:
    """Within the unit cube. Phases have no bounds, and discrete coordinates do not move."""
    space = model.space
    t = space.centred(t)
    lower = np.where(space.discrete, t, np.where(space.periodic, -np.inf, 0))
    upper = np.where(space.discrete, t, np.where(space.periodic, np.inf, 1))
    return nl2sol.start(t, len(model.measured) + penalties.COUNT, penalties.COUNT, lower, upper)


class Minimiser:
    """NL2SOL for a model, compiled for about this number of starts."""

    def __init__(self, model: Model, starts: int) -> None:
        self.model = model
        self.linearised = LinearisedModel(model)
        width = width_for(starts, Devices(), self.linearised.cost)

        def build() -> Runner[Iterate]:
            loop = looped(functools.partial(step, self.linearised), self.linearised.detail_shapes)
            example = self.start(np.zeros((1, model.space.size)))
            return Runner(loop, (model.settings, np.False_), penalties.none(1), example, width)

        self._runner = cached((self.linearised.key, width), build)
        self._send_settings()

    def _send_settings(self) -> None:
        """To the devices, once, for steps without and with the details."""
        settings = self._runner.everywhere(self.model.settings)
        self._shared = [(settings, self._runner.everywhere(np.bool_(x))) for x in (False, True)]

    def on(self, model: Model) -> "Minimiser":
        """The same program, for a model with other settings."""
        other = copy.copy(self)
        other.model = model
        other._send_settings()
        return other

    def start(self, t: np.ndarray) -> Iterate[np.ndarray]:
        return fresh_starts(self.model, t)

    def resume(
        self,
        state: Iterate[np.ndarray],
        steps: int,
        bar: tqdm | None = None,
        held_by: Penalties[np.ndarray] | None = None,
    ) -> Iterate[np.ndarray]:
        """Go on, up to this number of steps in all. Only with penalties is anything `watched`."""
        shared = self._shared[held_by is not None]
        return self._runner.run(shared, held_by or penalties.none(len(state.t)), state, steps, bar)

    def evaluate(self, t: np.ndarray) -> Iterate[np.ndarray]:
        return self.resume(self.start(t), 1)

    def details(self, t: np.ndarray) -> Details[np.ndarray]:
        """At each point. The slopes are kept for the first point only, as they are large."""
        shared = self._shared[True]
        batches: list[Details] = []
        for batch in self._runner.by_products(shared, penalties.none(len(t)), self.start(t)):
            details = cast(Details, batch)
            batches.append(details._replace(slopes=details.slopes[: 0 if batches else 1].copy()))
        return joined(*batches)
