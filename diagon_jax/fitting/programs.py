"""A model's compiled programs, kept for the next fit.

The model is traced anew for every fit, and its programs are found by what the trace computes,
derivatives included. So a changed closure or global never meets a stale one. Ranges, constants
and data are arguments, and are no part of the trace.
"""

import copy
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import make_single_device_sharding
from tqdm import tqdm

from diagon_jax.fitting import levenberg
from diagon_jax.fitting.levenberg import Pins, State
from diagon_jax.fitting.multistart import Runner, width_for
from diagon_jax.model.model import Model, Settings, as_real_vector
from diagon_jax.model.runtime import Devices, compile_quickly, in_background

T = TypeVar("T")
Arrays = dict[str, np.ndarray]

MOST_KEPT = 24
PINS = 2
_kept: OrderedDict[Hashable, object] = OrderedDict()
_lock = threading.Lock()


def compiled(key: Hashable, build: Callable[[], T]) -> T:
    key = key, Devices().members
    with _lock:
        found = _kept.pop(key, None)
    found = found or build()
    with _lock:
        _kept[key] = found
        while len(_kept) > MOST_KEPT:
            _kept.popitem(last=False)
    return cast(T, found)


def _step(model: Model, settings: Settings, state: State[Array]) -> State[Array]:
    def residuals(t: Array) -> Array:
        found, pins = model.observables(settings, t), state.pins
        if not len(pins.which):
            return model.pulls(settings, found)
        entries = jnp.concatenate([found[name].ravel() for name in model.real_shapes])
        miss = entries[pins.which] - pins.target
        miss -= pins.period * jnp.round(miss / jnp.where(pins.period > 0, pins.period, 1))
        extra = jnp.where(pins.stiffness > 0, miss * pins.stiffness, 0)
        return jnp.append(model.pulls(settings, found), extra)

    return levenberg.step(lambda t: model.linearised(residuals, t), model.space.periodic, state)


class Descent:
    """Levenberg-Marquardt for a model. With `pinned`, each start can hold two observables."""

    def __init__(self, model: Model, key: Hashable, starts: int, pinned: bool = False) -> None:
        width = width_for(starts, Devices())
        pins = Pins(np.zeros((1, PINS), np.int64), *np.zeros((3, 1, PINS))) if pinned else None
        example = levenberg.start(np.zeros((1, model.space.size)), len(model.measured), pins=pins)
        self._runner: Runner[State] = compiled(
            (key, width, pinned),
            lambda: Runner(lambda s, x: _step(model, s, x), model.settings, example, width),
        )
        self.model, self._settings = model, model.settings

    def on(self, model: Model) -> "Descent":
        """The same program, for a model with other settings."""
        other = copy.copy(self)
        other.model, other._settings = model, model.settings
        return other

    def start(
        self, t: np.ndarray, held: np.ndarray | bool = False, pins: Pins[np.ndarray] | None = None
    ) -> State[np.ndarray]:
        space = self.model.space
        return levenberg.start(
            space.centred(t), len(self.model.measured), held | space.discrete, pins
        )

    def resume(
        self, state: State[np.ndarray], steps: int, bar: tqdm | None = None
    ) -> State[np.ndarray]:
        """Go on, up to this number of steps in all."""
        return self._runner.run(self._settings, state, steps, bar)


class Evaluator:
    """What a report needs of the model. It is compiled while the optimiser runs."""

    POINTS_A_CALL = 64

    def __init__(self, model: Model, key: Hashable) -> None:
        def evaluate(s: Settings, heads: Array, direction: Array) -> tuple:
            def vector(t: Array) -> tuple[Array, dict[str, Array]]:
                found = model.observables(s, t)
                return as_real_vector(found), found

            # One direction a call is scalar code, which compiles much faster than a Jacobian.
            if model.differentiate is jax.jacfwd:
                _, slope, found = jax.jvp(vector, (heads[0],), (direction,), has_aux=True)
            else:
                slopes, found = model.differentiate(vector, has_aux=True)(heads[0])
                slope = slopes[:, direction.argmax()]
            return (
                {name: x for name, x in model.params(s, heads).items() if name not in s.constants},
                model.space.physical(heads[0], s.ranges),
                found,
                model.pulls(s, found, correlated=False),
                slope,
            )

        jitted = jax.jit(evaluate, in_shardings=make_single_device_sharding(Devices().members[0]))
        size = model.space.size
        example = model.settings, np.zeros((self.POINTS_A_CALL, size)), np.zeros(size)
        self._program = compiled(
            (key, "report"), lambda: in_background(lambda: compile_quickly(jitted.lower(*example)))
        )

    def _call(self, settings: Settings, t: np.ndarray, axis: int = 0) -> tuple:
        padded = np.resize(t, (self.POINTS_A_CALL, t.shape[-1]))
        return self._program.result()(settings, padded, np.eye(1, t.shape[-1], axis)[0])

    def at(
        self, settings: Settings, t: np.ndarray
    ) -> tuple[np.ndarray, Arrays, Arrays, np.ndarray]:
        """The coordinates, the observables, their slopes in t, and the pulls."""
        _, x, found, pulls, _ = jax.tree.map(np.array, self._call(settings, t))
        rows = np.transpose([self._call(settings, t, axis)[-1] for axis in range(len(t))])
        slopes = {}
        for name, value in found.items():
            own, rows = np.split(rows, [value.size])
            if np.iscomplexobj(value):
                imaginary, rows = np.split(rows, [value.size])
                own = own + 1j * imaginary
            slopes[name] = own.reshape(*value.shape, len(t))
        return x, found, slopes, pulls

    def params(self, settings: Settings, t: np.ndarray) -> Arrays:
        """The free ones."""
        starts = range(0, len(t), self.POINTS_A_CALL)
        pieces = [self._call(settings, t[at : at + self.POINTS_A_CALL])[0] for at in starts]
        return jax.tree.map(lambda *x: np.concatenate(x)[: len(t)], *pieces)
