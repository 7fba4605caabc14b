"""Masses, angles and phases as flat dicts, ready to compare with experiment."""

import functools
import warnings
from collections import OrderedDict  # jit keeps its order, and sorts a dict
from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array

from diagon_jax.common.checks import check_option, whole
from diagon_jax.common.types import Numbers
from diagon_jax.flavour import extra
from diagon_jax.flavour.blocks import in_blocks, is_large
from diagon_jax.flavour.conventions import Convention, Ordering
from diagon_jax.flavour.corners import modulus, promoting, ratio, root
from diagon_jax.flavour.parameters import ckm_parameters, standard
from diagon_jax.flavour.rephasing import majorana_phases, split_phases
from diagon_jax.flavour.sectors import (
    Leptons,
    Options,
    States,
    as_neutrinos,
    lepton_sector,
    quark_sector,
)
from diagon_jax.linalg.checks import as_matrices
from diagon_jax.linalg.decompositions import BackendName, Degenerate, Matrices
from diagon_jax.linalg.small import binade, square, total


def spectrum(
    names: Sequence[str], states: States, massless: Array | None = None
) -> dict[str, Array]:
    found = {f"m_{name}": states.masses[..., i] for i, name in enumerate(names)}
    for i, j in ((0, 1), (1, 2), (0, 2)):
        top, bottom = states.unmoved[..., i], states.unmoved[..., j]
        if massless is not None:  # the inverted ordering puts a rounded zero under a heavier mass
            bottom = jnp.where(massless[..., j] & (bottom < top), 0, bottom)
        found[f"m_{names[i]}/m_{names[j]}"] = ratio(top, bottom)
    return found


def one_shape(found: dict[str, Array]) -> dict[str, Array]:
    return OrderedDict(zip(found, jnp.broadcast_arrays(*found.values()), strict=True))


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
    """Masses `m_u` to `m_b`, ratios such as `m_u/m_c`, and everything in `ckm_parameters`.

    The arguments are those of `ckm`. Angles are in radians, phases in [0, 2 pi), and masses in the
    unit of the input. With larger matrices than 3x3 these keys are for the three lightest quarks,
    and there are also `m_T1`, `m_B1`, `V_uB1`, `V_T1d` and so on; `deficit_u`, `deficit_c` and
    `deficit_t`; and `Z_ds`, `Z_db`, `Z_sb`, `Z_uc`, `Z_ut` and `Z_ct`.

    Example:
        >>> import diagon_jax as dj, jax.numpy as jnp
        >>> down = dj.dirac_matrix([1, 20, 900], dj.mixing_matrix(0.227, 0.004, 0.042, 1.15))
        >>> found = dj.quark_observables(jnp.diag(jnp.array([1, 500, 1e5])), down)
        >>> round(float(found["ckm_delta"]), 3)
        1.15
    """
    both = as_matrices(m_up, "m_up"), as_matrices(m_down, "m_down")
    settings = whole(doublets, "doublets", 3), Options(convention, backend, degenerate)
    return dict(_large(_quarks, settings, *both) if is_large(*both) else _quarks(*settings, *both))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _large(
    function: Callable[..., dict[str, Array]], settings: tuple, *both: Array
) -> Mapping[str, Array]:
    return in_blocks(functools.partial(function, *settings), *both)


def _quarks(doublets: int, options: Options, m_up: Array, m_down: Array) -> dict[str, Array]:
    up, down, v, _ = sector = quark_sector(m_up, m_down, doublets, 3, options)
    found = spectrum("uct", up) | spectrum("dsb", down) | ckm_parameters(v[..., :3, :3])
    return one_shape(found if v.shape[-2:] == (3, 3) else found | extra.vector_like(sector))


