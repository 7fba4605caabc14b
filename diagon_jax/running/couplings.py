"""The couplings that run, and the checks on what a user gives."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.guards import is_concrete
from diagon_jax.common.types import Numbers
from diagon_jax.flavour.conventions import convert
from diagon_jax.linalg.checks import as_array, as_matrices, as_rectangles


class _CouplingFields(NamedTuple):
    y_up: Array
    y_down: Array
    y_charged: Array
    y_neutrino: Array = None  # type: ignore[assignment]
    m_heavy: Array = None  # type: ignore[assignment]
    weinberg: Array = None  # type: ignore[assignment]
    gauge: Array = None  # type: ignore[assignment]
    quartic: Array = None  # type: ignore[assignment]


class Couplings(_CouplingFields):
    """The couplings at one scale, as a named tuple. Leading batch axes broadcast.

    In the "LR" convention, `-L = conj(Q) y_up H~ u + conj(Q) y_down H d + conj(L) y_charged H e
    + conj(L) y_neutrino H~ N + conj(N^c) m_heavy N / 2 + h.c. + quartic |H|^4`, and
    `m_nu = v^2 / 2 (weinberg - y_neutrino inv(m_heavy) y_neutrino^T)`.

    All but the first three are optional, and None if they are left out.

    Attributes:
        y_up: the Yukawa matrix of the up quarks, of shape (..., 3, 3).
        y_down: that of the down quarks.
        y_charged: that of the charged leptons.
        y_neutrino: of shape (..., 3, n), for n right-handed neutrinos. Without `m_heavy` they
            are Dirac neutrinos.
        m_heavy: their Majorana matrix, of shape (..., n, n), in GeV.
        weinberg: the coefficient of the Weinberg operator, of shape (..., 3, 3), in 1/GeV.
        gauge: (g1, g2, g3), with g1 = sqrt(5/3) g'; or an array of shape (..., 3).
        quartic: the Higgs coupling of the Standard Model, about 0.14 at M_Z.

    Example:
        >>> import diagon_jax as dj
        >>> y = [[1e-5, 0, 0], [0, 1e-3, 0], [0, 0, 0.5]]
        >>> dj.Couplings(y, y, y).gauge is None
        True
    """

    __slots__ = ()

    # A type checker lets numbers and lists go in, and takes what comes out for arrays.
    if TYPE_CHECKING:

        def __new__(
            cls,
            y_up: Numbers,
            y_down: Numbers,
            y_charged: Numbers,
            y_neutrino: Numbers | None = None,
            m_heavy: Numbers | None = None,
            weinberg: Numbers | None = None,
            gauge: Numbers | None = None,
            quartic: Numbers | None = None,
        ) -> Couplings: ...

        def _replace(self, **changes: Numbers | None) -> Couplings: ...  # type: ignore[override]


class Susy(NamedTuple):
    """Where the MSSM begins, and how it is matched to the Standard Model.

    The etas are the barred parameters of Antusch and Maurer, arXiv:1306.6879. Each field may be
    an array over a batch.

    Attributes:
        scale: in GeV. The MSSM holds above it.
        tan_beta: the ratio of the two vacuum expectation values.
        eta_b: the threshold correction of the bottom quark, as a fraction of its mass.
        eta_q: that of the lighter down quarks.
        eta_l: that of the lighter charged leptons.

    Example:
        >>> import diagon_jax as dj
        >>> dj.Susy(scale=3e3, tan_beta=10).eta_b
        0.0
    """

    scale: Numbers
    tan_beta: Numbers
    eta_b: Numbers = 0.0
    eta_q: Numbers = 0.0
    eta_l: Numbers = 0.0


# Checked couplings in the "LR" convention, under the symbols of the equations. The symbols Yn, M
# and K may be absent.
CouplingDict: TypeAlias = dict[str, Array]
SYMBOLS = {
    "y_up": "Yu",
    "y_down": "Yd",
    "y_charged": "Ye",
    "y_neutrino": "Yn",
    "m_heavy": "M",
    "weinberg": "K",
    "gauge": "g",
    "quartic": "lam",
}
CHARGED_YUKAWAS = ("Yu", "Yd", "Ye")
# How many axes each coupling has at one point.
RANKS = dict.fromkeys(SYMBOLS.values(), 2) | {"g": 1, "lam": 0}


def as_real(value: Numbers, name: str) -> Array:
    """A real array."""
    array = as_array(value, name)
    if jnp.iscomplexobj(array):
        raise TypeError(f"`{name}` must be real.")
    return array


def as_positive(value: Numbers, name: str) -> Array:
    """A real array. A single concrete number must be positive; a bad point in a batch gives NaN."""
    array = as_real(value, name)
    if is_concrete(value) and array.ndim == 0 and not 0 < float(np.asarray(value)) < np.inf:
        hint = "" if name == "tan_beta" else " Scales are in GeV, not logarithms."
        raise ValueError(f"`{name}` must be positive, not {value}.{hint}")
    return array


def _as_gauge(gauge: Numbers) -> Array:
    if isinstance(gauge, tuple) and len(gauge) == 3:
        return jnp.stack(jnp.broadcast_arrays(*(as_real(g, "gauge") for g in gauge)), -1)
    array = as_real(gauge, "gauge")
    if array.shape[-1:] != (3,):
        raise ValueError(f"`gauge` has shape {array.shape}; give (g1, g2, g3).")
    return array


def _checked(name: str, value: Numbers, convention: str) -> Array:
    """One field of `Couplings`, in the "LR" convention."""
    if name == "gauge":
        return _as_gauge(value)
    if name == "quartic":
        return as_real(value, name)
    if name == "y_neutrino":
        return convert(as_rectangles(value, name), convention)
    size = None if name == "m_heavy" else 3
    matrix = convert(as_matrices(value, name, size), convention)
    if name in ("m_heavy", "weinberg"):
        return matrix / 2 + matrix.mT / 2
    return matrix


def _check_neutrino_sector(y: CouplingDict, convention: str) -> None:
    if "Yn" not in y:
        if "M" in y:
            raise ValueError("`m_heavy` needs `y_neutrino`; or give `weinberg` in place of both.")
        return
    singlets = y.get("M", y["Yn"]).shape[-1]
    if y["Yn"].shape[-2:] != (3, singlets):
        shape = f"{singlets}x3" if convention == "RL" else f"3x{singlets}"
        raise ValueError(
            f"`y_neutrino` must be {shape} in the convention {convention!r}, for "
            "three doublets and the states of `m_heavy`. It may need transposing."
        )
    if "K" in y and "M" not in y:
        raise ValueError("`y_neutrino` beside `weinberg` needs `m_heavy`.")


def as_dict(couplings: Couplings, convention: str) -> CouplingDict:
    """Check what a user gave, and put it under the symbols of the equations."""
    if not isinstance(couplings, Couplings):
        raise TypeError("Give the couplings as dj.Couplings(y_up, y_down, y_charged, ...).")
    y = {
        SYMBOLS[name]: _checked(name, value, convention)
        for name, value in couplings._asdict().items()
        if value is not None or SYMBOLS[name] in CHARGED_YUKAWAS
    }
    _check_neutrino_sector(y, convention)
    return y


def as_couplings(y: CouplingDict, convention: str) -> Couplings:
    """The way back from `as_dict`."""
    fields = {}
    for name, symbol in SYMBOLS.items():
        if symbol in y:
            fields[name] = convert(y[symbol], convention) if RANKS[symbol] == 2 else y[symbol]
    return Couplings(**fields)
