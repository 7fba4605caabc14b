"""Runs a plain call of a public function as one compiled program.

A call is plain if it is under no `jit`, `grad` or `vmap`. JAX would then dispatch each of its
hundreds of operations alone, which takes far longer than computing them. Any other call, and one
with unusual arguments, goes to the function as it is written. So does one for which a guard fires,
and so errors and warnings always come from the same code.
"""

import copy
import functools
import inspect
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from typing import ParamSpec, TypeVar, cast

import jax
import numpy as np
from jax import Array
from jax.extend.core import get_opaque_trace_state

from diagon_jax.common.arrays import SUPPORTED, from_host
from diagon_jax.common.guards import counting_skipped_guards

P = ParamSpec("P")
R = TypeVar("R")

MAX_PROGRAMS = 128  # one for each function, with its shapes and options
_programs: OrderedDict[Hashable, Callable[..., object]] = OrderedDict()
_lock = threading.Lock()

with jax.core.eval_context():
    _NOT_TRACING = get_opaque_trace_state()


class _Unusual(Exception):
    """An argument is left for the function itself to take or to refuse."""


def is_plain_call() -> bool:
    return get_opaque_trace_state() == _NOT_TRACING


def kept_program(key: Hashable, build: Callable[[], Callable[..., R]]) -> Callable[..., R]:
    """Return `jit` of what `build` gives, made once for each key.

    The program that was unused for longest makes room, and JAX frees what it compiled for it.
    """
    with _lock:
        if key in _programs:
            _programs.move_to_end(key)
        else:
            _programs[key] = jax.jit(build())
            if len(_programs) > MAX_PROGRAMS:
                _programs.popitem(last=False)
        return cast(Callable[..., R], _programs[key])


def _operand(value: object, name: str) -> tuple[object, Hashable]:
    """Return an array argument as `jit` takes it, and its shape."""
    if value is None:
        return None, None
    if isinstance(value, float | complex):
        return value, ()
    if isinstance(value, jax.Array):
        return value, value.shape
    if isinstance(value, int):
        return float(value), ()
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        if any(isinstance(field, tuple) for field in value):
            raise _Unusual
        fields, shapes = zip(*map(_operand, value, value._fields), strict=True)
        return type(value)(*fields), shapes
    if isinstance(value, list | tuple):
        if not all(isinstance(x, int | float | complex) for x in jax.tree.leaves(value)):
            raise _Unusual
    elif not isinstance(value, np.ndarray | np.number):
        raise _Unusual
    array = from_host(value, name)
    if array.dtype.kind in "iub":
        return array.astype(float), array.shape
    if array.dtype not in SUPPORTED:
        raise _Unusual
    return array, array.shape


def _is_simple(option: object) -> bool:
    """Whether `repr` tells this option from every other."""
    if isinstance(option, list | tuple):
        return all(map(_is_simple, option))
    return option is None or isinstance(option, str | int)


def _with_guards(
    function: Callable[..., object], options: Mapping[str, object]
) -> Callable[[Mapping[str, Array]], tuple[object, list[Array]]]:
    """Return a function of the arrays alone, which also gives the conditions of the guards."""
    options = copy.deepcopy(options)

    def program(arrays: Mapping[str, Array]) -> tuple[object, list[Array]]:
        conditions: list[Array] = []
        with counting_skipped_guards(conditions):
            results = function(**arrays, **options)
        # jit keeps the order of an OrderedDict, and sorts a dict.
        return OrderedDict(results) if isinstance(results, dict) else results, conditions

    program.__name__ = function.__name__
    return program


def compiled_when_plain(
    *array_names: str, environment: Callable[[], Hashable] = tuple
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Decorate a function whose arguments of these names are arrays, and whose others are options.

    `environment` returns whatever else its trace depends on, beyond the settings of JAX.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        parameters = inspect.signature(function).parameters
        positional = [name for name, x in parameters.items() if x.kind != x.KEYWORD_ONLY]

        def run_compiled(given: Mapping[str, object]) -> R:
            arrays = {}
            shapes = []
            options = {}
            for name, value in given.items():
                if name in array_names:
                    arrays[name], shape = _operand(value, name)
                    shapes.append(shape)
                elif _is_simple(value):
                    options[name] = value
                else:
                    raise _Unusual
            key = function, repr(options), tuple(shapes), environment()
            program = kept_program(key, functools.partial(_with_guards, function, options))
            results, conditions = program(arrays)
            if any(map(np.asarray, conditions)):
                raise _Unusual
            return cast(R, dict(results) if isinstance(results, dict) else results)

        @functools.wraps(function)
        def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
            given = dict(zip(positional, args, strict=False), **kwargs)
            if is_plain_call() and len(given) == len(args) + len(kwargs):
                try:
                    return run_compiled(given)
                except _Unusual:
                    pass
            return function(*args, **kwargs)

        return wrapper

    return decorate
