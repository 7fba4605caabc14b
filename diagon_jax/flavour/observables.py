"""Masses, angles and phases as flat dicts, ready to compare with experiment."""

import functools
from collections import OrderedDict  # jit keeps its order, and sorts a dict
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from diagon_jax.flavour.conventions import Convention, Ordering
from diagon_jax.flavour.corners import modulus, promoting, ratio, root
from diagon_jax.flavour.parameters import ckm_parameters, standard
from diagon_jax.flavour.rephasing import majorana_phases, split_phases
from diagon_jax.flavour.sectors import Leptons, Options, States, lepton_sector, quark_sector
from diagon_jax.linalg.decompositions import BackendName, Degenerate, Matrices
from diagon_jax.linalg.small import binade, square, total


def _spectrum(
    names: Sequence[str], states: States, massless: Array | None = None
) -> dict[str, Array]:
    found = {f"m_{name}": states.masses[..., i] for i, name in enumerate(names)}
    for i, j in ((0, 1), (1, 2), (0, 2)):
        top, bottom = states.unmoved[..., i], states.unmoved[..., j]
        if massless is not None:  # the inverted ordering puts a rounded zero under a heavier mass
            bottom = jnp.where(massless[..., j] & (bottom < top), 0, bottom)
        found[f"m_{names[i]}/m_{names[j]}"] = ratio(top, bottom)
    return found


def _one_shape(found: dict[str, Array]) -> dict[str, Array]:
    return dict(zip(found, jnp.broadcast_arrays(*found.values()), strict=True))


@promoting
def quark_observables(
    m_up: Matrices,
    m_down: Matrices,
    *,
    convention: Convention = "LR",
    backend: BackendName = "auto",
    degenerate: Degenerate = "freeze",
) -> dict[str, Array]:
    """Masses `m_u` to `m_b`, ratios such as `m_u/m_c`, and everything in `ckm_parameters`.

    The arguments are those of `ckm`, for three generations. Angles are in radians, phases
    in [0, 2 pi), and masses in the unit of the input.

    Example:
        >>> import diagon_jax as dj, jax.numpy as jnp
        >>> down = dj.dirac_matrix([1, 20, 900], dj.mixing_matrix(0.227, 0.004, 0.042, 1.15))
        >>> found = dj.quark_observables(jnp.diag(jnp.array([1, 500, 1e5])), down)
        >>> round(float(found["ckm_delta"]), 3)
        1.15
    """
    up, down, v = quark_sector(m_up, m_down, 3, Options(convention, backend, degenerate))
    return _one_shape(_spectrum("uct", up) | _spectrum("dsb", down) | ckm_parameters(v))


@promoting
def lepton_observables(
    m_charged: Matrices,
    m_neutrino: Matrices,
    *,
    convention: Convention = "LR",
    ordering: Ordering = "normal",
    majorana: bool = True,
    backend: BackendName = "auto",
    degenerate: Degenerate = "freeze",
) -> dict[str, Array]:
    """The masses, splittings, angles and phases of three charged leptons and light neutrinos.

    The arguments are those of `pmns`. The keys are `m_e m_mu m_tau m_1 m_2 m_3`, ratios such
    as `m_e/m_mu`, `dm2_21 dm2_3l dm2_21/dm2_3l`, `pmns_` + (`theta12 theta13 theta23 delta
    J`), the `pmns_sin2_` forms of the angles, `alpha21 alpha31 m_beta m_betabeta m_sum` and
    `m_lightest`. For Dirac neutrinos the Majorana phases and `m_betabeta` are 0.

    Example:
        >>> import diagon_jax as dj, numpy as np
        >>> m = dj.majorana_matrix([0, 0.0086, 0.05], dj.mixing_matrix(0.58, 0.15, 0.85))
        >>> round(float(dj.lepton_observables(np.diag([1, 2, 3]), m)["m_sum"]), 4)
        0.0586
    """
    options = Options(convention, backend, degenerate)
    sector = lepton_sector(m_charged, m_neutrino, ordering, majorana, 3, options)
    return dict(_lepton_observables(sector, bool(majorana)))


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
        **_spectrum(("e", "mu", "tau"), sector.charged),
        **_spectrum("123", sector.neutrinos, sector.massless),
        "dm2_21": solar * unit * unit,
        "dm2_3l": atmospheric * unit * unit,
        "dm2_21/dm2_3l": ratio(*_splittings(unmoved * inverse[..., None], sector.inverted)),
        **{f"pmns_{name}": value for name, value in standard(u, split_phases(u)).items()},
        **{name: value if majorana else 0 * value for name, value in majorana_only.items()},
        "m_beta": root(total(square(row))) * unit,
        "m_sum": total(light),
        "m_lightest": jnp.where(sector.inverted, light[..., 2], light[..., 0]),
    }
    return OrderedDict(_one_shape(found))
