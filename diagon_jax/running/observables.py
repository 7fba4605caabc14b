"""From couplings to the masses and angles that the data sets name."""

from __future__ import annotations

import math

import jax.numpy as jnp
from jax import Array

from diagon_jax.common.guards import fires
from diagon_jax.common.types import Numbers
from diagon_jax.flavour.conventions import Convention, Ordering
from diagon_jax.flavour.observables import (
    lepton_observables,
    masses_and_ratios,
    one_shape,
    quark_observables,
)
from diagon_jax.flavour.safe_math import promoting
from diagon_jax.flavour.seesaw import seesaw_light
from diagon_jax.linalg.decompositions import diagonalize, masses
from diagon_jax.linalg.plain_calls import compiled_when_plain
from diagon_jax.linalg.rectangles import padded
from diagon_jax.linalg.small_matrices import identity_like
from diagon_jax.running.couplings import CouplingDict, Couplings, as_dict, as_positive
from diagon_jax.running.measured import VEV

EV_PER_GEV = 1e9
# A state that has been integrated out may leave a trace of its Yukawa couplings, below this.
DECOUPLED = 1e-30


def _effective_weinberg(y: CouplingDict) -> Array:
    """Return the Weinberg operator with the remaining heavy states integrated out.

    One without a mass, but with a coupling, gives NaN.
    """
    if "M" not in y:
        return y["K"]
    massless = (y["M"] == 0).all(-2, keepdims=True)
    decoupled = (abs(y["Yn"]) < DECOUPLED).all(-2, keepdims=True)
    stand_in = jnp.where(decoupled, 1, jnp.nan)
    heavy = jnp.where(massless & identity_like(y["M"]), stand_in, y["M"])
    return seesaw_light(jnp.where(massless, 0, y["Yn"]), heavy, y.get("K"))


def _square_dirac_matrix(m: Array) -> Array:
    """A 3x3 matrix with the same masses and left-handed states."""
    if m.shape[-1] > 3:
        dirac_masses, left, _ = diagonalize(m)
        return jnp.conj(left.mT) * dirac_masses[..., None, :]
    return padded(m)


@compiled_when_plain("couplings", "tan_beta")
@promoting
def yukawa_observables(
    couplings: Couplings,
    *,
    tan_beta: Numbers | None = None,
    convention: Convention = "LR",
    ordering: Ordering = "normal",
) -> dict[str, Array]:
    """The masses and mixing parameters that follow from couplings, in the units of the data sets.

    Args:
        couplings: at the scale of the data, with any batch shape.
        tan_beta: for couplings of the MSSM, where v is `v sin(beta)` or `v cos(beta)`.
        convention: as for `ckm`.
        ordering: as for `pmns`.

    Returns:
        The keys of `quark_observables` and `lepton_observables`, each with the batch shape.
        Charged masses are `y v / sqrt(2)` in GeV, with v = 246 GeV, and neutrino masses are in eV.
        Without neutrino couplings, the leptons have only their charged masses.

    Raises:
        ValueError: if a shape does not fit, `tan_beta` is not positive, or an option is unknown.
        TypeError: if `couplings` is no `Couplings`.

    Example:
        >>> import diagon_jax as dj
        >>> round(float(dj.yukawa_observables(dj.data.couplings())["m_t"]), 2)
        168.26
    """
    y = as_dict(couplings, convention)
    v_up: Array | float = VEV / math.sqrt(2)
    v_down = v_up
    if tan_beta is not None:
        tangent = as_positive(tan_beta, "tan_beta")
        if not tangent.ndim:
            fires(~((tangent > 0) & (tangent < jnp.inf)))  # for which `as_positive` raises
        tangent = tangent[..., None, None]
        v_down = v_up / jnp.sqrt(1 + tangent**2)
        v_up = v_down * tangent

    quarks = quark_observables(v_up * y["Yu"], v_down * y["Yd"])
    m_charged = v_down * y["Ye"]
    if "M" in y or "K" in y:
        m_neutrino = EV_PER_GEV * v_up**2 * _effective_weinberg(y)
        leptons = lepton_observables(m_charged, m_neutrino, ordering=ordering)
    elif "Yn" in y:
        m_neutrino = _square_dirac_matrix(EV_PER_GEV * v_up * y["Yn"])
        leptons = lepton_observables(m_charged, m_neutrino, ordering=ordering, majorana=False)
    else:
        charged_masses = masses(m_charged)
        leptons = masses_and_ratios(("e", "mu", "tau"), charged_masses, charged_masses)
    return dict(one_shape(quarks | leptons))
