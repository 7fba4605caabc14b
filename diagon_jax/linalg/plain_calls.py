"""Compiles the plain calls of the functions that may use the kernel."""

import functools

from diagon_jax.common import plain_calls
from diagon_jax.linalg import native


def _instruction_set() -> int:
    """Return the cap on the instruction set, which a trace keeps and the user may change."""
    return native.widest_allowed()


compiled_when_plain = functools.partial(
    plain_calls.compiled_when_plain, environment=_instruction_set
)
