"""A model with its first derivatives, traced once for the fit, its report and its ranges."""

import functools
import itertools
from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr

from diagon_jax.common.types import A
from diagon_jax.model.model import Model, Settings
from diagon_jax.tracing.fingerprint import identity
from diagon_jax.tracing.rewriting import all_equations
from diagon_jax.tracing.vectorising import Results

WIDE_INTEGERS = np.int64, np.uint64


class ModelOutputs(NamedTuple):
    """All that the model gives at a batch of points, beyond the pulls that the optimiser needs."""

    params: dict[str, np.ndarray]  # the free ones
    observables: dict[str, np.ndarray]
    marginal_pulls: np.ndarray
    values: np.ndarray  # the coordinates, and then the observables, as one real vector


class PackedOutputs(NamedTuple, Generic[A]):
    """The same in few arrays, however many observables there are."""

    params: dict[str, A]
    wide_integers: dict[str, A]  # the observables that a double may not hold exactly
    marginal_pulls: A
    values: A


class Traced(NamedTuple):
    """The results of a traced model. Derivatives are taken in the unit cube."""

    pulls: Array
    jacobian: Array  # of the pulls
    outputs: PackedOutputs[Array]
    slopes: Array  # the Jacobian of `outputs.values`


def _real_vector(model: Model, x: Array, observables: Results) -> Array:
    """Flatten x and the observables. A complex one gives its real, then its imaginary part."""
    shapes = model.snapshot.shapes

    def is_real_scalar(name: str) -> bool:
        return not shapes[name].shape and shapes[name].dtype.kind != "c"

    pieces = [x]
    for are_scalars, names in itertools.groupby(shapes, is_real_scalar):
        if are_scalars:
            pieces.append(observables.stacked(list(names)))
            continue
        for array in (jnp.ravel(observables[name]) for name in names):
            parts = [array.real, array.imag] if array.dtype.kind == "c" else [array]
            pieces += [part.astype(float) for part in parts]
    return jnp.concatenate(pieces)


def _evaluate(model: Model, settings: Settings, t: Array) -> tuple[tuple[Array, Array], tuple]:
    """Return the two vectors that are differentiated; and those again, with the other outputs."""
    x = model.space.physical(t, settings.ranges)
    params = model.space.build(x, settings.constants)
    observables = model.snapshot.results(params)
    predictions = model.predictions(observables)
    pulls = model.pulls(settings, predictions)
    values = _real_vector(model, x, observables)
    free = {name: x for name, x in params.items() if name not in settings.constants}
    shapes = model.snapshot.shapes
    wide = {name: observables[name] for name in shapes if shapes[name].dtype in WIDE_INTEGERS}
    return (pulls, values), (pulls, values, predictions, free, wide)


def _packed(model: Model, settings: Settings, undifferentiated: tuple) -> PackedOutputs[Array]:
    pulls, values, predictions, free, wide = undifferentiated
    are_independent = list(model.data) == list(model.measured)
    marginal = pulls if are_independent else model.marginal_pulls(settings, predictions)
    return PackedOutputs(free, wide, marginal, values)


def _along_direction(model: Model, settings: Settings, t: Array, direction: Array) -> Traced:
    """Differentiate forwards. In place of each Jacobian, return its product with the direction."""
    evaluate = functools.partial(_evaluate, model, settings)
    (pulls, _), changes, rest = jax.jvp(evaluate, (t,), (direction,), has_aux=True)
    return Traced(pulls, changes[0], _packed(model, settings, rest), changes[1])


def _in_reverse(model: Model, settings: Settings, t: Array) -> Traced:
    """Differentiate backwards. Each row costs a pass, so the pulls get a call of their own."""
    evaluate = functools.partial(_evaluate, model, settings)
    jacobian = jax.jacrev(lambda t: evaluate(t)[0][0])(t)
    (_, slopes), rest = jax.jacrev(evaluate, has_aux=True)(t)
    return Traced(rest[0], jacobian, _packed(model, settings, rest), slopes)


