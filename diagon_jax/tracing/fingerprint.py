"""What a traced function computes, to tell one model from another.

It covers every operation and every constant, so a changed threshold or a changed global
shows even where no sample point would. Names, comments and line numbers do not enter.
"""

import enum
import functools
import hashlib
import weakref
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple, cast

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var

# Parameters of an operation that say how it runs, and not what it computes.
_IGNORED = ("name", "backend")
_PLAIN = (Jaxpr, ClosedJaxpr, int)


class _Digested(NamedTuple):
    digest: bytes
    others: tuple[object, ...]  # what has no content that would outlast this process


# The programs of jitted functions recur, within a model and from one fit to the next.
_known: weakref.WeakKeyDictionary[Jaxpr, _Digested] = weakref.WeakKeyDictionary()


@functools.lru_cache(maxsize=4096, typed=True)
def _tokens_of_simple(value: str | int | None) -> tuple[object, ...]:
    """Most parameters of operations are of these types, and the same few recur."""
    return tuple(_tokens_of_any(value))


def _tokens(value: object) -> Iterable[object]:
    if type(value) in (str, int, bool, type(None)):
        return _tokens_of_simple(value)
    if type(value) in (tuple, list):
        return [b"(", *(token for item in cast(list, value) for token in _tokens(item)), b")"]
    return _tokens_of_any(value)


def _tokens_of_any(value: object) -> Iterator[object]:
    if isinstance(value, Jaxpr | ClosedJaxpr):
        yield from _tokens(list(getattr(value, "consts", ())))
        program = cast(Jaxpr, getattr(value, "jaxpr", value))
        if program not in _known:
            _known[program] = _summary(_equations(program))
        yield _known[program].digest
        yield from _known[program].others
    elif isinstance(value, tuple | list):
        yield from _tokens(list(value))
    elif isinstance(value, jax.Ref):
        yield from _tokens(value[...])
        yield []  # it may change at any time, and so equals nothing
    elif isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        yield from _tokens(jax.random.key_data(value))
    elif isinstance(value, np.dtype | str | enum.Enum | None):
        yield repr(value).encode()
    elif isinstance(value, int | float | complex) or (
        hasattr(value, "__array__") and not isinstance(value, type)
    ):
        array = np.asarray(value)
        yield repr((array.dtype.str, array.shape)).encode()
        yield repr(value).encode() if array.dtype == object else array.tobytes()
    else:
        yield value


def _equations(program: Jaxpr) -> Iterator[object]:
    numbers: dict[Var, int] = {}

    def variables(atoms: Sequence[Var | Literal]) -> Iterator[object]:
        for atom in atoms:
            if isinstance(atom, Literal):
                yield from _tokens(atom.val)
            elif atom in numbers:
                yield b"%d" % numbers[atom]
            else:
                numbers[atom] = len(numbers)
                dtype = getattr(atom.aval, "dtype", None)
                yield f"{getattr(atom.aval, 'shape', ())}{getattr(dtype, 'char', dtype)}".encode()

    yield from variables([*program.constvars, *program.invars])
    for equation in program.eqns:
        yield equation.primitive.name.encode()
        yield from variables([*equation.invars, *equation.outvars])
        params = [item for item in sorted(equation.params.items()) if item[0] not in _IGNORED]
        if equation.primitive.name.startswith(("custom_jvp", "custom_vjp")):
            # Their rules are made anew in every trace.
            params = [(name, x if isinstance(x, _PLAIN) else None) for name, x in params]
        yield from _tokens(params)
        if "backend" in equation.params:  # it tells programs apart, but stays out of the digest
            yield ("backend", equation.params["backend"])
    yield from variables(program.outvars)


def _summary(tokens: Iterable[object]) -> _Digested:
    digest = hashlib.sha256()
    others = []
    for x in tokens:
        if isinstance(x, bytes):
            digest.update(x + b"\0")
        else:
            others.append(x)
    return _Digested(digest.digest(), tuple(others))


def is_hashable(value: object) -> bool:
    """A tuple counts as `Hashable` even if it holds a list, so only a trial can tell."""
    try:
        hash(value)
    except TypeError:
        return False
    return True


def fingerprint(program: ClosedJaxpr) -> str:
    """Return a hash that is the same in every process. It cannot see the code of a callback."""
    return _summary(_tokens(program)).digest.hex()


def identity(program: ClosedJaxpr) -> Hashable:
    """Return a key that is equal only for programs that compute the same.

    Their derivative rules may still differ.
    """
    digest, others = _summary(_tokens(program))
    return digest, tuple(x if is_hashable(x) else object() for x in others)
