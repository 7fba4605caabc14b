"""`leptogenesis`: from a seesaw's couplings to the baryon asymmetry of the universe."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diagon_jax.common.checks import check_option, warn, whole
from diagon_jax.common.guards import can_guard
from diagon_jax.common.rounding import divide_up
from diagon_jax.common.types import Numbers
from diagon_jax.flavour.conventions import Convention, convert
from diagon_jax.flavour.safe_math import promoting
from diagon_jax.heavy_neutrinos.boltzmann import RELATIVISTIC_NUMBER, Plasma, final_b_minus_l
from diagon_jax.heavy_neutrinos.decays import Regulator, decays
from diagon_jax.heavy_neutrinos.time_grid import FIRST_Z
from diagon_jax.linalg.checks import as_matrices, as_rectangles
from diagon_jax.linalg.decompositions import diagonalize, diagonalize_symmetric
from diagon_jax.linalg.small_matrices import as_complex, matmul, one_batch

DEGREES_OF_FREEDOM = 106.75  # g* of the Standard Model
PLANCK_MASS = 1.220890e19  # GeV
# The Hubble rate is T^2 over this mass.
HUBBLE_MASS = PLANCK_MASS / math.sqrt(4 * math.pi**3 * DEGREES_OF_FREEDOM / 45)
# Sphalerons turn 28/79 of B - L into baryons, and the photons made later dilute them.
ETA_PER_B_MINUS_L = 28 / 79 * (43 / 11) / DEGREES_OF_FREEDOM
LEPTON_YUKAWAS = np.array([0.000510999, 0.105658, 1.77693]) / 174.104
FLAVOUR_DAMPING = 8e-3  # the rate of a charged lepton's interactions, over y^2 T

DEFAULT_STEPS = 448  # with 320, one random point in a thousand is off by more than 1%
MIN_STEPS = 64
# The error is the difference from a run with this share of the steps, which begins this much later.
COARSER = 2 / 3
LATER = 1.5
# The two runs share their Bessel functions and can agree by chance, so the error has a floor.
MIN_RELATIVE_ERROR = 1e-6
ROUNDINGS = 16  # that an asymmetry or a mass may have suffered
POINTS_AT_ONCE = 64  # on a CPU, so that they stay in its cache

# The reach of the equations, in GeV. Sphalerons stop at 130 GeV, and the asymmetry must be
# complete by then. Above the heaviest mass, the scatterings with Delta L = 2 wash it out.
COLDEST = 200.0
LAST_WASHOUT_Z = 10.0
HEAVIEST = 1e14
# Below K = 1, scatterings make most of the heavy states of an empty universe. With them the
# efficiency is at most about K / 4 (Giudice et al., hep-ph/0310123, eq. 40). A state matters if it
# could then make this share of the asymmetry.
WEAK_EFFICIENCY = 1 / 4
NOTABLE_SHARE = 0.3


class _Method(NamedTuple):
    thermal: bool
    regulator: Regulator
    steps: int
    error: bool


class _Outcome(NamedTuple):
    eta: Array
    eta_error: Array
    masses: Array
    k: Array
    epsilon: Array
    epsilon_sizes: Array  # the sum over the flavours, without their signs
    relative_widths: Array


def _one_point(method: _Method, h: Array, masses: Array, lepton_yukawas: Array) -> _Outcome:
    decay = decays(h, masses, method.regulator)
    k = decay.relative_widths * (HUBBLE_MASS / masses)
    rates = FLAVOUR_DAMPING * lepton_yukawas**2 * (HUBBLE_MASS / masses[0])
    plasma = Plasma.of(masses / masses[0], k, decay.asymmetries, decay.projectors, rates)
    b_minus_l = final_b_minus_l(plasma, method.thermal, method.steps, FIRST_Z)

    error = jnp.zeros_like(b_minus_l)
    if method.error:
        steps = round(COARSER * method.steps)
        coarse = final_b_minus_l(lax.stop_gradient(plasma), method.thermal, steps, LATER * FIRST_Z)
        rounding = ROUNDINGS * jnp.finfo(masses.dtype).eps
        least_gap = jnp.min(jnp.diff(masses) / masses[1:], initial=1)
        error = abs(coarse - b_minus_l) + MIN_RELATIVE_ERROR * abs(b_minus_l)
        error += rounding * RELATIVISTIC_NUMBER * decay.term_sizes.sum()
        error += rounding / jnp.maximum(least_gap, rounding) * abs(b_minus_l)
    return _Outcome(
        eta=ETA_PER_B_MINUS_L * b_minus_l,
        eta_error=ETA_PER_B_MINUS_L * lax.stop_gradient(error),
        masses=masses,
        k=k,
        epsilon=plasma.sources[:, :3].sum(1),
        epsilon_sizes=abs(plasma.sources[:, :3]).sum(1),
        relative_widths=decay.relative_widths,
    )


@functools.partial(jax.jit, static_argnums=0)
@promoting
def _all_points(method: _Method, y: Array, m_heavy: Array, y_charged: Array | None) -> _Outcome:
    if y_charged is None:
        y, m_heavy = one_batch(as_complex(y), m_heavy)
        lepton_yukawas = jnp.zeros_like(y[..., 0].real) + LEPTON_YUKAWAS.astype(y.real.dtype)
    else:
        y, m_heavy, y_charged = one_batch(as_complex(y), m_heavy, y_charged)
        lepton_yukawas, u_left, _ = diagonalize(y_charged)
        y = matmul(u_left, y)
    masses, u = diagonalize_symmetric(m_heavy)
    is_sound = (masses[..., :1] > 0) & jnp.isfinite(y).all((-2, -1))[..., None]
    arguments = matmul(y, u.mT), jnp.where(is_sound, masses, jnp.nan), lepton_yukawas

    batch = masses.shape[:-1]
    solve = functools.partial(_one_point, method)
    on_one_cpu = jax.default_backend() == "cpu" and jax.device_count() == 1
    if on_one_cpu and all(isinstance(n, int) for n in batch) and math.prod(batch) > POINTS_AT_ONCE:
        return _in_blocks(solve, batch, arguments)
    for _ in batch:
        solve = jax.vmap(solve)
    return solve(*arguments)


def _in_blocks(
    solve: Callable[..., _Outcome], batch: tuple[int, ...], arguments: tuple[Array, ...]
) -> _Outcome:
    count = math.prod(batch)
    # The last block is filled up with copies, so that all blocks share one program.
    index = np.resize(np.arange(count), (divide_up(count, POINTS_AT_ONCE), POINTS_AT_ONCE))
    blocks = [x.reshape(count, *x.shape[len(batch) :])[index] for x in arguments]
    outcome = lax.map(lambda block: jax.vmap(solve)(*block), blocks)
    return jax.tree.map(
        lambda x: x.reshape(-1, *x.shape[2:])[:count].reshape(*batch, *x.shape[2:]), outcome
    )


def _lacks_scatterings(outcome: _Outcome) -> np.ndarray:
    """Mark the states with weak washout that would add notably to the asymmetry."""
    eta, k, epsilon_sizes = map(np.asarray, (outcome.eta, outcome.k, outcome.epsilon_sizes))
    possible = ETA_PER_B_MINUS_L * RELATIVISTIC_NUMBER * epsilon_sizes * WEAK_EFFICIENCY * k
    return (k < 1) & (possible > NOTABLE_SHARE * abs(eta)[..., None])


def _warn_beyond_reach(outcome: _Outcome, thermal: bool) -> None:
    masses, k, relative_widths = map(
        np.asarray, (outcome.masses, outcome.k, outcome.relative_widths)
    )
    widths = masses * relative_widths
    last_temperatures = masses * np.minimum(1 / LAST_WASHOUT_Z, np.sqrt(k))
    rounding = ROUNDINGS * np.finfo(masses.dtype).eps * masses[..., 1:]
    mean_widths = (widths[..., 1:] + widths[..., :-1]) / 2
    problems = {
        "a heavy state is massless or an entry is not finite, which gives NaN": np.isnan(masses),
        "a heavy state decays near the weak scale, where the sphalerons stop, so eta_B does not "
        "hold": (k > 0) & (last_temperatures < COLDEST),
        f"a heavy mass is above {HEAVIEST:g} GeV, where the Delta L = 2 washout, which is left "
        "out, erases part of what that state makes": masses > HEAVIEST,
        "the gap between two heavy masses is below their widths or their rounding, so eta_B is "
        "only qualitative": np.diff(masses) < np.maximum(mean_widths, rounding),
        "a neutrino Yukawa coupling is too large for perturbation theory": relative_widths > 1 / 2,
        "a heavy state with K < 1 makes the asymmetry in an empty universe, where the scatterings "
        "that are left out raise eta_B many times": _lacks_scatterings(outcome) & (not thermal),
    }
    for problem, flags in problems.items():
        if count := int(flags.any(-1).sum()):
            warn(f"In {count} of {math.prod(masses.shape[:-1])} points {problem}.")


def leptogenesis(
    y_neutrino: Numbers,
    m_heavy: Numbers,
    y_charged: Numbers | None = None,
    *,
    initial: Literal["empty", "thermal"] = "empty",
    regulator: Regulator = "sum",
    tan_beta: None = None,
    steps: int = DEFAULT_STEPS,
    error: bool = False,
    convention: Convention = "LR",
) -> dict[str, Array]:
    """The baryon asymmetry from thermal leptogenesis in the Standard Model with a type-I seesaw.

    It solves the flavoured density-matrix equations, with decays and inverse decays. What they
    leave out is worth tens of percent for K > 1, so fit the result with a theory error. Use double
    precision. Input outside their reach gets a warning, unless the call is traced, as under `jit`.

    Args:
        y_neutrino: of shape (..., 3, n) for n heavy states, or (..., n, 3) in the convention "RL".
            Give the couplings at the scale of the heavy masses.
        m_heavy: their Majorana matrix, of shape (..., n, n), in GeV.
        y_charged: of shape (..., 3, 3); by default diagonal, with the measured masses.
        initial: whether the universe begins without heavy states, or with them in equilibrium.
        regulator: what bounds the resonance of two close masses. "sum" takes both widths.
            "pilaftsis" takes one, and gives up to six times more where the gap is below them.
        tan_beta: must be None, as the factors of the MSSM have not been confirmed.
        steps: of the integration. Its error falls with their fifth power.
        error: whether to add `eta_B_error`, which takes two thirds longer.
        convention: of all three matrices, as in `Couplings`. A wrong one flips the sign of eta_B.

    Returns:
        A dict of arrays of the batch's shape. `eta_B` is the ratio of baryons to photons today, and
        `eta_B_error` the error of its integration and rounding. For each heavy state, from the
        lightest on, `M_1` is its mass in GeV, `K_1` its width over the Hubble rate at T = M, and
        `epsilon_1` the B - L that one decay makes. A point with a massless heavy state or an entry
        that is not finite gives NaN.

    Raises:
        ValueError: if the shapes do not fit, an option is unknown, or `tan_beta` is given.

    Example:
        >>> import diagon_jax as dj, numpy as np
        >>> y = np.array([[0, 1], [1, 3], [1, 1]]) * [0.0066, 0.03 * np.exp(1j * np.pi / 3)]
        >>> f"{dj.leptogenesis(y, [[5e10, 0], [0, 1e13]])['eta_B']:.1e}"
        '1.9e-10'
    """
    check_option("initial", initial, ("empty", "thermal"))
    check_option("regulator", regulator, ("sum", "pilaftsis"))
    if tan_beta is not None:
        raise ValueError(
            "Leptogenesis is computed for the Standard Model only, as no second source has "
            "confirmed our factors for the MSSM. Leave out `tan_beta`."
        )
    given = as_rectangles(y_neutrino, "y_neutrino")
    y = convert(given, convention)
    heavy = convert(as_matrices(m_heavy, "m_heavy"), convention)
    charged = None if y_charged is None else as_matrices(y_charged, "y_charged", 3)
    count = heavy.shape[-1]
    if y.shape[-2:] != (3, count):
        wanted = (count, 3) if convention == "RL" else (3, count)
        raise ValueError(
            f"For {count} heavy states in the convention {convention}, `y_neutrino` must have the "
            f"shape {wanted}, not {given.shape[-2:]}. It may need transposing."
        )
    method = _Method(initial == "thermal", regulator, whole(steps, "steps", MIN_STEPS), error)
    outcome = _all_points(
        method, y, heavy, None if charged is None else convert(charged, convention)
    )
    if can_guard(outcome):
        _warn_beyond_reach(outcome, method.thermal)

    results = {"eta_B": outcome.eta} | ({"eta_B_error": outcome.eta_error} if error else {})
    for name, values in (("M", outcome.masses), ("K", outcome.k), ("epsilon", outcome.epsilon)):
        results |= {f"{name}_{i + 1}": values[..., i] for i in range(count)}
    return results
