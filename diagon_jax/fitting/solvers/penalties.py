"""The penalty method: extra pulls that hold an observable at a value, or within a cell.

A penalty adds the pull `stiffness * (q - target)` for a quantity q, and is zero within `slack` of
the target (Nocedal and Wright, "Numerical Optimization", section 17.1).
"""

from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.periods import wrapped_difference
from diagon_jax.common.types import A
from diagon_jax.fitting.solvers.nl2sol import PENALTIES, Linearisation


class Penalties(NamedTuple, Generic[A]):
    """What holds a start. Each field has an entry for each penalty along its last axis."""

    quantity: A  # its index in `ModelOutputs.values`
    target: A
    slack: A
    stiffness: A  # 0 leaves the quantity free
    period: A  # 0 if the quantity does not wrap around


def none(starts: int) -> Penalties[np.ndarray]:
    """Return penalties that leave all starts free."""
    return Penalties(np.zeros((starts, PENALTIES), np.int64), *np.zeros((4, starts, PENALTIES)))


def with_penalties(
    pulls: Array, jacobian: Array, values: Array, slopes: Array, penalties: Penalties[Array]
) -> Linearisation[Array]:
    """Append the pulls of one start's penalties, from the model's `values` and their `slopes`."""
    held_values = values[penalties.quantity]
    miss = wrapped_difference(held_values - penalties.target, penalties.period)
    # NaN in a quantity that is held makes chi^2 NaN, so that no step goes there.
    active = (penalties.stiffness > 0) & ~(abs(miss) < penalties.slack)
    excess = miss - jnp.sign(miss) * penalties.slack
    residuals = jnp.where(active, penalties.stiffness * excess, 0)
    rows = jnp.where(active[:, None], penalties.stiffness[:, None] * slopes[penalties.quantity], 0)
    return Linearisation(jnp.append(pulls, residuals), jnp.vstack([jacobian, rows]), held_values)


def without_penalties(pulls: Array, jacobian: Array) -> Linearisation[Array]:
    """Append zeros in the place of the penalties, for a start that is free."""
    residuals = jnp.pad(pulls, (0, PENALTIES))
    return Linearisation(
        residuals, jnp.pad(jacobian, ((0, PENALTIES), (0, 0))), jnp.zeros(PENALTIES)
    )
