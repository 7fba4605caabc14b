"""Looking up a table with indices that may be spread over devices."""

import jax
import jax.numpy as jnp
from jax import Array

from diagon_jax.common.types import AnyArray


def look_up(table: AnyArray, index: Array) -> Array:
    """Return `table[index]`, for indices within it, sharded as the indices are."""
    sharding = jax.typeof(index).sharding
    spread = any(axis is not None for axis in sharding.spec)
    rows = jnp.asarray(table).at[index]
    return rows.get(mode="promise_in_bounds", out_sharding=sharding if spread else None)
