"""Traces the user's function, once, for fits, scans and densities alike."""

import re
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.checks import require_known, warn
from diagon_jax.common.types import Numbers
from diagon_jax.model.measurements.datasets import Dataset
from diagon_jax.tracing.snapshot import Snapshot

Predict = Callable[[dict[str, Array]], Mapping[str, Numbers]]

FLOAT_INDEX = re.compile(r"[Ii]nd(ex|ices).*integer.*float", re.DOTALL)  # in JAX's own errors


def trace_prediction(
    predict: Predict,
    example: Mapping[str, jax.ShapeDtypeStruct],
    data: Dataset | None,
    completed: Callable[[dict[str, Array]], dict[str, Array]] = dict,
) -> Snapshot:
    """Return the checked model for one point. What it has read cannot change it later.

    Args:
        predict: the user's function.
        example: the shapes of the parameters that vary.
        data: the measurements, all of which the function must predict.
        completed: adds the constants that are not among those parameters.
    """
    snapshot = Snapshot(lambda params: _observe(predict, completed(params), data), example)
    types = {getattr(constant, "dtype", None) for constant in snapshot.constants}
    has_single = np.dtype(np.float32) in types or np.dtype(np.complex64) in types
    if has_single and jnp.result_type(float) == np.float64:
        warn(
            "The model uses arrays in single precision, which limits it to 7 digits. Build its "
            'constants with NumPy, or call jax.config.update("jax_enable_x64", True) first.'
        )
    return snapshot


def _observe(predict: Predict, params: dict[str, Array], data: Dataset | None) -> dict[str, Array]:
    """Call the model for one point, and check what it returns."""
    if not callable(predict):
        raise TypeError(
            "`predict` must be a function from a dict of parameters to a dict of observables."
        )
    try:
        with jax.numpy_rank_promotion("allow"):
            returned = predict(dict(params))
    except (jax.errors.JAXTypeError, jax.errors.NonConcreteBooleanIndexError) as error:
        raise TypeError(
            "The model cannot be compiled. Inside it, use jax.numpy in place of numpy and math, "
            "and jnp.where in place of `if`. The error above shows the line."
        ) from error
    except (TypeError, IndexError) as error:
        if not FLOAT_INDEX.search(str(error)):
            raise
        raise TypeError(
            "The model indexes with a floating-point number. A constant in `space` is one, even "
            'if it was written as an integer; index with p["k"].astype(int).'
        ) from error
    if not isinstance(returned, Mapping) or not all(isinstance(name, str) for name in returned):
        raise TypeError(
            f"The model must return a dict from names to values, not {type(returned).__name__}."
        )
    observables = {}
    for name, value in returned.items():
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
