"""From couplings to the masses and angles that the data sets name."""

import math

import jax.numpy as jnp
from jax import Array

from diagon_jax.common.types import Numbers
from diagon_jax.flavour.conventions import Convention, Ordering
from diagon_jax.flavour.corners import promoting
from diagon_jax.flavour.observables import (
    lepton_observables,
    one_shape,
    quark_observables,
    spectrum,
)
from diagon_jax.flavour.sectors import States
from diagon_jax.flavour.seesaw import seesaw_light
from diagon_jax.linalg.decompositions import diagonalize, masses
from diagon_jax.linalg.rectangles import padded
from diagon_jax.linalg.small import identity_like
from diagon_jax.running.couplings import Couplings, State, as_real, as_state
from diagon_jax.running.measured import VEV


def _majorana(y: State) -> Array:
    """With the heavy states that are left. One without a mass, but with a coupling, gives NaN."""
    if "M" not in y:
        return y["K"]
    gone = (y["M"] == 0).all(-2, keepdims=True)
    idle = (abs(y["Yn"]) < 1e-30).all(-2, keepdims=True)
    m = jnp.where(gone & identity_like(y["M"]), jnp.where(idle, 1, jnp.nan), y["M"])
    return seesaw_light(jnp.where(gone, 0, y["Yn"]), m, y.get("K"))


@promoting
def yukawa_observables(
    couplings: Couplings,
    *,
    tan_beta: Numbers | None = None,
    convention: Convention = "LR",
    ordering: Ordering = "normal",
) -> dict[str, Array]:
    """The keys of `quark_observables` and `lepton_observables`, in the units of the data sets.

    Charged masses are `y v / sqrt(2)` in GeV, with v = 246 GeV, and neutrino masses are in eV.
    Without neutrino couplings, the leptons have only their charged masses.

    Args:
        couplings: at the scale of the data.
        tan_beta: for couplings of the MSSM, where v is `v sin(beta)` or `v cos(beta)`.
        convention: as for `ckm`.
        ordering: as for `pmns`.

    Example:
        >>> import diagon_jax as dj
        >>> round(float(dj.yukawa_observables(dj.data.couplings())["m_t"]), 2)
        168.26
    """
    y = as_state(couplings, convention)
    up: Array | float = VEV / math.sqrt(2)
    down = up
    if tan_beta is not None:
        tangent = as_real(tan_beta, "tan_beta", positive=True)[..., None, None]
        down = up / jnp.sqrt(1 + tangent**2)
        up = down * tangent
    found, charged = quark_observables(up * y["Yu"], down * y["Yd"]), down * y["Ye"]
    if "M" in y or "K" in y:
        found |= lepton_observables(charged, 1e9 * up**2 * _majorana(y), ordering=ordering)
    elif "Yn" in y:
        found |= lepton_observables(
            charged, _dirac(1e9 * up * y["Yn"]), ordering=ordering, majorana=False
        )
    else:
        values = masses(charged)
        found |= spectrum(("e", "mu", "tau"), States(values, values, charged))
    return dict(one_shape(found))


def _dirac(m: Array) -> Array:
    """A 3x3 matrix with the same masses and left-handed states."""
    if m.shape[-1] > 3:
        values, u1, _ = diagonalize(m, rectangular=True)
        return jnp.conj(u1.mT) * values[..., None, :]
    return padded(m)
