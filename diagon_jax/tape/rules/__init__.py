"""What each of JAX's primitives does to arrays of symbols. Importing this registers the rules.

The package's own primitives have theirs in linalg/tape_rules.py.
"""

from diagon_jax.tape.rules import (
    control_flow,
    conversions,
    elementwise,
    indexing,
    linear_algebra,
    reductions,
    shapes,
)

__all__ = [
    "control_flow",
    "conversions",
    "elementwise",
    "indexing",
    "linear_algebra",
    "reductions",
    "shapes",
]
