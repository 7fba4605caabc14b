"""A user's model, checked once, as a function on the unit cube."""

import copy
from collections import OrderedDict
from collections.abc import Mapping, Sequence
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


class Model:
    """A model with its space and its data. Its points t lie in the unit cube; see space.py."""

    def __init__(self, predict: Predict, space: Mapping[str, Spec], data: Data) -> None:
        self.predict = predict
        self.space = Space(space)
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
        self._point = jax.ShapeDtypeStruct((self.space.size,), jnp.result_type(float))
        self._example = jax.eval_shape(
            lambda settings, t: OrderedDict(self.params(settings, t)), self.settings, self._point
        )
        with counting_skipped_guards() as skipped:
            self.snapshot = trace_prediction(predict, self._example, self.data)
        self._has_guards = skipped.count > 0
        # The independent pulls at one point, for samplers and optimisers that are written in JAX.
        self.residuals = jax.jit(self._residuals)

    @property
    def settings(self) -> Settings:
        numbers = self._pulls.numbers, self._marginal_pulls.numbers
        return Settings(self.space.ranges, self.space.constants, *numbers)

    def with_space(self, space: Mapping[str, Spec]) -> "Model":
        """Return the same traced model, for a space with other values of the constants."""
        other = copy.copy(self)
        other.space = Space(space)
        return other

    def require_no_overflow(self, entries: Sequence[Mapping[str, np.ndarray]] = ({},)) -> None:
        """Raise if an integer overflows somewhere in the space, with any of these constants."""
        space = self.space
        constants = [space.constants | dict(entry) for entry in entries]
        values = [value for entry in constants for value in entry.values()]
        largest = max(
            [
                space.largest_integer,
                *(abs(1.0 * x).max(initial=0) for x in values if x.dtype.kind == "i"),
            ]
        )

        def sample() -> dict[str, np.ndarray]:
            cube = sample_of_cube(space.size)
            count = max(len(cube), len(constants))
            t = np.resize(cube, (count, space.size))
            with jax.numpy_rank_promotion("allow"):
                free = jax.jit(jax.vmap(self.params, (None, 0)))(self.settings, t)
            # Neighbouring rows share an entry, so that each entry meets several corners.
            chosen = [constants[i * len(constants) // count] for i in range(count)]
            return free | {name: np.stack([x[name] for x in chosen]) for name in space.constants}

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
