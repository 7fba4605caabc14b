"""The measurements at M_Z, run up to another scale with their errors."""

from collections.abc import Mapping

import jax
import numpy as np

from diagon_jax.common.checks import finite, positive
from diagon_jax.model.measurements.formulas import Asymmetric, Gaussian
from diagon_jax.running import measured
from diagon_jax.running.couplings import Susy, as_couplings
from diagon_jax.running.observables import yukawa_observables
from diagon_jax.running.run import run
from diagon_jax.tracing.runtime import double_precision

# What two loops miss, as a share: the difference from SMDR's three loops and more at 1e16 GeV.
TRUNCATION = {"Yu": 2e-3, "Yd": 2e-3, "Ye": 6e-4}


def _checked(scale: float | None, susy: Susy | None) -> tuple[float, Susy | None]:
    if scale is None:
        raise ValueError("`susy` needs a `scale` to run to.")
    if (mu := positive(scale, "The scale")) < 0.995 * measured.M_Z:
        raise ValueError(f"The scale must be M_Z = {measured.M_Z} GeV or above, not {scale}.")
    if susy is not None and not isinstance(susy, Susy):
        raise TypeError("`susy` must be dj.Susy(scale, tan_beta), or None.")
    susy = susy and Susy(*(finite(x, f"Susy's {name}") for name, x in susy._asdict().items()))
    if susy and float(np.asarray(susy.scale)) < measured.M_Z:
        raise ValueError(f"The SUSY scale must be M_Z or above, not {susy.scale}.")
    return mu, susy if susy and mu > float(np.asarray(susy.scale)) else None


def described(scale: float | None, susy: Susy | None) -> tuple[str, str]:
    mu, susy = _checked(scale, susy)
    theory = f"DR-bar, MSSM with {susy}" if susy else "MS-bar, full Standard Model"
    return f"{mu:g} GeV", f"{theory}; run from M_Z at two loops"


def _with_each_input_shifted(
    scale: float, susy: Susy | None
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Return the values at M_Z and at the scale.

    The central ones come first, then those with each input one error higher.
    """
    shifts = [{name: value + plus} for name, (value, plus, _) in measured.inputs().items()]
    points = [measured.at_m_z(**shift) for shift in ({}, *shifts)]
    with double_precision():
        low = as_couplings(jax.tree.map(lambda *x: np.stack(x), *points), "LR")
        high = run(low, measured.M_Z, scale, susy=susy, start_theory="SM", steps=64)
        both = yukawa_observables(low), yukawa_observables(high, tan_beta=susy and susy.tan_beta)
        before, after = (
            {name: np.asarray(x) for name, x in observables.items()} for observables in both
        )
    if not all(np.isfinite(x).all() for x in after.values()):
        raise ValueError(
            f"A coupling meets a Landau pole below {scale:g} GeV; lower the scale, or take a less "
            "extreme tan_beta."
        )
    return before, after


def masses(scale: float, susy: Susy | None) -> dict[str, Gaussian]:
    after = _with_each_input_shifted(*_checked(scale, susy))[1]
    evolved = {}
    for symbol, names in measured.FERMIONS.items():
        for key in (f"m_{name}" for name in names):
            value = after[key][0]
            shifts = after[key][1:] - after[key][0]
            evolved[key] = Gaussian(
                value, np.hypot(np.linalg.norm(shifts), TRUNCATION[symbol] * value)
            )
    return evolved


def mixing(
    low: Mapping[str, Asymmetric], scale: float | None, susy: Susy | None
) -> dict[str, Asymmetric]:
    """Each published value keeps its own errors, scaled as the errors of the inputs are."""
    before, after = _with_each_input_shifted(*_checked(scale, susy))
    evolved = {}
    own = np.array([name.startswith("ckm") for name in measured.inputs()])
    for name, row in low.items():
        old = before[name][1:] - before[name][0]
        new = after[name][1:] - after[name][0]
        stretch = np.linalg.norm(new[own]) / np.linalg.norm(old[own])
        change = after[name][0] - before[name][0]
        # A small change is known better than the whole value.
        truncation = min(TRUNCATION["Yd"] * abs(after[name][0]), 0.02 * abs(change))
        other = np.hypot(np.linalg.norm(new[~own]), truncation)
        value = after[name][0] + stretch * (row.value - before[name][0])
        plus, minus = np.hypot(stretch * np.array([row.plus, row.minus]), other)
        evolved[name] = Asymmetric(value, plus, minus, period=row.period)
    return evolved
