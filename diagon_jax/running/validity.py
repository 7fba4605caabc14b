"""Warnings for input that lies outside the reach of the equations.

Each check looks at concrete numbers on the host. See common/guards.py for what JAX traces.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from diagon_jax.common.checks import warn
from diagon_jax.common.guards import can_guard
from diagon_jax.common.types import Numbers
from diagon_jax.running import landau_poles, measured, mssm, standard_model
from diagon_jax.running.couplings import Couplings, Susy
from diagon_jax.running.integration import Trajectory
from diagon_jax.running.notation import LOOP

W_MASS = 80.0  # GeV, rounded down; below it the electroweak symmetry is broken
PLANCK_MASS = 1.23e19  # GeV, rounded up
# Two scales count as equal within this share, which covers the digits of an SLHA file.
SAME_SCALE = 1e-6
# A coupling is taken for another convention's if it is that of the measured one within this
# share. The conventions themselves differ by 22% or more.
RESEMBLANCE = 0.08
# Up to this scale in GeV the quartic coupling is large enough to tell its conventions apart.
QUARTIC_RECOGNISABLE = 1e3
# The mean slope of the measured quartic coupling in ln(mu), from M_Z to that scale.
QUARTIC_SLOPE = -0.018
# The seesaw formula is off by the square of the mixing with the heavy states, here 1%.
LARGEST_MIXING = 0.1
# A coupling that was this large when it was last seen is named as a cause of a Landau pole.
STRONG = 2.0


class Scales(NamedTuple):
    """The scales of a run in GeV, on the host."""

    start: np.ndarray
    end: np.ndarray
    susy: np.ndarray  # infinite without supersymmetry


def _check_range(scales: Scales) -> Iterator[str]:
    lowest = np.fmin(scales.start, scales.end)
    if (lowest < W_MASS).any():
        yield (
            f"The run reaches {np.nanmin(lowest):g} GeV, but its equations have six flavours and "
            "an unbroken electroweak symmetry, which do not hold below the weak scale. Masses "
            "there come out wrong, by 15% at 2 GeV. Stop at M_Z = 91.1876 GeV, and go on with a "
            "program for QCD and QED, such as RunDec."
        )
    highest = np.fmax(scales.start, scales.end)
    if (highest > PLANCK_MASS).any():
        yield (
            f"The run reaches {np.nanmax(highest):g} GeV, above the Planck mass, where gravity "
            "cannot be left out. Check that the scales are in GeV."
        )


def _check_start_theory(scales: Scales, start_theory: str | None) -> Iterator[str]:
    at_scale = abs(scales.start / scales.susy - 1) <= SAME_SCALE
    above = scales.start > scales.susy
    if start_theory is None and (at_scale & ~above).any():
        yield (
            "The run starts at susy.scale, so the couplings are taken as the Standard Model's. "
            'If they are the MSSM\'s, as in an SLHA file, pass start_theory="MSSM"; if not, "SM".'
        )
    if start_theory is not None and (~at_scale & (above != (start_theory == "MSSM"))).any():
        yield (
            f"start_theory={start_theory!r} is ignored, as the run starts where the other theory "
            "holds. Set susy.scale to the scale at which the couplings are given."
        )


def _resembles(given: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return abs(given - expected) < RESEMBLANCE * expected


def _expected_gauge(scales: Scales) -> np.ndarray:
    """The measured couplings at the start, by the one-loop solution 1/g^2 = 1/g0^2 - 2 k b t."""
    standard_top = np.minimum(scales.start, scales.susy)
    in_standard_model = np.log(standard_top / measured.M_Z)[..., None] * standard_model.b
    in_mssm = np.log(scales.start / standard_top)[..., None] * mssm.b
    return (np.array(measured.GAUGE) ** -2 - 2 * LOOP * (in_standard_model + in_mssm)) ** -0.5


def _check_gauge(gauge: Numbers, scales: Scales) -> Iterator[str]:
    if isinstance(gauge, tuple):
        gauge = np.stack(np.broadcast_arrays(*map(np.asarray, gauge)), -1)
    given = np.asarray(gauge)
    expected = _expected_gauge(scales)
    if _resembles(given, expected * [math.sqrt(3 / 5), 1, 1]).all(-1).any():
        yield (
            "The first gauge coupling looks like the hypercharge coupling g'. `gauge` takes the "
            "GUT normalisation g1 = sqrt(5/3) g'; multiply it by 1.291."
        )
    if _resembles(given, expected**2 / (4 * math.pi)).all(-1).any():
        yield "`gauge` looks like the alphas; give g = sqrt(4 pi alpha)."
    reversed_order = _resembles(given, expected[..., ::-1]).all(-1)
    if (reversed_order & ~_resembles(given, expected).all(-1)).any():
        yield "`gauge` looks like (g3, g2, g1); give it in the order (g1, g2, g3)."


def _check_quartic(quartic: Numbers, scales: Scales) -> Iterator[str]:
    expected = measured.QUARTIC + QUARTIC_SLOPE * np.log(scales.start / measured.M_Z)
    for factor in (2, 4):
        suspect = _resembles(np.asarray(quartic), factor * expected)
        if (suspect & (scales.start <= QUARTIC_RECOGNISABLE)).any():
            yield (
                f"`quartic` looks like the coefficient of |H|^4 / {factor}. Its normalisation here "
                f"is quartic |H|^4, about 0.14 at M_Z; divide it by {factor}."
            )


def _check_heavy_states(couplings: Couplings, convention: str, scales: Scales) -> Iterator[str]:
    heavy = np.nan_to_num(np.asarray(couplings.m_heavy, complex), posinf=0, neginf=0)
    heavy = heavy / 2 + heavy.mT / 2
    heaviest = np.linalg.svd(heavy, compute_uv=False)[..., 0]
    if ((scales.end > scales.start) & (heaviest > scales.start * (1 + SAME_SCALE))).any():
        yield (
            "The run goes upwards from below the mass of a heavy neutrino, which it treats as "
            "present all the way. Run without `y_neutrino` and `m_heavy` up to that mass, and add "
            "them there."
        )
    yukawa = np.nan_to_num(np.asarray(couplings.y_neutrino, complex), posinf=0, neginf=0)
    yukawa = yukawa.mT if convention == "RL" else yukawa
    mixing = abs(yukawa @ np.linalg.pinv(heavy)) * measured.VEV / math.sqrt(2)
    if (mixing > LARGEST_MIXING).any():
        yield (
            f"A heavy neutrino mixes with the light ones by {mixing.max():.2g}. The seesaw "
            "formula, on which the thresholds rest, is off by the square of that. Check that "
            "`m_heavy` is in GeV."
        )


def check_input(
    couplings: Couplings,
    start: Numbers,
    end: Numbers,
    susy: Susy | None,
    start_theory: str | None,
    convention: str,
) -> None:
    """Warn of each reason why the equations may not hold."""
    given = (start, end, math.inf if susy is None else susy.scale)
    if not can_guard(given):
        return
    scales = Scales(*(np.asarray(scale, float) for scale in given))
    with np.errstate(all="ignore"):
        messages = [*_check_range(scales), *_check_start_theory(scales, start_theory)]
        if couplings.gauge is not None and can_guard(couplings.gauge):
            messages += _check_gauge(couplings.gauge, scales)
        if couplings.quartic is not None and can_guard(couplings.quartic):
            messages += _check_quartic(couplings.quartic, scales)
        if couplings.m_heavy is not None and can_guard((couplings.m_heavy, couplings.y_neutrino)):
            messages += _check_heavy_states(couplings, convention, scales)
    for message in messages:
        warn(message)


def check_for_poles(trajectory: Trajectory) -> None:
    """Warn if a point with finite input has met a Landau pole, and name the coupling."""
    if not can_guard(trajectory):
        return
    failed = np.isnan(np.asarray(trajectory.y["lam"])).ravel()
    sizes = np.asarray(trajectory.last_seen.sizes).reshape(len(failed), len(landau_poles.NAMES))
    poles = np.flatnonzero(failed & np.isfinite(sizes).all(-1))
    if not len(poles):
        return
    first = sizes[poles[0]]
    shares = first / landau_poles.LIMITS
    causes = np.flatnonzero((first > STRONG) | (shares == shares.max()))
    named = " and ".join(f"{landau_poles.NAMES[i]} = {first[i]:.3g}" for i in causes)
    scale = math.exp(np.asarray(trajectory.last_seen.t).ravel()[poles[0]])
    which = "The run gives NaN"
    if len(failed) > 1:
        which += f" for {len(poles)} of {len(failed)} points"
    warn(
        f"{which}, as a coupling meets a Landau pole: {named} at {scale:.3g} GeV"
        f"{'' if len(failed) == 1 else ' in the first'}. Take smaller couplings, a less extreme "
        "tan_beta or a shorter run. A Yukawa coupling is a mass over 174 GeV."
    )
