"""The notation of the renormalisation group equations, for one point.

With t = ln(mu / GeV), the equations of both theories have the form

    dg/dt   = rates["g"],                    dlam/dt = rates["lam"],
    dY/dt   = rates[Y] Y                     for Y = Yu, Yd and Ye,
    dYn/dt  = rates["Yn"] Yn + Yn rates["M"] + rates["W"] M,
    dM/dt   = M rates["M"] + transpose,
    dK/dt   = rates["K"] K + transpose.

The rate of a matrix is thus a sum of anomalous dimensions of the fields that it couples.
`rates["W"]` is there only in the Standard Model, while K and M exist side by side.

The functions here take NumPy's arrays as well as JAX's.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from jax import Array

from diagon_jax.running.couplings import CHARGED_YUKAWAS, CouplingDict

Coefficients: TypeAlias = Sequence[Sequence[float]]
Rates: TypeAlias = dict[str, Array]

LOOP = 1 / (16 * math.pi**2)


def dot(a: Array, b: Array) -> Array:
    """The matrix product, in a form that XLA fuses."""
    return (a[:, :, None] * b[None, :, :]).sum(1)


def adj(a: Array) -> Array:
    """The conjugate transpose."""
    return a.conj().T


def tr(a: Array, b: Array | None = None) -> Array:
    """The real part of the trace of a, or of a @ adj(b)."""
    if b is None:
        return sum((a[i, i].real for i in range(1, len(a))), a[0, 0].real)
    return (a.real * b.real + a.imag * b.imag).sum()


def identity(like: Array) -> np.ndarray:
    """The unit matrix, with the size and the precision of another matrix."""
    return np.eye(len(like), dtype=like.real.dtype)


class Squares(NamedTuple):
    """Y adj(Y) for each Yukawa matrix, and the squared gauge couplings."""

    U: Array
    D: Array
    E: Array
    N: Array
    x1: Array
    x2: Array
    x3: Array

    @staticmethod
    def of(y: CouplingDict) -> "Squares":
        U, D, E = (dot(y[name], adj(y[name])) for name in CHARGED_YUKAWAS)
        N = dot(y["Yn"], adj(y["Yn"])) if "Yn" in y else np.zeros(E.shape, E.dtype)
        x1, x2, x3 = (y["g"][i] ** 2 for i in range(3))
        return Squares(U, D, E, N, x1, x2, x3)  # type: ignore[arg-type]


def gauge_one_loop(g: Array, b: Sequence[float]) -> Array:
    """g_i^3 b_i."""
    return g**3 * np.array(b, g.dtype)


def gauge_two_loops(g: Array, squares: Squares, B: Coefficients, C: Coefficients) -> Array:
    """g_i^3 (B_ij g_j^2 - C_i1 tr U - C_i2 tr D - C_i3 tr E)."""
    from_gauge = (np.array(B, g.dtype) * g**2).sum(1)
    columns = np.array(C, g.dtype).T
    from_yukawas = sum(columns[i] * tr(squares[i]) for i in range(3))
    return g**3 * (from_gauge - from_yukawas)


def with_heavy_neutrinos(rates: Rates, y: CouplingDict, squares: Squares, c: int) -> Rates:
    """Add the anomalous dimension of the heavy Majorana neutrinos, c adj(Yn) Yn.

    It acts on Yn from the right. The papers write that part as c N on the left, so it is taken
    out of the rate of Yn here.
    """
    if "M" not in y:
        return rates
    return rates | {"M": c * dot(adj(y["Yn"]), y["Yn"]), "Yn": rates["Yn"] - c * squares.N}


def loop_sum(one_loop: Rates, two_loops: Rates) -> Rates:
    """The rates, from the terms of each order without their loop factors."""
    return {
        name: LOOP * (term + LOOP * two_loops[name] if name in two_loops else term)
        for name, term in one_loop.items()
    }


def slopes_without_majorana_terms(y: CouplingDict, rates: Rates) -> CouplingDict:
    """Return the derivatives in t of g, lam and the Yukawa matrices, leaving out K and M."""
    slopes = {"g": rates["g"], "lam": rates["lam"]}
    for name in (*CHARGED_YUKAWAS, "Yn"):
        if name in y:
            slopes[name] = dot(rates[name], y[name])
    return slopes


def beta_functions(y: CouplingDict, rates: Rates) -> CouplingDict:
    """Return the derivative in t of each coupling, by the equations at the top of this file."""
    beta = slopes_without_majorana_terms(y, rates)
    if "K" in y:
        half = dot(rates["K"], y["K"])
        beta["K"] = half + half.T
    if "M" in y:
        half = dot(y["M"], rates["M"])
        beta["M"] = half + half.T
        beta["Yn"] = beta["Yn"] + dot(y["Yn"], rates["M"])
    if "W" in rates:
        beta["Yn"] = beta["Yn"] + dot(rates["W"], y["M"])
    return beta
