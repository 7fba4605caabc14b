"""Polyharmonic Maass forms of weight k <= 2 that are not holomorphic, as Fourier series.

References: B.-Y. Qu and G.-J. Ding, arXiv:2406.02527; and with J.-N. Lu, arXiv:2506.19822.

With y = Im tau and t = exp(2 pi i tau / N) at level N, each component is

    constant + slope y^(1-k) + sum_n a_n t^n + sum_n b_n g(4 pi n y / N) conj(t)^n,

where g(x) = exp(x) Gamma(1 - k, x) / Gamma(1 - k). At k = 1, ln y takes the place of the power, and
g(x) = exp(x) Gamma(0, x).

An irrep has such a form if T leaves one of its vectors v unchanged. It is the Eisenstein series

    sum over (c, d) of  f(c, d) y^s (c tau + d)^-k |c tau + d|^(-2s)    at s = 1 - k,

where f = inverse(rho) v, for an element with the lower row (c, d) modulo N. Poisson's summation
over d gives, with the discrete Fourier transform F(c, m) = sum_d f(c, d) exp(2 pi i m d / N),

    a_n = sum_{c | n} c^(k-1) F(c, n / c),    b_n = sum_{c | n} c^(k-1) F(c, -n / c).

At k = 1 that series vanishes for the irreps without a holomorphic form. Its derivative in s is the
form then, and has -2 ln c for the power in a_n. The constant and the slope follow from S.
"""

import functools
import itertools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.types import A
from diagon_jax.modular.groups import LEVELS, elements, in_doubles
from diagon_jax.modular.polynomials import coefficients
from diagon_jax.modular.reduction import power_of_q

LIGHTEST = -6  # weight
FRACTION_DEPTH = 36  # of that for Gamma(0, x), which gives double precision from x = 2.7 on
# S is imposed at these points. They and their images lie about as high as the fundamental domain.
TRIAL_POINTS = np.array([1.15j, 0.25 + 1.05j, 0.45 + 0.9j])


class Series(NamedTuple):
    """The coefficients of a multiplet, with its components along the last axis."""

    constant: np.ndarray
    slope: np.ndarray
    holomorphic: np.ndarray  # a_n, from n = 1 on
    decaying: np.ndarray  # b_n


