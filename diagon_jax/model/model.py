"""A user's model, checked once, as a function on the unit cube."""

import copy
import functools
import pickle
import warnings
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr

from diagon_jax.common.checks import require_known
from diagon_jax.common.types import AnyArray, Numbers
from diagon_jax.model.datasets import Data, Dataset, numbers_of, with_numbers
from diagon_jax.model.fingerprint import fingerprint, identity
from diagon_jax.model.overflow import require_no_overflow, sample_of_cube
from diagon_jax.model.parameters import Spec
from diagon_jax.model.runtime import double_precision
from diagon_jax.model.snapshot import snapshot
from diagon_jax.model.space import Ranges, Space

Predict = Callable[[dict[str, Array]], Mapping[str, Numbers]]


def observe(predict: Predict, params: dict[str, Array], data: Dataset | None) -> dict[str, Array]:
    """Call the model for one point, and check what it returns."""
    if not callable(predict):
        raise TypeError(
            "`predict` must be a function from a dict of parameters to a dict of observables."
        )
    try:
        with jax.numpy_rank_promotion("allow"):
            found = predict(dict(params))
    except (jax.errors.JAXTypeError, jax.errors.NonConcreteBooleanIndexError) as error:
        raise TypeError(
            "The model cannot be compiled. Inside it, use jax.numpy in place of numpy and math, "
            "and jnp.where in place of `if`. The error above shows the line."
        ) from error
    if not isinstance(found, Mapping) or not all(isinstance(name, str) for name in found):
        raise TypeError(
            f"The model must return a dict from names to values, not {type(found).__name__}."
        )
    observables = {}
    for name, value in found.items():
        try:
            observables[name] = jnp.asarray(value)
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"The observable {name!r} must be a number or an array of numbers."
            ) from error
    measured = [] if data is None else list(data.marginals())
    require_known(measured, observables, "The model does not predict")
    for name in measured:
        value = observables[name]
        if value.shape != () or jnp.iscomplexobj(value):
            raise ValueError(
                f"{name!r} is compared with data, so it must be one real number, but it is "
                f"{value.dtype} of shape {value.shape}. Take its modulus, or one entry."
            )
    return observables


def warn_of_single_precision(constants: Iterable[object]) -> None:
    if any(getattr(x, "dtype", None) in (np.float32, np.complex64) for x in constants):
        warnings.warn(
            "The model uses arrays in single precision, which limits it to 7 digits. Build its "
            'constants with NumPy, or call jax.config.update("jax_enable_x64", True) first.',
            UserWarning,
            stacklevel=2,
        )


def as_real_vector(observables: Mapping[str, Array]) -> Array:
    """Each observable flattened, in turn; a complex one as its real and then imaginary part."""
    parts = [
        part.ravel().astype(float)
        for x in observables.values()
        for part in ((x.real, x.imag) if jnp.iscomplexobj(x) else (x,))
    ]
    return jnp.concatenate(parts)


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".")


class Settings(NamedTuple):
    """The numbers of a model that its compiled programs take as arguments."""

    ranges: Ranges
    constants: Mapping[str, AnyArray]
    data: list[AnyArray]


