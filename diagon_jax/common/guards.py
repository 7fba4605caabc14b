"""Guards are the checks that warn of numbers outside the reach of a formula.

A guard needs concrete numbers, so it is skipped while JAX traces a function. Two callers make up
for that. A fit counts the guards that its model has skipped, and if there are any, calls the model
plainly at its best point. A compiled plain call computes the guards' conditions beside its results,
and is repeated without compiling if one of them holds.
"""

import contextlib
import dataclasses
from collections.abc import Iterator
from contextvars import ContextVar

import jax
from jax import Array


@dataclasses.dataclass
class SkippedGuards:
    count: int = 0
    conditions: list[Array] | None = None  # those of `fires`, if they are wanted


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


def is_watched(values: object) -> bool:
    """Whether a condition on these numbers is worth computing for `fires`."""
    skipped = _skipped.get()
    return can_guard(values) or (skipped is not None and skipped.conditions is not None)


def fires(condition: Array) -> bool:
    """Whether a guard's condition is known to hold. A traced one is left for the caller to read."""
    if can_guard(condition):
        return bool(condition)
    skipped = _skipped.get()
    if skipped is not None and skipped.conditions is not None:
        skipped.conditions.append(condition)
    return False


@contextlib.contextmanager
def counting_skipped_guards(conditions: list[Array] | None = None) -> Iterator[SkippedGuards]:
    """Count the guards that are skipped, and add their conditions to the list, if one is given."""
    skipped = SkippedGuards(conditions=conditions)
    token = _skipped.set(skipped)
    try:
        yield skipped
    finally:
        _skipped.reset(token)