def _length(level: int, weight: int) -> int:
    """How many terms give double precision in the fundamental domain."""
    return level * (8 + max(0, 1 - weight) * 2 // 3)


def _scaled_gamma(weight: int, x: A) -> A:
    """The g above. It is a polynomial, or at k = 1 a continued fraction (DLMF 8.4.8 and 6.9.1)."""
    value = 0 * x
    if weight == 1:
        for j in range(FRACTION_DEPTH, 0, -1):
            value = j**2 / (x + (2 * j + 1) - value)
        return 1 / (x + 1 - value)
    for j in range(-weight, -1, -1):
        value = 1 + value * x / (j + 1)
    return value


def _in_numpy(level: int, weight: int, series: Series, tau: np.ndarray) -> np.ndarray:
    """Return the two sums over n."""
    n = np.arange(1, len(series.holomorphic) + 1)
    powers = np.exp(2j * np.pi * np.outer(tau, n) / level)
    damped = powers.conj() * _scaled_gamma(weight, 4 * np.pi * np.outer(tau.imag, n) / level)
    return powers @ series.holomorphic + damped @ series.decaying


def _divisor_sums(group: str, irrep: str, weight: int, fixed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a_n and b_n, up to a common factor. T leaves the component `fixed` unchanged."""
    level = LEVELS[group]
    numbers, inverses = elements(group)
    f = np.zeros((level, level, inverses[irrep].shape[-1]), complex)
    f[:] = irrep == "1"  # the trivial irrep may take all rows, and then has a series at k = 2 too
    for place, (a, b, c, d) in enumerate(itertools.product(range(level), repeat=4)):
        if (a * d - b * c) % level == 1:
            f[c, d] = inverses[irrep][numbers[place], :, fixed]
    transform = np.fft.ifft(f, axis=1)
    transform[abs(transform) < 1e-12] = 0  # exact zeros keep the small components accurate

    length = _length(level, weight)
    holomorphic, decaying = np.zeros((2, length, f.shape[-1]), complex)
    for c in range(1, length + 1):
        power = float(c) ** (weight - 1)
        for m in range(1, length // c + 1):
            factor = -2 * math.log(c) if weight == 1 else power
            holomorphic[c * m - 1] += factor * transform[c % level, m % level]
            decaying[c * m - 1] += power * transform[c % level, -m % level]
    return holomorphic, decaying * (weight < 2)


def _series(group: str, irrep: str, weight: int, fixed: int) -> Series:
    s_matrix = in_doubles(group)[irrep][0]
    unit = np.eye(len(s_matrix))[fixed]
    sums = Series(0 * unit, 0 * unit, *_divisor_sums(group, irrep, weight, fixed))

    def terms(tau: np.ndarray) -> np.ndarray:
        """The constant, the growing term and the sums, each as a multiplet."""
        growing = np.log(tau.imag) if weight == 1 else tau.imag ** (1 - weight)
        rest = _in_numpy(LEVELS[group], weight, sums, tau)
        return np.array([np.outer(np.ones(len(tau)), unit), np.outer(growing, unit), rest])

    tau = TRIAL_POINTS
    defects = terms(-1 / tau) - (-tau[:, None]) ** weight * terms(tau) @ s_matrix.T
    *known, rest = defects.reshape(3, -1)
    constant, slope = np.linalg.lstsq(np.transpose(known), -rest)[0]
    leading = constant if weight == 2 else slope * max(1, 1 - weight)
    whole = sums._replace(constant=constant * unit, slope=slope * unit)
    return Series(*((x / leading).real for x in whole))


@functools.cache
def fourier_series(group: str, weight: int) -> dict[str, Series]:
    """Return the series of each irrep that has a form of this weight, but no holomorphic one.

    One component begins with y^(1-k) / (1-k), with ln y at k = 1, and with 1 at k = 2.
    """
    found = {}
    for irrep, (s_matrix, t_matrix) in in_doubles(group).items():
        fixed = np.flatnonzero(abs(t_matrix.diagonal() - 1) < 1e-9)
        has_parity = np.allclose(s_matrix @ s_matrix, (-1) ** weight * np.eye(len(s_matrix)))
        if (
            weight <= 2
            and len(fixed)
            and has_parity
            and not len(coefficients(group, weight)[irrep])
        ):
            found[irrep] = _series(group, irrep, weight, fixed[0])
    return found


def in_fundamental_domain(group: str, weight: int, tau: Array) -> dict[str, Array]:
    """Sum those series. Each result has the shape (..., dimension)."""
    level = LEVELS[group]
    length = _length(level, weight)
    y = tau.imag[..., None]
    n = np.arange(1, length + 1, dtype=y.dtype).reshape((1,) * tau.ndim + (length,))
    # Each power of t is a whole power of q times one of the first few, which saves exponentials.
    whole, first = (
        power_of_q(tau[..., None], exponents.astype(tau.dtype))
        for exponents in (n[..., : length // level] - 1, n[..., :level] / level)
    )
    powers = (whole[..., :, None] * first[..., None, :]).reshape(*tau.shape, length)
    damped = powers.conj() * _scaled_gamma(weight, 4 * math.pi / level * n * y).astype(tau.dtype)
    growing = (jnp.log(y) if weight == 1 else y ** (1 - weight)).astype(tau.dtype)
    basis = jnp.concatenate([jnp.ones_like(growing), growing, powers, damped], -1)
    return {
        irrep: jnp.matmul(basis, np.vstack(series).astype(tau.dtype), precision="highest")
        for irrep, series in fourier_series(group, weight).items()
    }
