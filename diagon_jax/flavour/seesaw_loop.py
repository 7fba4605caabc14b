"""The correction to the light neutrino masses from the loops of the Z and the Higgs boson.

    delta m = D diag(M [3 f(M^2 / m_Z^2) + f(M^2 / m_H^2)]) D^T / (4 pi v)^2,

where f(r) = ln r / (r - 1), and D is the Dirac block in the basis of the heavy states,
whose masses are M.

Reference: W. Grimus and L. Lavoura, hep-ph/0207229.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from diagon_jax.common.polynomials import polynomial
from diagon_jax.flavour.mass_functions import MassBasis
from diagon_jax.flavour.safe_math import promoting
from diagon_jax.linalg.small_matrices import matmul

# In GeV.
M_Z = 91.1876
M_HIGGS = 125.2
VEV = 246.22
# Within this distance of r = 1, the series in 1 - r keeps the digits of f and of its derivatives.
SERIES_WITHIN = 0.1
SERIES = [1 / (k + 1) for k in range(16, -1, -1)]


def _f(r: Array) -> Array:
    is_near = abs(r - 1) < SERIES_WITHIN
    far = jnp.where(is_near, 2, r)
    series = polynomial(SERIES, jnp.where(is_near, 1 - r, 0))
    return jnp.where(is_near, series, jnp.log(far) / (far - 1))


@jax.jit
@promoting
def one_loop_correction(dirac: Array, heavy: Array) -> Array:
    basis = MassBasis.of(heavy)
    loops = basis.function(lambda r: 3 * _f(r) + _f(r * (M_Z / M_HIGGS) ** 2), M_Z)
    rotated = matmul(dirac, basis.u.mT) / (4 * math.pi * VEV)
    correction = matmul(matmul(rotated, matmul(jnp.conj(basis.matrix), loops)), rotated.mT)
    return correction if jnp.iscomplexobj(heavy) else correction.real
