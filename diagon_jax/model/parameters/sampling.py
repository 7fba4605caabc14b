"""Random points that depend only on a seed, their index and the coordinate's number.

Each number is a hash: two keyed rounds of the SplitMix64 finaliser (Steele, Lea and Flood,
2014) on the 64-bit index. Unlike jax.random, this is fixed across JAX's versions and
settings, so a stored index always names the same point.
"""

import numpy as np

from diagon_jax.common.types import AnyArray

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _mix(z: AnyArray) -> AnyArray:
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def unit_points(seed: int, index: AnyArray, numbers: np.ndarray) -> AnyArray:
    """Return these coordinates of the random points with these indices, along a new last axis."""
    stream = _mix(np.array([seed], np.uint64) + _GOLDEN)
    first, second = (_mix(stream + (2 * numbers + i).astype(np.uint64) * _GOLDEN) for i in (1, 2))
    bits = _mix(_mix(index.astype(np.uint64)[..., None] * _GOLDEN + first) ^ second)
    # The top 52 bits become the fraction of a double in [1, 2).
    one_to_two = ((bits >> 12) | np.uint64(0x3FF << 52)).view(np.float64)
    return one_to_two - (1 - 2.0**-53)
