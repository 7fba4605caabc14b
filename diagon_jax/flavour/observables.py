"""Masses, angles and phases as flat dicts, ready to compare with experiment."""

from __future__ import annotations

import functools
from collections import OrderedDict  # jit keeps its order, and sorts a dict
from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array

from diagon_jax.common.checks import check_option, warn, whole
from diagon_jax.common.guards import fires, is_watched
from diagon_jax.common.types import Numbers
from diagon_jax.flavour import beta_decay, extra_states
from diagon_jax.flavour.beta_decay import DecayScales
from diagon_jax.flavour.blocks import in_blocks, is_large
from diagon_jax.flavour.conventions import Convention, Ordering
from diagon_jax.flavour.parameters import FirstRow, quark_parameters, standard_parameters
from diagon_jax.flavour.rephasing import majorana_phases, split_phases
from diagon_jax.flavour.safe_math import promoting, ratio
from diagon_jax.flavour.sectors import (
    Leptons,
    SectorOptions,
    as_neutrinos,
    lepton_sector,
    quark_sector,
)
from diagon_jax.linalg.checks import as_matrices
from diagon_jax.linalg.decompositions import BackendName, Degenerate, Matrices
from diagon_jax.linalg.plain_calls import compiled_when_plain
from diagon_jax.linalg.small_matrices import Entries, binade, square, total

ONE_EV = {"eV": 1.0, "GeV": 1e-9}  # in each unit
DEFAULT_MOMENTUM = 2e8  # eV; that of a nucleon in a nucleus
DEFAULT_BETA_CUT = 10.0  # eV; about the range below the end point that an experiment fits
# Light neutrino masses that add up to less than this are taken to be in GeV, not in eV.
LOOKS_LIKE_GEV = 1e-6


def masses_and_ratios(
    names: Sequence[str], masses: Array, unmoved: Array, massless: Array | None = None
) -> dict[str, Array]:
    """The three lightest masses, and their ratios, which are taken from the `unmoved` ones."""
    observables = {f"m_{name}": masses[..., i] for i, name in enumerate(names)}
    for i, j in ((0, 1), (1, 2), (0, 2)):
        top = unmoved[..., i]
        bottom = unmoved[..., j]
        if massless is not None:  # the inverted ordering puts a rounded zero under a heavier mass
            bottom = jnp.where(massless[..., j] & (bottom < top), 0, bottom)
        observables[f"m_{names[i]}/m_{names[j]}"] = ratio(top, bottom)
    return observables


def one_shape(observables: dict[str, Array]) -> dict[str, Array]:
    """Broadcast all to one batch shape."""
    arrays = jnp.broadcast_arrays(*observables.values())
    return OrderedDict(zip(observables, arrays, strict=True))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _of_large_batch(
    function: Callable[..., dict[str, Array]], settings: tuple, *matrices: Array
) -> Mapping[str, Array]:
    return in_blocks(functools.partial(function, *settings), *matrices)


def _of_quarks(
    doublets: int, options: SectorOptions, m_up: Array, m_down: Array
) -> dict[str, Array]:
    sector = quark_sector(m_up, m_down, doublets, 3, options)
    has_extra = sector.mixing.shape[-2:] != (3, 3)
    deficit = extra_states.row_deficits(sector)[..., 0] if has_extra else 0.0
    observables = {
        **masses_and_ratios("uct", sector.up.masses, sector.up.unmoved),
        **masses_and_ratios("dsb", sector.down.masses, sector.down.unmoved),
        **quark_parameters(sector.mixing[..., :3, :3], FirstRow(sector.down.unmoved, deficit)),
    }
    if has_extra:
        observables |= extra_states.vector_like(sector, options.backend)
    return one_shape(observables)


