"""The penalty method: extra pulls that hold an observable at a value, or within a cell.

A penalty adds the pull `stiffness * (q - target)` for a quantity q, and is zero within `slack` of
the target (Nocedal and Wright, "Numerical Optimization", section 17.1).
"""

from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.fitting.linearised import Details
from diagon_jax.fitting.nl2sol import A, Linearisation

COUNT = 2  # for each start, which is enough for a contour


class Penalties(NamedTuple, Generic[A]):
    """Each field has an entry for each penalty along its last axis."""

    place: A  # of the quantity in `Details.values`
    target: A
    slack: A
    stiffness: A  # 0 leaves the quantity free
    period: A  # 0 if the quantity does not wrap around


def none(starts: int) -> Penalties[np.ndarray]:
    return Penalties(np.zeros((starts, COUNT), np.int64), *np.zeros((4, starts, COUNT)))


def with_penalties(
    pulls: Array, jacobian: Array, details: Details[Array], penalties: Penalties[Array]
) -> Linearisation[Array]:
    """The problem for one start. It watches the quantities of the penalties."""
    quantities = details.values[penalties.place]
    miss = quantities - penalties.target
    miss -= penalties.period * jnp.round(
        miss / jnp.where(penalties.period > 0, penalties.period, 1)
    )
    # NaN in a quantity that is held makes chi^2 NaN, so that no step goes there.
    active = (penalties.stiffness > 0) & ~(abs(miss) < penalties.slack)
    excess = miss - jnp.sign(miss) * penalties.slack
    residuals = jnp.where(active, penalties.stiffness * excess, 0)
    rows = jnp.where(
        active[:, None], penalties.stiffness[:, None] * details.slopes[penalties.place], 0
    )
    return Linearisation(jnp.append(pulls, residuals), jnp.vstack([jacobian, rows]), quantities)