def _require_forward_rules(pushforward: ClosedJaxpr) -> None:
    """Where a function has only a reverse rule, JAX leaves a placeholder, which cannot be run."""
    if any(equation.primitive.name == "custom_lin" for equation in all_equations(pushforward)):
        raise TypeError("A function with jax.custom_vjp has no forward derivative.")


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".")


class LinearisedModel:
    """A model traced with forward derivatives where they exist, and reverse ones otherwise.

    Attributes:
        pushforward: the trace of the derivative along one direction, or None if there is none. It
            takes the settings, the point and the direction.
        key: equal for two models only if they differ in nothing but their settings.
        shapes: those of the results, with whole Jacobians.
        observable_shapes: by name.
        first_index: where each observable begins in `ModelOutputs.values`.
    """

    def __init__(self, model: Model) -> None:
        t = np.zeros(model.space.size)
        self._arguments = jax.tree.leaves((model.settings, t))

        def trace(function: Callable[..., Traced], *more: np.ndarray) -> tuple[ClosedJaxpr, Traced]:
            of_model = functools.partial(function, model)
            return jax.make_jaxpr(of_model, return_shape=True)(model.settings, t, *more)

        self.pushforward: ClosedJaxpr | None = None
        try:
            self._traced, shapes = trace(_along_direction, t)
            _require_forward_rules(self._traced)
            self.pushforward = self._traced
        except (TypeError, ValueError, NotImplementedError) as forward_error:
            try:
                self._traced, shapes = trace(_in_reverse)
            except (TypeError, ValueError, NotImplementedError) as reverse_error:
                raise TypeError(
                    "A fit needs the model's derivatives, and JAX finds neither forward ones "
                    f"({_first_line(forward_error)}) nor reverse ones "
                    f"({_first_line(reverse_error)}). Give that step a rule with jax.custom_jvp; "
                    "or, if no fitted observable depends on it, pass its inputs through "
                    "jax.lax.stop_gradient. dj.scan needs no derivatives."
                ) from forward_error

        def jacobian_of(vector: Array) -> Array:
            return cast(Array, jax.ShapeDtypeStruct((*vector.shape, len(t)), float))

        self.shapes = shapes._replace(
            jacobian=jacobian_of(shapes.pulls),
            slopes=jacobian_of(shapes.outputs.values),
        )
        self.key: Hashable = identity(self._traced), jax.tree.structure((model.settings, shapes))
        self.observable_shapes = model.snapshot.shapes
        self.first_index = {}
        index = len(t)
        for name, shape in self.observable_shapes.items():
            self.first_index[name] = index
            index += shape.size * (2 if shape.dtype.kind == "c" else 1)

    def with_whole_jacobians(self) -> ClosedJaxpr:
        """Return a trace from the settings and the point to results like `shapes`."""
        pushforward = self.pushforward
        if pushforward is None:
            return self._traced
        structure = jax.tree.structure(self.shapes)

        def whole(*arguments: Array) -> Traced:
            def along(direction: Array) -> Traced:
                body = pushforward.jaxpr
                results = jax.core.eval_jaxpr(body, pushforward.consts, *arguments, direction)
                return jax.tree.unflatten(structure, results)

            directions = jnp.eye(len(arguments[-1]))
            return jax.vmap(along, out_axes=Traced(None, -1, None, -1))(directions)  # type: ignore[arg-type]

        return jax.make_jaxpr(whole)(*self._arguments)

    def unpacked(self, packed: PackedOutputs[np.ndarray]) -> ModelOutputs:
        """Read the observables of a batch of points out of their vector of values."""
        count = len(packed.values)
        observables = {}
        for name, like in self.observable_shapes.items():
            numbers = packed.values[:, self.first_index[name] :]
            if name in packed.wide_integers:
                entries = packed.wide_integers[name]
            else:
                entries = numbers[:, : like.size].astype(like.dtype)
            if like.dtype.kind == "c":
                entries.imag = numbers[:, like.size : 2 * like.size]
            observables[name] = entries.reshape(count, *like.shape)
        return ModelOutputs(packed.params, observables, packed.marginal_pulls, packed.values)
