"""A hash of what a traced function computes, to tell one scan from another.

It covers every operation and every constant, so a changed threshold or a changed global
shows even where no sample point would. Names, comments and line numbers do not enter.
"""

import enum
import hashlib
from collections.abc import Iterator, Sequence

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var
from jax.stages import Wrapped

# Parameters of an operation that say how it runs, and not what it computes.
_IGNORED = ("name", "backend")


def tokens(value: object) -> Iterator[bytes]:
    if isinstance(value, Jaxpr | ClosedJaxpr):
        yield from _program(value)
    elif isinstance(value, tuple | list):
        yield b"("
        for item in value:
            yield from tokens(item)
        yield b")"
    elif isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        yield from tokens(jax.random.key_data(value))
    elif isinstance(value, np.dtype | str | enum.Enum | None):
        yield repr(value).encode()
    elif isinstance(value, int | float | complex) or (
        hasattr(value, "__array__") and not isinstance(value, type)
    ):
        array = np.asarray(value)
        yield repr((array.dtype.str, array.shape)).encode()
        yield repr(value).encode() if array.dtype == object else array.tobytes()


def _program(program: Jaxpr | ClosedJaxpr) -> Iterator[bytes]:
    yield from tokens(list(getattr(program, "consts", ())))
    program = getattr(program, "jaxpr", program)
    numbers: dict[Var, int] = {}

    def variables(atoms: Sequence[Var | Literal]) -> Iterator[bytes]:
        for atom in atoms:
            if isinstance(atom, Literal):
                yield from tokens(atom.val)
            else:
                number = numbers.setdefault(atom, len(numbers))
                yield repr(
                    (number, getattr(atom.aval, "shape", ()), str(getattr(atom.aval, "dtype", "")))
                ).encode()

    yield from variables([*program.constvars, *program.invars])
    for equation in program.eqns:
        yield equation.primitive.name.encode()
        yield from variables([*equation.invars, *equation.outvars])
        yield from tokens(
            [item for item in sorted(equation.params.items()) if item[0] not in _IGNORED]
        )
    yield from variables(program.outvars)


def fingerprint(function: Wrapped, *example: object) -> str:
    """For a jitted function. The code behind a callback is hidden, so its results stand in."""
    parts = list(tokens(function.trace(*example).jaxpr))
    if b"pure_callback" in parts:
        parts += tokens(jax.tree.leaves(function(*example)))
    return hashlib.sha256(b"\0".join(parts)).hexdigest()