@compiled_when_plain("m_up", "m_down")
@promoting
def quark_observables(
    m_up: Matrices,
    m_down: Matrices,
    *,
    doublets: int = 3,
    convention: Convention = "LR",
    backend: BackendName = "auto",
    degenerate: Degenerate = "freeze",
) -> dict[str, Array]:
    """The quark masses, and the parameters of the CKM matrix.

    Args:
        m_up: up-type mass or Yukawa matrices, of shape (..., n, n) with n >= 3, in any unit.
        m_down: the same for the down type, whose size may differ.
        doublets: how many of the left-handed fields, which come first, are doublets.
        convention: as for `ckm`.
        backend: as for `diagonalize`.
        degenerate: as for `diagonalize`.

    Returns:
        A dict of arrays with the batch shape: the masses `m_u` to `m_b` in the unit of the input,
        ratios such as `m_u/m_c`, and everything in `ckm_parameters`. Angles are in radians, and
        phases in [0, 2 pi). With larger matrices than 3x3 these keys are for the three lightest
        quarks, and there are also `m_T1`, `m_B1`, `V_uB1`, `V_T1d` and so on; `deficit_u`,
        `deficit_c` and `deficit_t`; and `Z_ds`, `Z_db`, `Z_sb`, `Z_uc`, `Z_ut` and `Z_ct`.

    Raises:
        ValueError: if a matrix is not square or is too small, or an option is unknown.

    Example:
        >>> import diagon_jax as dj, jax.numpy as jnp
        >>> down = dj.dirac_matrix([1, 20, 900], dj.mixing_matrix(0.227, 0.004, 0.042, 1.15))
        >>> quarks = dj.quark_observables(jnp.diag(jnp.array([1, 500, 1e5])), down)
        >>> round(float(quarks["ckm_delta"]), 3)
        1.15
    """
    m_up = as_matrices(m_up, "m_up")
    m_down = as_matrices(m_down, "m_down")
    settings = (whole(doublets, "doublets", 3), SectorOptions(convention, backend, degenerate))
    if is_large(m_up, m_down):
        return dict(_of_large_batch(_of_quarks, settings, m_up, m_down))
    return dict(_of_quarks(*settings, m_up, m_down))


def _squared_difference(a: Array, b: Array) -> Array:
    """a^2 - b^2. The product is exact at equal masses, but its derivatives cancel at zero ones."""
    alike = (a < 2 * b) & (b < 2 * a)
    return jnp.where(alike, (a - b) * (a + b), a * a - b * b)


def _splittings(masses: Array, inverted: Array) -> tuple[Array, Array]:
    """The solar and the atmospheric one."""
    m1, m2, m3 = (masses[..., i] for i in range(3))
    return _squared_difference(m2, m1), _squared_difference(m3, jnp.where(inverted, m2, m1))


@functools.partial(jax.jit, static_argnums=1, inline=True)
def _of_light_leptons(sector: Leptons, majorana: bool) -> dict[str, Array]:
    light = sector.neutrinos.masses[..., :3]
    unmoved = sector.neutrinos.unmoved[..., :3]
    # The squares are taken in units of the heaviest light mass, so that none underflows.
    unit, inverse = binade(light.max(-1))
    solar, atmospheric = _splittings(light * inverse[..., None], sector.inverted)

    first_row = FirstRow(unmoved, deficit=square(sector.mixing[..., 0, 3:]).sum(-1))
    angles = standard_parameters(Entries(sector.mixing[..., :3]), first_row)
    alpha21, alpha31, _ = majorana_phases(sector.massless, split_phases(sector.phased[..., :3]))
    decays = beta_decay.of_light_states(sector)
    majorana_only = {"alpha21": alpha21, "alpha31": alpha31, "m_betabeta": decays["m_betabeta"]}

    observables = {
        **masses_and_ratios(extra_states.FLAVOURS, sector.charged.masses, sector.charged.unmoved),
        **masses_and_ratios("123", light, unmoved, sector.massless),
        "dm2_21": solar * unit * unit,
        "dm2_3l": atmospheric * unit * unit,
        "dm2_21/dm2_3l": ratio(*_splittings(unmoved * inverse[..., None], sector.inverted)),
        **{f"pmns_{name}": value for name, value in angles.items()},
        **{name: value if majorana else 0 * value for name, value in majorana_only.items()},
        "m_beta": decays["m_beta"],
        "m_sum": total(light),
        "m_lightest": jnp.where(sector.inverted, light[..., 2], light[..., 0]),
    }
    return one_shape(observables)


def _of_leptons(
    ordering: str, majorana: bool, options: SectorOptions, m_charged: Array, m_neutrino: Array
) -> dict[str, Array]:
    sector = lepton_sector(m_charged, m_neutrino, ordering, majorana, 3, options)
    return _of_light_leptons(sector, bool(majorana))


def _decay_scales(
    momentum: Numbers | None, beta_cut: Numbers | None, one_ev: Array | float, like: Array
) -> DecayScales:
    if momentum is None:
        momentum = DEFAULT_MOMENTUM * one_ev
    if beta_cut is None:
        beta_cut = DEFAULT_BETA_CUT * one_ev
    return DecayScales(
        jnp.asarray(momentum, like.dtype)[..., None], jnp.asarray(beta_cut, like.dtype)[..., None]
    )


