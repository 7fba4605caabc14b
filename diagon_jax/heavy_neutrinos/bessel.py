"""The modified Bessel functions K_1 and K_2, which JAX lacks, to 3e-9 for all z >= 0.

z^m K_m(z) e^z / (1 + z)^(m - 1/2) stays between 1 and 2, and is nearly a polynomial in
u = 1 - 2 / (1 + sqrt(z)). scripts/fit_series.py makes the coefficients.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from diagon_jax.common.polynomials import polynomial

K1_SERIES = (
    -0.0017695893945147022,
    0.001155360284391903,
    0.011450068820115214,
    -0.007229482473058737,
    -0.03485180226855648,
    0.021446183474743863,
    0.06786048762696914,
    -0.04110205195230553,
    -0.09858154289652245,
    0.059595694370529674,
    0.11971866260952521,
    -0.0735928832276176,
    -0.13289539171857195,
    0.08546292455026917,
    0.14214903667365908,
    -0.10061496877117683,
    -0.14887302787699164,
    0.12895041462748605,
    0.1444909714609429,
    -0.1811893768505792,
    -0.09897602930136022,
    0.23377525424429713,
    1.1569352251987606,
)
K2_SERIES = (
    0.019057664496846333,
    -0.014221830656655455,
    -0.12699081221720662,
    0.09525325184132274,
    0.389674806930593,
    -0.29463440563288124,
    -0.7440841839634631,
    0.5699686009045595,
    1.0202478314718992,
    -0.7986753130052177,
    -1.1132155318221586,
    0.9039192024520372,
    1.0501019016924305,
    -0.9064066038460674,
    -0.9032698748402684,
    0.8633525030009809,
    0.7151407302122684,
    -0.8134781444795769,
    -0.4978496928158805,
    0.7738861473629863,
    0.2562802044056891,
    -0.7523063410225111,
    1.561564027473309,
)
VANISHING = 800.0  # beyond this, exp(-z) is zero in any precision


class Bessel(NamedTuple):
    z4_k1: Array  # z^4 K_1(z)
    z2_k2: Array  # z^2 K_2(z)
    ratio: Array  # K_1(z) / K_2(z), the mean of 1 / gamma in a thermal bath


def bessel(z: Array) -> Bessel:
    u = 1 - 2 / (1 + jnp.sqrt(z))
    first = polynomial(K1_SERIES, u)
    second = polynomial(K2_SERIES, u)
    bounded = jnp.minimum(z, VANISHING)
    decay = jnp.sqrt(1 + bounded) * jnp.exp(-bounded)
    return Bessel(
        z4_k1=bounded**3 * first * decay,
        z2_k2=(1 + bounded) * second * decay,
        ratio=z / (1 + z) * first / second,
    )
