"""A model with its first derivatives, traced once for the fit, its report and its ranges."""

from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.types import A
from diagon_jax.model.model import Model, Settings
from diagon_jax.tracing.fingerprint import identity
from diagon_jax.tracing.slicing import evaluate_sliced, operation_count


class ModelOutputs(NamedTuple, Generic[A]):
    """All that the model gives at a point, beyond the pulls that the optimiser needs."""

    params: dict[str, A]  # the free ones
    observables: dict[str, A]
    marginal_pulls: A
    values: A  # the coordinates, and then the observables, as one real vector


class Traced(NamedTuple):
    """The results of the traced function. Derivatives are taken in the unit cube."""

    pulls: Array
    jacobian: Array  # of the pulls
    outputs: ModelOutputs[Array]
    slopes: Array  # the Jacobian of `outputs.values`


def _real_vector(arrays: list[Array]) -> Array:
    """Flatten the arrays into one vector. A complex one gives its real, then its imaginary part."""
    parts = []
    for array in arrays:
        parts += [array.real, array.imag] if jnp.iscomplexobj(array) else [array]
    return jnp.concatenate([part.ravel().astype(float) for part in parts])


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".")


def _with_derivatives(model: Model, forward: bool) -> Callable[[Settings, Array], Traced]:
    def linearised(settings: Settings, t: Array) -> Traced:
        def evaluate(t: Array) -> tuple[tuple[Array, Array], tuple]:
            x = model.space.physical(t, settings.ranges)
            params = model.space.build(x, settings.constants)
            observables = model.snapshot(params)
            vectors = model.pulls(settings, observables), _real_vector([x, *observables.values()])
            return vectors, (vectors, params, observables)

        if forward:
            (jacobian, slopes), values = jax.jacfwd(evaluate, has_aux=True)(t)
        else:  # each row costs a pass, so the pulls get a call of their own
            jacobian = jax.jacrev(lambda t: evaluate(t)[0][0])(t)
            (_, slopes), values = jax.jacrev(evaluate, has_aux=True)(t)
        (pulls, vector), params, observables = values
        free = {name: x for name, x in params.items() if name not in settings.constants}
        independent = list(model.data) == list(model.measured)
        marginal = pulls if independent else model.marginal_pulls(settings, observables)
        return Traced(pulls, jacobian, ModelOutputs(free, observables, marginal, vector), slopes)

    return linearised


class LinearisedModel:
    """A model traced with forward derivatives where they exist, and reverse ones otherwise.

    Attributes:
        key: equal for two models only if they differ in nothing but their settings.
        cost: about how many numbers one evaluation computes.
        shapes: those of its results.
        first_index: where each observable begins in `ModelOutputs.values`.
    """

    def __init__(self, model: Model) -> None:
        failures = []
        for forward in (True, False):
            trace = jax.make_jaxpr(_with_derivatives(model, forward), return_shape=True)
            try:
                self._traced, self.shapes = trace(model.settings, np.zeros(model.space.size))
                break
            except (TypeError, ValueError, NotImplementedError) as error:
                failures.append(error)
        else:
            raise TypeError(
                "A fit needs the model's derivatives, and JAX finds neither forward ones "
                f"({_first_line(failures[0])}) nor reverse ones ({_first_line(failures[1])}). Give "
                "that step a rule with jax.custom_jvp; or, if no fitted observable depends on it, "
                "pass its inputs through jax.lax.stop_gradient. dj.scan needs no derivatives."
            ) from failures[0]

        layout = jax.tree.structure((model.settings, self.shapes))
        self.key: Hashable = identity(self._traced), layout
        self.cost = operation_count(self._traced.jaxpr)
        self.first_index = {}
        index = model.space.size
        for name, shape in self.shapes.outputs.observables.items():
            self.first_index[name] = index
            index += shape.size * (2 if shape.dtype.kind == "c" else 1)

    def __call__(self, settings: Settings, t: Array, wants_outputs: Array) -> Traced:
        """Evaluate one point. Unwanted outputs and slopes are zero, and then cost little."""
        arguments = jax.tree.leaves((settings, t))
        results = evaluate_sliced(self._traced, 2, wants_outputs, *arguments)
        return jax.tree.unflatten(jax.tree.structure(self.shapes), results)
