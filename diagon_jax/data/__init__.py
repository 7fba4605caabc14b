"""Published measurements, keyed as the observables are.

The figures come from public transcriptions, and have not been compared with the papers.
Each set carries its citation, scale, scheme and units in `sources`.
"""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from diagon_jax.common.checks import check_option
from diagon_jax.common.tables import load_table
from diagon_jax.data import evolved
from diagon_jax.data.absolute_masses import mass_limits
from diagon_jax.data.beyond_oscillations import baryon_asymmetry, radiative_limits
from diagon_jax.model.measurements.curves import Chi2Curve
from diagon_jax.model.measurements.datasets import Dataset, Key, Source
from diagon_jax.model.measurements.formulas import Asymmetric, Gaussian, Measurement
from diagon_jax.model.measurements.surfaces import Chi2Surface
from diagon_jax.running import measured
from diagon_jax.running.couplings import Couplings, Susy

__all__ = [
    "baryon_asymmetry",
    "ckm_fit",
    "couplings",
    "mass_limits",
    "nufit",
    "radiative_limits",
    "running_masses",
]

FULL_TURN = 2 * math.pi


def _with_vertex(x: np.ndarray, chi2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The minimum lies between the nodes. Without it, the curvature there would be wrong."""
    at = int(chi2.argmin())
    a, b, c = np.polyfit(x[at - 1 : at + 2] - x[at], chi2[at - 1 : at + 2], 2)
    shift = -b / (2 * a)
    return np.append(x, x[at] + shift), np.append(chi2, c + b * shift / 2)


def _curve(key: str, x: np.ndarray, chi2: np.ndarray, angles: str) -> tuple[str, Chi2Curve]:
    x, chi2 = _with_vertex(x, chi2)
    if key == "delta_deg":
        return "pmns_delta", Chi2Curve(np.radians(x), chi2, period=FULL_TURN)
    if key == "log10_dm2_21":
        return "dm2_21", Chi2Curve(10**x, chi2)
    if key == "dm2_3l_1e-3":
        return "dm2_3l", Chi2Curve(1e-3 * x, chi2)
    if angles == "sin2":
        return f"pmns_{key}", Chi2Curve(x, chi2)
    return f"pmns_{key.removeprefix('sin2_')}", Chi2Curve(np.arcsin(np.sqrt(x)), chi2)


def _theta23_and_delta(case: str, angles: str) -> tuple[tuple[str, str], Chi2Surface]:
    squared_sines, degrees, chi2 = load_table("nufit_correlated")[case]["table"]
    name = "pmns_sin2_theta23" if angles == "sin2" else "pmns_theta23"
    x = squared_sines if angles == "sin2" else np.arcsin(np.sqrt(squared_sines))
    return (name, "pmns_delta"), Chi2Surface(x, np.radians(degrees), chi2, (None, FULL_TURN))


def nufit(
    ordering: Literal["normal", "inverted"] = "normal",
    *,
    sk: bool = True,
    angles: Literal["sin2", "radians"] = "sin2",
    release: Literal["6.1"] = "6.1",
    curves: bool = False,
    correlated: bool = False,
) -> Dataset:
    """NuFIT's three angles, `pmns_delta`, `dm2_21` and `dm2_3l`, with 1 and 3 sigma edges.

    Args:
        ordering: each is measured from its own minimum.
        sk: whether the fit includes Super-Kamiokande's atmospheric data.
        angles: "sin2" for keys such as `pmns_sin2_theta12`, "radians" for `pmns_theta12`.
        release: the only one that is shipped; `read_nufit` reads the files of any.
        curves: NuFIT's own Delta chi^2 curves, which have the second octant of theta23. Those
            of theta12 and `dm2_21` are shipped only for the normal ordering with SK.
        correlated: all of NuFIT's curves, and its table of theta23 and delta under the pair of
            their names. That is the best choice for a model that predicts both.

    Returns:
        A `Dataset`, with the splittings in eV^2 and delta in radians.

    Raises:
        ValueError: if an option is unknown.

    Example:
        >>> import diagon_jax as dj
        >>> dj.data.nufit("inverted")["dm2_3l"].value < 0
        True
    """
    check_option("ordering", ordering, ("normal", "inverted"))
    check_option("angles", angles, ("sin2", "radians"))
    check_option("release", release, ("6.1",))
    table = load_table("nufit")
    analysis = table["with_SK" if sk else "without_SK"]
    data: dict[Key, Measurement | Chi2Surface] = {}
    for name, row in analysis[ordering].items():
        if name.startswith("pmns_theta" if angles == "sin2" else "pmns_sin2"):
            continue
        in_degrees = name.startswith(("pmns_theta", "pmns_delta"))
        value, plus, minus, low, high = map(math.radians, row) if in_degrees else row
        period = FULL_TURN if name == "pmns_delta" else None
        data[name] = Asymmetric(value, plus, minus, three_sigma=(low, high), period=period)
    case = f"{'with' if sk else 'without'}_SK/{ordering}"
    if curves or correlated:
        tables = load_table("nufit_curves")[case]
        if correlated:
            tables = tables | load_table("nufit_correlated")[case]["curves"]
        data |= (_curve(key, np.array(x), np.array(y), angles) for key, (x, y) in tables.items())
    if correlated:
        names, surface = _theta23_and_delta(case, angles)
        data = {name: item for name, item in data.items() if name not in names}
        data[names] = surface
    scheme = (
        f"three flavours, {ordering} ordering, {'with' if sk else 'without'} SK atmospheric data"
    )
    notes = f"The inverted ordering lies {analysis['inverted_minus_normal_chi2']} higher in chi^2."
    return Dataset(data, [Source(table["citation"], "low energy", scheme, "eV^2, radians", notes)])


def ckm_fit(
    form: Literal["standard", "wolfenstein", "moduli"] = "standard",
    *,
    scale: float | None = None,
    susy: Susy | None = None,
) -> Dataset:
    """The PDG's 2026 global fit of the CKM matrix.

    Args:
        form: "standard" for three angles and `ckm_delta`; "wolfenstein" for `ckm_lambda`,
            `ckm_A`, `ckm_rhobar` and `ckm_etabar`; "moduli" for the nine `V_ij` and `ckm_J`.
            The moduli are not independent, so select at most four to fit.
        scale: in GeV, to run the fit up to; by default it stays at low energy.
        susy: as for `run`.

    Returns:
        A `Dataset`, with angles in radians.

    Raises:
        ValueError: if the form is unknown, or the scale lies below M_Z or beyond a Landau pole.

    Example:
        >>> import diagon_jax as dj
        >>> list(dj.data.ckm_fit("wolfenstein"))
        ['ckm_lambda', 'ckm_A', 'ckm_rhobar', 'ckm_etabar']
    """
    check_option("form", form, ("standard", "wolfenstein", "moduli"))
    table = load_table("ckm")
    data = {}
    for name, (value, plus, minus) in table[form].items():
        if name.startswith("ckm_theta"):
            low, value, high = map(math.asin, (value - minus, value, value + plus))
            plus = high - value
            minus = value - low
        data[name] = Asymmetric(
            value, plus, minus, period=FULL_TURN if name == "ckm_delta" else None
        )
    notes = "No correlations are published."
    if scale is not None or susy is not None:
        source = Source(table["citation"], *evolved.described(scale, susy), "radians", notes)
        return Dataset(evolved.mixing(data, scale, susy), [source])
    return Dataset(
        data,
        [Source(table["citation"], "low energy", "three-generation unitarity", "radians", notes)],
    )


def running_masses(
    scale: Literal["M_Z", "1e12 GeV"] | float = "M_Z", susy: Susy | None = None
) -> Dataset:
    """The six quark and three charged-lepton masses, `y v / sqrt(2)` in GeV with v = 246 GeV.

    Args:
        scale: "M_Z" or "1e12 GeV" for a published table. Or any number of GeV from M_Z up, to
            run the first table there at two loops, with its errors and those of the running.
        susy: as for `run`. Above its scale, v is `v sin(beta)` or `v cos(beta)`.

    Returns:
        A `Dataset` with the keys `m_u` to `m_t` and `m_e` to `m_tau`.

    Raises:
        ValueError: if the scale is unknown, or lies below M_Z or beyond a Landau pole.

    Example:
        >>> import diagon_jax as dj
        >>> round(dj.data.running_masses("M_Z")["m_t"].value)
        168
    """
    table = load_table("masses")
    notes = "A mass is y v / sqrt(2), with v = 246 GeV."
    if isinstance(scale, str):
        check_option("scale", scale, ("M_Z", "1e12 GeV"))
    if isinstance(scale, str) and susy is None:
        data = {name: Gaussian(value, error) for name, (value, error, _) in table[scale].items()}
        source = Source(table["citation"], scale, "MS-bar, full Standard Model", "GeV", notes)
        return Dataset(data, [source])
    mu = {"M_Z": measured.M_Z, "1e12 GeV": 1e12}[scale] if isinstance(scale, str) else scale
    source = Source(table["citation"], *evolved.described(mu, susy), "GeV", notes)
    return Dataset(evolved.masses(mu, susy), [source])


def couplings() -> Couplings:
    """The measured couplings of the Standard Model at M_Z, in MS-bar and the "LR" convention.

    They are those of `running_masses` and `ckm_fit`, with diagonal up quarks and leptons.

    Returns:
        `Couplings` with the three charged Yukawa matrices, `gauge` and `quartic`.

    Example:
        >>> import diagon_jax as dj
        >>> round(float(dj.data.couplings().gauge[2]), 2)
        1.21
    """
    y = measured.at_m_z()
    return Couplings(y["Yu"], y["Yd"], y["Ye"], gauge=y["g"], quartic=y["lam"])