def _looks_like_gev(observables: Mapping[str, Array]) -> Array:
    """Guess the unit of the neutrino masses from their size."""
    largest = jnp.nanmax(observables["m_3"] + observables["m_2"], initial=0)
    return (largest > 0) & (largest < LOOKS_LIKE_GEV)


@compiled_when_plain("m_charged", "m_neutrino", "momentum", "beta_cut")
@promoting
def lepton_observables(
    m_charged: Matrices,
    m_neutrino: Matrices,
    *,
    convention: Convention = "LR",
    ordering: Ordering = "normal",
    majorana: bool = True,
    sterile: bool = False,
    unit: Literal["eV", "GeV"] | None = None,
    momentum: Numbers | None = None,
    beta_cut: Numbers | None = None,
    backend: BackendName = "auto",
    degenerate: Degenerate = "freeze",
) -> dict[str, Array]:
    """The masses, splittings, angles and phases of three charged leptons and light neutrinos.

    Args:
        m_charged: charged-lepton matrices, of shape (..., 3, 3), in any unit.
        m_neutrino: the light neutrino matrices, or full ones with the active states first.
        convention: as for `ckm`.
        ordering: as for `pmns`.
        majorana: as for `pmns`. For Dirac neutrinos the Majorana phases and `m_betabeta` are 0.
        sterile: whether states 1 to 3 are the most active ones, and 4, 5, ... the rest. This adds
            `m_4`, `U2_e4`, `U2_mu4`, `U2_tau4` and so on, and the moduli `eta_ee` to `eta_tautau`.
            The extra states then count in `m_beta` and `m_betabeta`.
        unit: that of `m_neutrino`; by default eV. It only sets the next two.
        momentum: p in a state's weight `p^2 / (p^2 + m^2)` in `m_betabeta`; by default 200 MeV.
        beta_cut: the states below it count in `m_beta`; by default 10 eV.
        backend: as for `diagonalize`.
        degenerate: as for `diagonalize`.

    Returns:
        A dict of arrays with the batch shape, in the units of the input and in radians. Its keys
        are `m_e m_mu m_tau m_1 m_2 m_3`, ratios such as `m_e/m_mu`, `dm2_21 dm2_3l
        dm2_21/dm2_3l`, `pmns_` + (`theta12 theta13 theta23 delta J`), the `pmns_sin2_` forms of
        the angles, `alpha21 alpha31 m_beta m_betabeta m_sum` and `m_lightest`.

    Raises:
        ValueError: if a shape does not fit, or an option is unknown.
        TypeError: if `majorana` or `sterile` is not True or False.

    Example:
        >>> import diagon_jax as dj, numpy as np
        >>> m = dj.majorana_matrix([0, 0.0086, 0.05], dj.mixing_matrix(0.58, 0.15, 0.85))
        >>> round(float(dj.lepton_observables(np.diag([1, 2, 3]), m)["m_sum"]), 4)
        0.0586
    """
    options = SectorOptions(convention, backend, degenerate)
    check_option("unit", unit or "eV", ONE_EV)
    m_charged = as_matrices(m_charged, "m_charged", 3)
    m_neutrino = as_neutrinos(m_neutrino, majorana, convention)
    has_extra = m_neutrino.shape[-1] > 3
    may_warn = has_extra and is_watched(m_neutrino)
    if sterile is False and not may_warn and is_large(m_charged, m_neutrino):
        settings = (ordering, majorana, options)
        return dict(_of_large_batch(_of_leptons, settings, m_charged, m_neutrino))

    sector = lepton_sector(m_charged, m_neutrino, ordering, majorana, 3, options, sterile)
    observables = dict(_of_light_leptons(sector, bool(majorana)))
    may_warn = has_extra and is_watched(observables)
    if sterile:
        if may_warn and unit is None and fires(_looks_like_gev(observables)):
            warn('The light masses look like GeV, but are taken as eV; pass unit="GeV" or "eV".')
        scales = _decay_scales(momentum, beta_cut, ONE_EV[unit or "eV"], observables["m_sum"])
        observables |= extra_states.sterile_observables(sector, scales, bool(majorana))
        return dict(one_shape(observables))
    if may_warn:
        likely = jnp.where(_looks_like_gev(observables), ONE_EV["GeV"], ONE_EV["eV"])
        one_ev = likely if unit is None else ONE_EV[unit]
        scales = _decay_scales(momentum, beta_cut, one_ev, observables["m_sum"])
        matters = extra_states.extra_states_matter(sector, observables, scales, bool(majorana))
        if fires(matters):
            warn(
                "An extra neutrino state is light enough to change these observables, which count "
                "only the three lightest. Pass sterile=True, and the matrix's `unit`."
            )
    return observables
