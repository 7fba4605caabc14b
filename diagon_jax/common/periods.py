"""Differences of quantities that wrap around, such as phases."""

from diagon_jax.common.types import A, AnyArray


def wrapped_difference(difference: A, period: AnyArray | float | None) -> A:
    """Return the difference the shorter way round. A period of None or 0 means that none wraps."""
    if period is None:
        return difference
    nonzero_period = period + (period == 0)
    turns = (difference / nonzero_period).round()
    return difference - period * turns  # type: ignore[return-value]
