"""A model with its first derivatives, traced once for the fit, its report and its ranges."""

from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.fitting.nl2sol import A
from diagon_jax.model.fingerprint import identity
from diagon_jax.model.model import Model, Settings
from diagon_jax.model.slicing import evaluate_sliced, operation_count


class Details(NamedTuple, Generic[A]):
    """All that the model gives at a point, beyond the pulls that the optimiser needs."""

    params: dict[str, A]  # the free ones
    observables: dict[str, A]
    marginal_pulls: A
    values: A  # the coordinates, and then the observables, as one real vector
    slopes: A  # their Jacobian in the unit cube


Traced = tuple[tuple[Array, Array], Details[Array]]  # the pulls, their Jacobian, and the details


def _real_vector(arrays: list[Array]) -> Array:
    """Each one flattened, in turn; a complex one as its real and then its imaginary part."""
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
        return (pulls, jacobian), Details(free, observables, marginal, vector, slopes)

    return linearised


class LinearisedModel:
    """Forward derivatives are taken where they exist, and reverse ones otherwise.

    Attributes:
        key: equal for two models only if they differ in nothing but their settings.
        cost: about how many numbers one evaluation computes.
        places: where each observable begins in `Details.values`.
    """

    def __init__(self, model: Model) -> None:
        failures = []
        for forward in (True, False):
            trace = jax.make_jaxpr(_with_derivatives(model, forward), return_shape=True)
            try:
                self._traced, self._shapes = trace(model.settings, np.zeros(model.space.size))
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

        layout = jax.tree.structure((model.settings, self._shapes))
        self.key: Hashable = identity(self._traced), layout
        self.cost = operation_count(self._traced.jaxpr)
        self.places = {}
        place = model.space.size
        for name, shape in self.detail_shapes.observables.items():
            self.places[name] = place
            place += shape.size * (2 if shape.dtype.kind == "c" else 1)

    @property
    def detail_shapes(self) -> Details:
        return self._shapes[1]

    def __call__(self, settings: Settings, t: Array, wants_details: Array) -> Traced:
        """Unwanted details are zero, and observables without data then cost little."""
        arguments = jax.tree.leaves((settings, t))
        results = evaluate_sliced(self._traced, 2, wants_details, *arguments)
        return jax.tree.unflatten(jax.tree.structure(self._shapes), results)
