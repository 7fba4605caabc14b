"""A user's model, checked once, as a function on the unit cube."""

import copy
from collections import OrderedDict
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.checks import warn
from diagon_jax.common.guards import counting_skipped_guards
from diagon_jax.common.types import AnyArray, Numbers
from diagon_jax.model.measurements.datasets import Data, Dataset
from diagon_jax.model.parameters.coordinates import Spec
from diagon_jax.model.parameters.space import Ranges, Space
from diagon_jax.model.prediction import Predict, trace_prediction
from diagon_jax.model.pulls import PullNumbers, Pulls
from diagon_jax.tracing.fingerprint import fingerprint
from diagon_jax.tracing.overflow import require_no_overflow, sample_of_cube
from diagon_jax.tracing.vectorising import Results


class Settings(NamedTuple):
    """The numbers of a model that its compiled programs take as arguments."""

    ranges: Ranges
    constants: Mapping[str, AnyArray]
    data: PullNumbers
    marginals: PullNumbers  # those of each observable alone

    def with_constants(self, constants: Mapping[str, AnyArray]) -> "Settings":
        return self._replace(constants={**self.constants, **constants})


class Model:
    """A model with its space and its data. Its points t lie in the unit cube; see space.py."""

    def __init__(self, predict: Predict, space: Mapping[str, Spec] | Space, data: Data) -> None:
        self.predict = predict
        self._take_space(space)
        self.data = Dataset(data)
        if not self.space.size:
            raise ValueError(
                "`space` has no free parameter; add one, such as dj.Uniform(low, high)."
            )
        if not self.data:
            raise ValueError(
                "`data` is empty; add a measurement, such as dj.Gaussian(value, error)."
            )
        self.measured = self.data.marginals()
        self._pulls = Pulls(self.data)
        self._marginal_pulls = Pulls(Dataset(self.measured))
        self._example = jax.eval_shape(
            lambda settings, t: OrderedDict(self.params(settings, t)), self.settings, self._point
        )
        with counting_skipped_guards() as skipped:
            self.snapshot = trace_prediction(predict, self._example, self.data)
        self._has_guards = skipped.count > 0

    def _take_space(self, space: Mapping[str, Spec] | Space) -> None:
        self.space = space if isinstance(space, Space) else Space(space)
        self._point = jax.ShapeDtypeStruct((self.space.size,), jnp.result_type(float))
        # The independent pulls at one point, for samplers and optimisers that are written in JAX.
        self.residuals = jax.jit(self._residuals)

    @property
    def settings(self) -> Settings:
        numbers = self._pulls.numbers, self._marginal_pulls.numbers
        return Settings(self.space.ranges, self.space.constants, *numbers)

    def with_space(self, space: Mapping[str, Spec] | Space) -> "Model":
        """Return the same traced model, for another space that gives it the same kinds of array."""
        other = copy.copy(self)
        other._take_space(space)
        return other

    def require_no_overflow(self, entries: Mapping[str, np.ndarray] | None = None) -> None:
        """Raise if an integer overflows somewhere in the space.

        `entries` has other values of some constants, along a leading axis, which are tried too.
        """
        space = self.space
        constants = {name: x[None] for name, x in space.constants.items()} | dict(entries or {})
        integers = [x for x in constants.values() if x.dtype.kind == "i"]
        largest = max([space.largest_integer, *(abs(1.0 * x).max(initial=0) for x in integers)])

        def sample() -> dict[str, np.ndarray]:
            cube = sample_of_cube(space.size)
            count = max([len(cube), *map(len, constants.values())])
            t = np.resize(cube, (count, space.size))
            with jax.numpy_rank_promotion("allow"):
                free = jax.jit(jax.vmap(self.params, (None, 0)))(self.settings, t)
            # Neighbouring rows share an entry, so that each entry meets several corners.
            rows = np.arange(count)
            return free | {name: x[rows * len(x) // count] for name, x in constants.items()}

        require_no_overflow(self.snapshot, self._example, largest, sample)

    def run_guards(self, params: Mapping[str, Numbers]) -> None:
        """Give the warnings that a plain call of the model gives at this point."""
        if not self._has_guards:
            return
        try:
            with jax.numpy_rank_promotion("allow"):
                self.predict({name: jnp.asarray(value) for name, value in params.items()})
        except (TypeError, ValueError) as error:
            warn(f"Called plainly at the best point, the model raises an error: {error}")

    def fingerprint(self) -> str:
        """Return a hash of the traced observables.

        It is the same in every process, for one version of the software.
        """
        observables = jax.jit(lambda settings, t: self.snapshot(self.params(settings, t)))
        return fingerprint(observables.trace(self.settings, self._point).jaxpr)

    def params(self, settings: Settings, t: Array) -> dict[str, Array]:
        with jax.numpy_rank_promotion("allow"):
            return self.space.build(self.space.physical(t, settings.ranges), settings.constants)

    def predictions(self, observables: Results) -> Array:
        """Return the measured observables as one vector, in the order of the data."""
        return observables.stacked(list(self.measured))

    def pulls(self, settings: Settings, predictions: Array) -> Array:
        """Return the independent pulls, whose squares add up to chi^2."""
        return self._pulls(settings.data, predictions)

    def marginal_pulls(self, settings: Settings, predictions: Array) -> Array:
        """Return the pull of each measured observable alone, with correlations left out."""
        return self._marginal_pulls(settings.marginals, predictions)

    def _residuals(self, settings: Settings, t: Array) -> Array:
        observables = self.snapshot.results(self.params(settings, t))
        return self.pulls(settings, self.predictions(observables))
