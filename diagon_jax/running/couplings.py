"""What runs, and the checks on it."""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diagon_jax.common.types import Numbers
from diagon_jax.flavour.conventions import convert
from diagon_jax.linalg.checks import as_array, as_matrices, as_rectangles


class Couplings(NamedTuple):
    """The couplings at one scale. Leading batch axes broadcast.

    In the "LR" convention, `-L = conj(Q) y_up H~ u + conj(Q) y_down H d + conj(L) y_charged H e
    + conj(L) y_neutrino H~ N + conj(N^c) m_heavy N / 2 + h.c. + quartic |H|^4`, and
    `m_nu = v^2 / 2 (weinberg - y_neutrino inv(m_heavy) y_neutrino^T)`.

    Attributes:
        y_up: 3x3, as are `y_down` and `y_charged`.
        y_neutrino: 3 x n, for n right-handed neutrinos. Without `m_heavy` they are Dirac.
        m_heavy: their n x n Majorana matrix, in GeV.
        weinberg: 3x3, in 1/GeV.
        gauge: (g1, g2, g3), with g1 = sqrt(5/3) g'; or an array of shape (..., 3).
        quartic: of the Standard Model.

    Example:
        >>> import diagon_jax as dj
        >>> y = [[1e-5, 0, 0], [0, 1e-3, 0], [0, 0, 0.5]]
        >>> dj.Couplings(y, y, y).gauge is None
        True
    """

    y_up: Numbers
    y_down: Numbers
    y_charged: Numbers
    y_neutrino: Numbers | None = None
    m_heavy: Numbers | None = None
    weinberg: Numbers | None = None
    gauge: Numbers | None = None
    quartic: Numbers | None = None


class Susy(NamedTuple):
    """The MSSM holds above `scale`, in GeV.

    The etas are the threshold corrections of the bottom quark, the lighter down quarks and the
    lighter leptons: the barred parameters of Antusch and Maurer, arXiv:1306.6879.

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


# Checked couplings in the "LR" convention, under the symbols of the equations. Yn, M and K may
# be absent.
State: TypeAlias = dict[str, Array]
SYMBOLS = dict(zip(Couplings._fields, ("Yu", "Yd", "Ye", "Yn", "M", "K", "g", "lam"), strict=True))
RANKS = dict.fromkeys(SYMBOLS.values(), 2) | {"g": 1, "lam": 0}


def as_real(x: Numbers, name: str, positive: bool = False) -> Array:
    array = as_array(x, name)
    if jnp.iscomplexobj(array):
        raise TypeError(f"`{name}` must be real.")
    concrete = not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(x))
    if positive and concrete and np.ndim(x) == 0 and not 0 < float(np.asarray(x)) < np.inf:  # type: ignore[arg-type]
        hint = "" if name == "tan_beta" else " Scales are in GeV, not logarithms."
        raise ValueError(f"`{name}` must be positive, not {x}.{hint}")
    return array


def _gauge(gauge: Numbers) -> Array:
    if isinstance(gauge, tuple) and len(gauge) == 3:
        return jnp.stack(jnp.broadcast_arrays(*(as_real(g, "gauge") for g in gauge)), -1)
    array = as_real(gauge, "gauge")
    if array.shape[-1:] != (3,):
        raise ValueError(f"`gauge` has shape {array.shape}; give (g1, g2, g3).")
    return array


def as_state(couplings: Couplings, convention: str) -> State:
    if not isinstance(couplings, Couplings):
        raise TypeError("Give the couplings as dj.Couplings(y_up, y_down, y_charged, ...).")
    state = {}
    for name, x in couplings._asdict().items():
        if x is None and name not in Couplings._fields[:3]:
            continue
        if name in ("gauge", "quartic"):
            state[SYMBOLS[name]] = _gauge(x) if name == "gauge" else as_real(x, name)
            continue
        m = (
            as_rectangles(x, name)
            if name == "y_neutrino"
            else as_matrices(x, name, None if name == "m_heavy" else 3)
        )
        m = convert(m, convention)
        state[SYMBOLS[name]] = m / 2 + m.mT / 2 if name in ("m_heavy", "weinberg") else m
    if "M" in state and "Yn" not in state:
        raise ValueError("`m_heavy` needs `y_neutrino`; or give `weinberg` in place of both.")
    if "Yn" in state:
        wanted = 3, state.get("M", state["Yn"]).shape[-1]
        if state["Yn"].shape[-2:] != wanted:
            shape = wanted[::-1] if convention == "RL" else wanted
            raise ValueError(
                f"`y_neutrino` must be {shape[0]}x{shape[1]} in the convention {convention!r}, for "
                "three doublets and the states of `m_heavy`. It may need transposing."
            )
        if "K" in state and "M" not in state:
            raise ValueError("`y_neutrino` beside `weinberg` needs `m_heavy`.")
    return state


def as_couplings(state: State, convention: str) -> Couplings:
    return Couplings(
        **{
            name: convert(state[symbol], convention) if RANKS[symbol] == 2 else state[symbol]
            for name, symbol in SYMBOLS.items()
            if symbol in state
        }
    )