class Model:
    def __init__(self, predict: Predict, space: Mapping[str, Spec], data: Data) -> None:
        self.predict = predict
        self.space, self.data = Space(space), Dataset(data)
        if not self.space.size:
            raise ValueError(
                "`space` has no free parameter; add one, such as dj.Uniform(low, high)."
            )
        if not self.data:
            raise ValueError(
                "`data` is empty; add a measurement, such as dj.Gaussian(value, error)."
            )
        self.measured = self.data.marginals()
        self._point = jax.ShapeDtypeStruct((self.space.size,), jnp.result_type(float))
        self._example = jax.eval_shape(
            lambda s, t: OrderedDict(self.params(s, t)), self.settings, self._point
        )
        # The user's function is traced here, once. What it reads cannot change the model later.
        self._snapshot = snapshot(lambda params: observe(predict, params, self.data), self._example)
        self.observables = jax.jit(lambda s, t: self._snapshot(self.params(s, t)))
        traced = self.observables.trace(self.settings, self._point)
        if jnp.result_type(float) == np.float64:
            warn_of_single_precision(traced.jaxpr.consts)
        # The real observables, which can be held at a value; an array's entries one by one.
        self.real_shapes = {
            name: x.shape
            for name, x in traced.out_info.items()
            if jnp.issubdtype(x.dtype, jnp.floating)
        }

    @property
    def settings(self) -> Settings:
        return Settings(self.space.ranges, self.space.constants, [*numbers_of(self.data)])

    def with_space(self, space: Mapping[str, Spec]) -> "Model":
        """The same traced model, for a space that differs only in the values of constants."""
        other = copy.copy(self)
        other.space = Space(space)
        return other

    def require_no_overflow(self, entries: Sequence[Mapping[str, np.ndarray]] = ({},)) -> None:
        """Over the whole space, with each of these sets of constants in place of its own."""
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

        require_no_overflow(self._snapshot, self._example, largest, sample)

    def fingerprint(self) -> str:
        """Of the observables. It is the same in every process, for one version of the software."""
        return fingerprint(self.observables.trace(self.settings, self._point).jaxpr)

    @functools.cached_property
    def _derivative(self) -> tuple[Callable[..., Callable[..., tuple[Array, Array]]], ClosedJaxpr]:
        """`jax.jacfwd`, or `jax.jacrev` if only that works; and all that a fit will compute."""

        def everything(s: Settings, t: Array) -> Array:
            found = self.observables(s, t)
            return jnp.append(as_real_vector(found), self.pulls(s, found))

        failures = []
        for mode in (jax.jacfwd, jax.jacrev):
            try:
                return mode, jax.make_jaxpr(mode(everything, 1))(self.settings, self._point)
            except (TypeError, ValueError, NotImplementedError) as error:
                failures.append(error)
        raise TypeError(
            "A fit needs the model's derivatives, and JAX finds neither forward ones "
            f"({_first_line(failures[0])}) nor reverse ones ({_first_line(failures[1])}). Give "
            "that step a rule with jax.custom_jvp; or, if no fitted observable depends on it, "
            "pass its inputs through jax.lax.stop_gradient. dj.scan needs no derivatives."
        ) from failures[0]

    @property
    def differentiate(self) -> Callable[..., Callable[..., tuple]]:
        return self._derivative[0]

    def identity(self) -> Hashable:
        """Equal for two models only if they differ in nothing but their settings."""
        names = tuple(self.observables.trace(self.settings, self._point).out_info)
        space = self.space
        layout = (
            tuple(space.parameters),
            space.periodic.tobytes(),
            jax.tree.structure(self.settings),
        )
        return identity(self._derivative[1]), names, layout

    def linearised(self, function: Callable[[Array], Array], t: Array) -> tuple[Array, Array]:
        """The value of a real function of the model, and its Jacobian."""
        jacobian, value = self.differentiate(lambda t: (function(t),) * 2, has_aux=True)(t)
        return value, jacobian

    def params(self, s: Settings, t: Array) -> dict[str, Array]:
        with jax.numpy_rank_promotion("allow"):
            return self.space.build(self.space.physical(t, s.ranges), s.constants)

    def pulls(
        self, s: Settings, observables: Mapping[str, Array], correlated: bool = True
    ) -> Array:
        """Independent ones, whose squares add up to chi^2; or else that of each name alone."""
        data = with_numbers(self.data, s.data, correlated)
        return jnp.stack(data.residuals(observables)).astype(float)

    def residuals(self, s: Settings, t: Array) -> Array:
        return self.pulls(s, self.observables(s, t))


class Portable:
    """A model that may be pickled. One that Python cannot pickle or find again is left behind.

    Python pickles a function by its name, so what is found again may compute something else.
    """

    def __init__(
        self, content: Model | bytes | None = None, fingerprint: str | None = None
    ) -> None:
        self._content = content
        self._fingerprint = fingerprint  # of the model as it was first pickled, if that is known

    def __reduce__(self) -> tuple[type["Portable"], tuple[bytes | None, str | None]]:
        content = self._content
        if not isinstance(content, Model):
            return Portable, (content, self._fingerprint)
        try:
            pickled = pickle.dumps((content.predict, content.space.parameters, content.data))
        except (pickle.PicklingError, AttributeError, TypeError):
            return Portable, (None, None)
        with double_precision():
            return Portable, (pickled, self._fingerprint or content.fingerprint())

    def __deepcopy__(self, _: dict[int, object]) -> "Portable":
        return self

    def get(self) -> Model | None:
        if isinstance(self._content, bytes):
            try:
                self._content = Model(*pickle.loads(self._content))
            except (AttributeError, ImportError):
                return None
        return self._content

    def may_have_changed(self) -> bool:
        """Whether the model now traces to other operations than when it was pickled."""
        model = self.get()
        return model is not None and self._fingerprint not in (None, model.fingerprint())
