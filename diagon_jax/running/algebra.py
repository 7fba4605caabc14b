"""The notation of the beta functions, for one point. It takes NumPy's arrays as well as JAX's."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax import Array

from diagon_jax.running.couplings import State

Table = Sequence[Sequence[float]]
LOOP = 1 / (16 * math.pi**2)


def dot(a: Array, b: Array) -> Array:
    """The matrix product, in a form that XLA fuses."""
    return (a[:, :, None] * b[None, :, :]).sum(1)


def adj(a: Array) -> Array:
    return a.conj().T


def tr(a: Array, b: Array | None = None) -> Array:
    """The real part of the trace of a, or of a @ adj(b)."""
    if b is None:
        return sum((a[i, i].real for i in range(1, len(a))), a[0, 0].real)
    return (a.real * b.real + a.imag * b.imag).sum()


def one(like: Array) -> np.ndarray:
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
    def of(y: State) -> "Squares":
        U, D, E = (dot(y[name], adj(y[name])) for name in ("Yu", "Yd", "Ye"))
        N = dot(y["Yn"], adj(y["Yn"])) if "Yn" in y else np.zeros(E.shape, E.dtype)
        return Squares(U, D, E, N, *(y["g"][i] ** 2 for i in range(3)))  # type: ignore[arg-type]


def gauge_terms(
    y: State, s: Squares, b: Sequence[float], B: Table, C: Table
) -> tuple[Array, Array]:
    """g^3 b, and g^3 (B x - C (u, d, e)), where u, d and e are the traces of U, D and E."""
    g = y["g"]
    b_, B_, C_ = (np.array(table, g.dtype) for table in (b, B, C))
    yukawas = sum(C_[:, i] * tr(square) for i, square in enumerate(s[:3]))
    return g**3 * b_, g**3 * ((B_ * g**2).sum(1) - yukawas)


def majorana_terms(y: State, P: Array, a: Array, c: int) -> State:
    """P K + K P^T + a K; and c (R + R^T) for M, with R = M adj(Yn) Yn."""
    found = {}
    if "K" in y:
        PK = dot(P, y["K"])
        found["K"] = PK + PK.T + a * y["K"]
    if "M" in y:
        R = dot(y["M"], dot(adj(y["Yn"]), y["Yn"]))
        found["M"] = c * (R + R.T)
    return found


def assembled(y: State, first: State, second: State) -> State:
    """d/dln(mu), from the terms of each order. A Yukawa matrix has its own on its left."""
    found = {}
    for name, value in y.items():
        term = first[name] + LOOP * second[name] if name in second else first[name]
        found[name] = LOOP * (dot(term, value) if name.startswith("Y") else term)
    return found
