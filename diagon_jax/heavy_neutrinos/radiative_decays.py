"""The decays mu -> e gamma and tau -> l gamma, through a loop of a W boson and a neutrino.

    BR(a -> b gamma) = 3 alpha / (2 pi) |sum_k U_ak conj(U_bk) g(m_k^2 / m_W^2)|^2
                       BR(a -> b nu nu) / (n_a n_b),

where U holds the active rows of the full mixing matrix, and n_a is the sum of |U_ak|^2 over the
light states. As g(0) = 0, the constant that cancels by unitarity never enters.

Reference: A. Ilakovac and A. Pilaftsis, hep-ph/9403398.
"""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp
from jax import Array

from diagon_jax.common.polynomials import polynomial
from diagon_jax.common.types import Numbers
from diagon_jax.flavour.conventions import Convention, convert
from diagon_jax.flavour.mass_functions import MassBasis
from diagon_jax.flavour.safe_math import promoting
from diagon_jax.linalg.checks import as_matrices
from diagon_jax.linalg.decompositions import diagonalize
from diagon_jax.linalg.plain_calls import compiled_when_plain
from diagon_jax.linalg.small_matrices import dagger, matmul, square

ALPHA = 1 / 137.035999
M_W = 80.369  # GeV
LIGHT = 0.1  # GeV; a muon can decay into a lighter state, which then counts in n_a
# For each decay, the indices of its two leptons, and the branching ratio of a -> b nu nu.
DECAYS = {
    "BR_mu_e_gamma": (1, 0, 1.0),
    "BR_tau_e_gamma": (2, 0, 0.1782),
    "BR_tau_mu_gamma": (2, 1, 0.1739),
}
# The closed form of g cancels near x = 1. Within this distance its series in 1 - x takes over.
SERIES_WITHIN = 0.3
SERIES = [1 / (k + 4) for k in range(31, -1, -1)]


def loop_function(x: Array) -> Array:
    """g(x) = (2 x^3 + 5 x^2 - x) / (4 (x - 1)^3) - 3 x^3 ln x / (2 (x - 1)^4)."""
    is_near = abs(x - 1) < SERIES_WITHIN
    near = jnp.where(is_near, x, 1)
    series = 3 / 2 * near**3 * polynomial(SERIES, 1 - near) - near * (2 * near - 1) / 4

    # Above 1 the same form is written in y = 1 / x, so that no power overflows.
    is_heavy = x > 1
    y = jnp.where(is_near, 1 / 2, jnp.where(is_heavy, 1 / jnp.where(is_heavy, x, 1), x))
    logarithm = jnp.log(jnp.where(y > jnp.finfo(y.dtype).eps ** 2, y, 1))
    rational = jnp.where(is_heavy, 2 + 5 * y - y**2, y - 5 * y**2 - 2 * y**3)
    logarithmic = jnp.where(is_heavy, y, -(y**3)) * logarithm
    closed = rational / (4 * (1 - y) ** 3) + 3 * logarithmic / (2 * (1 - y) ** 4)
    return jnp.where(is_near, series, closed)


@jax.jit
@promoting
def _branching_ratios(m_charged: Array, m_neutrino: Array) -> dict[str, Array]:
    basis = MassBasis.of(m_neutrino)
    mixing = matmul(diagonalize(m_charged).u1, dagger(basis.u[..., :3]))

    def in_flavours(matrix: Array) -> Array:
        return matmul(matmul(mixing, matrix), dagger(mixing))

    amplitudes = in_flavours(basis.function(loop_function, M_W))
    heaviest_light = (jnp.maximum(2 * basis.masses[..., 2:3], LIGHT) / M_W) ** 2
    norms = in_flavours(basis.function(lambda x: 1.0 * (x < heaviest_light), M_W)).real

    ratios = {}
    for name, (a, b, ordinary) in DECAYS.items():
        rate = 3 * ALPHA / (2 * math.pi) * square(amplitudes[..., a, b])
        ratios[name] = rate * ordinary / (norms[..., a, a] * norms[..., b, b])
    return ratios


@compiled_when_plain("m_charged", "m_neutrino")
def radiative_decays(
    m_charged: Numbers, m_neutrino: Numbers, *, convention: Convention = "LR"
) -> dict[str, Array]:
    """The branching ratios of mu -> e gamma, tau -> e gamma and tau -> mu gamma in a seesaw.

    Args:
        m_charged: the mass or Yukawa matrix of the charged leptons, of shape (..., 3, 3).
        m_neutrino: the full Majorana matrix, of shape (..., n, n), in GeV. Its first three rows are
            the active neutrinos, as `seesaw_matrix` gives them.
        convention: of both matrices, as for `lepton_observables`.

    Returns:
        A dict with `BR_mu_e_gamma`, `BR_tau_e_gamma` and `BR_tau_mu_gamma`, of the batch's shape.

    Raises:
        ValueError: if a shape does not fit, or the convention is unknown.

    Example:
        >>> import diagon_jax as dj
        >>> m = dj.seesaw_matrix([[5, 0], [5, 0], [0, 0]], [[0, 1e3], [1e3, 0]])
        >>> charged = [[0.000511, 0, 0], [0, 0.1057, 0], [0, 0, 1.777]]
        >>> f"{dj.radiative_decays(charged, m)['BR_mu_e_gamma']:.1e}"
        '4.8e-13'
    """
    charged = convert(as_matrices(m_charged, "m_charged", 3), convention)
    neutrino = convert(as_matrices(m_neutrino, "m_neutrino"), convention)
    if neutrino.shape[-1] < 3:
        raise ValueError(
            f"`m_neutrino` has the shape {neutrino.shape}, but must hold the three active "
            "neutrinos and then the others. Build it with dj.seesaw_matrix."
        )
    ratios = _branching_ratios(charged, neutrino)
    return {name: ratios[name] for name in DECAYS}
