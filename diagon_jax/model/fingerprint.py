"""What a traced function computes, to tell one model from another.

It covers every operation and every constant, so a changed threshold or a changed global
shows even where no sample point would. Names, comments and line numbers do not enter.
"""

import enum
import hashlib
from collections.abc import Hashable, Iterator, Sequence

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var

# Parameters of an operation that say how it runs, and not what it computes.
_IGNORED = ("name", "backend")
_PLAIN = (Jaxpr, ClosedJaxpr, int)


def _tokens(value: object) -> Iterator[object]:
    """Bytes; or the object itself, if it has no content that would outlast this process."""
    if isinstance(value, Jaxpr | ClosedJaxpr):
        yield from _program(value)
    elif isinstance(value, tuple | list):
        yield b"("
        for item in value:
            yield from _tokens(item)
        yield b")"
    elif isinstance(value, jax.Ref):
        yield from _tokens(value[...])
        yield []  # it may change at any time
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


def _program(program: Jaxpr | ClosedJaxpr) -> Iterator[object]:
    yield from _tokens(list(getattr(program, "consts", ())))
    program = getattr(program, "jaxpr", program)
    numbers: dict[Var, int] = {}

    def variables(atoms: Sequence[Var | Literal]) -> Iterator[object]:
        for atom in atoms:
            if isinstance(atom, Literal):
                yield from _tokens(atom.val)
            else:
                number = numbers.setdefault(atom, len(numbers))
                yield repr(
                    (number, getattr(atom.aval, "shape", ()), str(getattr(atom.aval, "dtype", "")))
                ).encode()

    yield from variables([*program.constvars, *program.invars])
    for equation in program.eqns:
        yield equation.primitive.name.encode()
        yield from variables([*equation.invars, *equation.outvars])
        params = [item for item in sorted(equation.params.items()) if item[0] not in _IGNORED]
        if equation.primitive.name.startswith(("custom_jvp", "custom_vjp")):
            # Their rules are made anew in every trace.
            params = [x if isinstance(x[1], _PLAIN) else x[:1] for x in params]
        yield from _tokens(params)
    yield from variables(program.outvars)


def fingerprint(program: ClosedJaxpr) -> str:
    """The same in every process. It cannot see the code behind a callback."""
    parts = (x for x in _tokens(program) if isinstance(x, bytes))
    return hashlib.sha256(b"\0".join(parts)).hexdigest()


def identity(program: ClosedJaxpr) -> Hashable:
    """Equal only for programs that compute the same, though their derivative rules may differ."""
    digest, others = hashlib.sha256(), []
    for x in _tokens(program):
        if isinstance(x, bytes):
            digest.update(x + b"\0")
        else:
            others.append(x if isinstance(x, Hashable) else object())
    return digest.digest(), tuple(others)
