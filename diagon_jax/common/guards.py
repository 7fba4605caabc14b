"""Guards are the checks that warn of numbers outside the reach of a formula.

A guard needs concrete numbers, so it is skipped while JAX traces a function. A fit counts the
guards that its model has skipped, and if there are any, calls the model plainly at its best point.
"""

import contextlib
import dataclasses
from collections.abc import Iterator
from contextvars import ContextVar

import jax


@dataclasses.dataclass
class SkippedGuards:
    count: int = 0


_skipped: ContextVar[SkippedGuards | None] = ContextVar("skipped guards", default=None)


def is_concrete(values: object) -> bool:
    """Whether the numbers are known now. They are not while JAX traces a function."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def can_guard(values: object) -> bool:
    """Whether a guard can look at these numbers. If not, it counts as skipped."""
    if is_concrete(values):
        return True
    if skipped := _skipped.get():
        skipped.count += 1
    return False


@contextlib.contextmanager
def counting_skipped_guards() -> Iterator[SkippedGuards]:
    skipped = SkippedGuards()
    token = _skipped.set(skipped)
    try:
        yield skipped
    finally:
        _skipped.reset(token)