def _leptons(ordering: str, majorana: bool, options: Options, *both: Array) -> dict[str, Array]:
    sector = lepton_sector(both[0], both[1], ordering, majorana, 3, options)
    return _lepton_observables(sector, bool(majorana))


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

    The arguments are those of `pmns`. The keys are `m_e m_mu m_tau m_1 m_2 m_3`, ratios such
    as `m_e/m_mu`, `dm2_21 dm2_3l dm2_21/dm2_3l`, `pmns_` + (`theta12 theta13 theta23 delta
    J`), the `pmns_sin2_` forms of the angles, `alpha21 alpha31 m_beta m_betabeta m_sum` and
    `m_lightest`. For Dirac neutrinos the Majorana phases and `m_betabeta` are 0.

    Args:
        sterile: whether states 1 to 3 are the most active ones, and 4, 5, ... the rest. This adds
            `m_4`, `U2_e4`, `U2_mu4`, `U2_tau4` and so on, and the moduli `eta_ee` to `eta_tautau`.
            The extra states then count in `m_beta` and `m_betabeta`.
        unit: that of `m_neutrino`; by default eV. It only sets the next two.
        momentum: p in a state's weight `p^2 / (p^2 + m^2)` in `m_betabeta`; by default 200 MeV.
        beta_cut: the states below it count in `m_beta`; by default 10 eV.

    Example:
        >>> import diagon_jax as dj, numpy as np
        >>> m = dj.majorana_matrix([0, 0.0086, 0.05], dj.mixing_matrix(0.58, 0.15, 0.85))
        >>> round(float(dj.lepton_observables(np.diag([1, 2, 3]), m)["m_sum"]), 4)
        0.0586
    """
    options = Options(convention, backend, degenerate)
    check_option("unit", unit or "eV", extra.EV)
    both = as_matrices(m_charged, "m_charged", 3), as_neutrinos(m_neutrino, majorana, convention)
    may_warn = both[1].shape[-1] > 3 and not isinstance(both[1], jax.core.Tracer)
    if sterile is False and not may_warn and is_large(*both):
        return dict(_large(_leptons, (ordering, majorana, options), *both))
    sector = lepton_sector(*both, ordering, majorana, 3, options, sterile)
    found = dict(_lepton_observables(sector, bool(majorana)))

    def scales(ev: Array | float) -> extra.Scales:
        real = found["m_sum"].dtype
        pairs = ((momentum, 2e8), (beta_cut, 10))
        return extra.Scales(
            *(jnp.asarray(size * ev if x is None else x, real)[..., None] for x, size in pairs)
        )

    in_gev = None  # whether it looks so, where that can be seen and matters
    if sector.m_neutrino.shape[-1] > 3 and not isinstance(found["m_1"], jax.core.Tracer):
        in_gev = bool(0 < jnp.nanmax(found["m_3"] + found["m_2"], initial=0) < 1e-6)
    if sterile:
        if in_gev and unit is None:
            _warn('The light masses look like GeV, but are taken as eV; pass unit="GeV" or "eV".')
        more = extra.sterile_observables(sector, scales(extra.EV[unit or "eV"]), bool(majorana))
        return dict(one_shape(found | more))
    if in_gev is not None:
        likely = scales(extra.EV[unit or ("GeV" if in_gev else "eV")])
        matters = extra.extra_states_matter(sector, found, likely, bool(majorana))
        if not isinstance(matters, jax.core.Tracer) and matters:
            _warn(
                "An extra neutrino state is light enough to change these observables, which count "
                "only the three lightest. Pass sterile=True, and the matrix's `unit`."
            )
    return found


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)


def _splittings(masses: Array, inverted: Array) -> tuple[Array, Array]:
    m1, m2, m3 = (masses[..., i] for i in range(3))
    other = jnp.where(inverted, m2, m1)
    return (m2 - m1) * (m2 + m1), (m3 - other) * (m3 + other)


@functools.partial(jax.jit, static_argnums=1)
def _lepton_observables(sector: Leptons, majorana: bool) -> dict[str, Array]:
    u, phased = sector.mixing[..., :3], sector.phased[..., :3]
    light, unmoved = sector.neutrinos.masses[..., :3], sector.neutrinos.unmoved[..., :3]
    unit, inverse = binade(light.max(-1))
    solar, atmospheric = _splittings(light * inverse[..., None], sector.inverted)

    if sector.m_neutrino.shape[-1] == 3:
        # Taken straight from the matrix, both stay smooth where masses meet or vanish.
        m, electron = sector.m_neutrino * inverse[..., None, None], sector.charged.u[..., 0, :]
        row = total(electron[..., :, None] * ((m + m.mT) / 2 if majorana else m), -2)
        amplitude = total(row * electron)
    else:
        row = phased[..., 0, :] * (light * inverse[..., None])
        amplitude = total(row * phased[..., 0, :])
    alpha21, alpha31, _ = majorana_phases(sector.massless, split_phases(phased))
    majorana_only = {
        "alpha21": alpha21,
        "alpha31": alpha31,
        "m_betabeta": modulus(amplitude) * unit,
    }

    found = {
        **spectrum(("e", "mu", "tau"), sector.charged),
        **spectrum("123", sector.neutrinos, sector.massless),
        "dm2_21": solar * unit * unit,
        "dm2_3l": atmospheric * unit * unit,
        "dm2_21/dm2_3l": ratio(*_splittings(unmoved * inverse[..., None], sector.inverted)),
        **{f"pmns_{name}": value for name, value in standard(u).items()},
        **{name: value if majorana else 0 * value for name, value in majorana_only.items()},
        "m_beta": root(total(square(row))) * unit,
        "m_sum": total(light),
        "m_lightest": jnp.where(sector.inverted, light[..., 2], light[..., 0]),
    }
    return one_shape(found)
