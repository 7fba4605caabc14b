"""One step of the classical Runge-Kutta method of fourth order, for one point.

For dz/dt = f(z, t) and a step h (Hairer, Norsett and Wanner, "Solving Ordinary Differential
Equations I", section II.1),

    k1 = f(z, t),                  k2 = f(z + h k1 / 2, t + h / 2),
    k3 = f(z + h k2 / 2, t + h / 2),   k4 = f(z + h k3, t + h),
    z(t + h) = z + h (k1 + 2 k2 + 2 k3 + k4) / 6.

The unknowns z are not the Majorana matrices themselves, but the rescalings of the fields since
the step began: ZL for the lepton doublets, and ZN for the heavy neutrinos. With K0 and M0 as they
were then,

    K = ZL K0 ZL^T,    M = ZN^T M0 ZN,    Yn = z["Yn"] ZN.

The error of the step is then an error of the rescalings. It cannot give a mass to a massless
state, nor spoil a cancellation in Yn inv(M) Yn^T that supersymmetry protects.
"""

from collections.abc import Callable
from typing import TypeAlias

import jax.numpy as jnp
from jax import Array, lax

from diagon_jax.running.couplings import CouplingDict
from diagon_jax.running.notation import Rates, dot, slopes_without_majorana_terms

Equations: TypeAlias = Callable[[CouplingDict, Array], Rates]  # of the couplings and ln(mu / GeV)
Unknowns: TypeAlias = dict[str, Array]

# The Butcher tableau, in units of the step. A row holds where a stage lies, where the next one
# does, and the stage's weight.
TABLEAU = ((0, 1 / 2, 1 / 6), (1 / 2, 1 / 2, 1 / 3), (1 / 2, 1, 1 / 3), (1, 0, 1 / 6))


def _unknowns(y: CouplingDict) -> Unknowns:
    """Return the unknowns at the beginning of a step, where no field is rescaled yet."""
    z = {name: value for name, value in y.items() if name not in ("K", "M")}
    if "K" in y:
        z["ZL"] = jnp.zeros_like(y["K"]) + jnp.eye(3, dtype=y["K"].dtype)
    if "M" in y:
        z["ZN"] = jnp.zeros_like(y["M"]) + jnp.eye(len(y["M"]), dtype=y["M"].dtype)
    return z


def _couplings(z: Unknowns, initial: CouplingDict) -> CouplingDict:
    y = {name: value for name, value in z.items() if name in initial}
    if "ZL" in z:
        y["K"] = dot(dot(z["ZL"], initial["K"]), z["ZL"].T)
    if "ZN" in z:
        y["M"] = dot(dot(z["ZN"].T, initial["M"]), z["ZN"])
        y["Yn"] = dot(z["Yn"], z["ZN"])
    return y


def _slopes(z: Unknowns, initial: CouplingDict, rates: Rates) -> Unknowns:
    """dz/dt, which follows from the equations in notation.py."""
    slopes = slopes_without_majorana_terms(z, rates)
    if "ZL" in z:
        slopes["ZL"] = dot(rates["K"], z["ZL"])
    if "ZN" in z:
        slopes["ZN"] = dot(z["ZN"], rates["M"])
    if "W" in rates:
        slopes["Yn"] = slopes["Yn"] + dot(rates["W"], dot(z["ZN"].T, initial["M"]))
    return slopes


def step(equations: Equations, y: CouplingDict, t: Array, h: Array) -> CouplingDict:
    """The couplings at t + h. The stages are a loop, so the equations are compiled once."""
    first = _unknowns(y)

    def stage(carry: tuple[Unknowns, Unknowns], row: Array) -> tuple[tuple, None]:
        trial, total = carry
        offset, next_offset, weight = h * row
        slopes = _slopes(trial, y, equations(_couplings(trial, y), t + offset))
        trial = {name: first[name] + next_offset * slopes[name] for name in first}
        total = {name: total[name] + weight * slopes[name] for name in first}
        return (trial, total), None

    (_, last), _ = lax.scan(stage, (first, first), jnp.asarray(TABLEAU, t.dtype))
    moved = _couplings(last, y)
    symmetric = {name: (moved[name] + moved[name].T) / 2 for name in ("K", "M") if name in y}
    return moved | symmetric
